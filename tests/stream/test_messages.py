import contextlib
import json
import struct

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heartwire.detectors.errors import InputError
from heartwire.stream.envelope import MAX_NESTING, read_header
from heartwire.stream.messages import (
    EndMessage,
    FeedbackMessage,
    RrMessage,
    decode,
    ecg_message,
    encode,
    encode_json,
)

ECG = {"v": 1, "type": "ecg", "stream": "a", "t": 5.0, "fs": 130, "unit": "uV", "samples": [1]}


def stream_of(data):
    return read_header(data).stream


def as_json(**changes):
    return json.dumps(ECG | changes).encode()


def as_msgpack(**changes):
    return msgspec.msgpack.encode(ECG | changes)


@pytest.mark.parametrize("pack", [as_json, as_msgpack])
def test_null_is_a_missing_sample_and_unknown_fields_are_ignored(pack):
    message = decode(pack(samples=[-112, None, 4.5], battery=0.4))
    np.testing.assert_array_equal(message.to_array(), [-112, np.nan, 4.5])
    assert (message.stream, message.t, message.fs, message.contact) == ("a", 5, 130, True)


@pytest.mark.parametrize(
    ("dtype", "code"), [("int16", "h"), ("int32", "i"), ("float32", "f"), ("float64", "d")]
)
def test_packed_samples_are_little_endian(dtype, code):
    message = decode(as_msgpack(samples=struct.pack(f"<3{code}", -300, 0, 7), dtype=dtype))
    assert message.to_array().tolist() == [-300, 0, 7]
    assert message.sample_count == 3


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("encoder", [encode, encode_json])
def test_samples_survive_exactly(dtype, encoder):
    samples = np.array([0.1, np.nan, -1e-7], dtype)
    message = ecg_message("a", samples, t=0, fs=250)
    assert message.dtype == dtype
    np.testing.assert_array_equal(decode(encoder(message)).to_array(), samples)


@pytest.mark.parametrize("encoder", [encode, encode_json])
def test_the_other_messages_survive(encoder):
    for message in (
        RrMessage(stream="ü 7", t=1.5, rr_ms=[812.5]),
        EndMessage(stream="a"),
        FeedbackMessage(stream="a", label="V", cluster=0),
    ):
        assert decode(encoder(message)) == message


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "malformed"),
        (b"hello", "malformed"),
        (b"[]", "Expected `object`"),
        (b'{"type":"end","stream":"\xff"}', "malformed"),
        (b'{"v":1,"type":"rr","stream":"a","t":0}', "rr_ms"),
        (
            b'{"type":"end","stream":"a","x":%s%s}' % (b"[" * 100_000, b"]" * 100_000),
            "nests at most",
        ),
        (as_json(lead="x" * (1 << 20)), "at most 1048576 bytes"),
        (b'{"type":"feedback","stream":"a","label":"V"}', "needs t, cluster or both"),
        (as_json(type="eeg"), "eeg"),
        (as_json(fs="fast"), "fs"),
        (as_json(samples=[1, "x"]), r"samples\[1\]"),
        (as_json(samples="AAAA", dtype="int16"), "samples"),
        (as_json(samples="AAAAAA==", dtype="int16"), "must be an array"),
        (as_json(v=2), "version 2"),
        (as_msgpack(v=2, samples={"new": "shape"}), "version 2"),
        (as_msgpack(samples=b"1234"), "dtype"),
        (as_msgpack(samples=b"123", dtype="int16"), "3 bytes"),
        *[(as_json(stream=bad), "stream id") for bad in ("", "a,b", " a", "a\n", "x" * 129)],
    ],
    ids=lambda value: repr(value[-30:]),
)
def test_a_bad_message_is_refused_with_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        decode(data)


@pytest.mark.parametrize("pack", [as_json, as_msgpack])
def test_nesting_stops_at_the_stated_depth(pack):
    nested = 1
    for level in range(MAX_NESTING - 1):
        nested = [nested] if level % 2 else {"x": nested}
    assert decode(pack(extra=nested)).stream == "a"
    with pytest.raises(InputError, match=f"at most {MAX_NESTING} levels"):
        decode(pack(extra=[nested]))


def test_several_leads_are_refused():
    with pytest.raises(InputError, match="one flat sequence"):
        ecg_message("a", np.zeros((5, 2)), t=0, fs=250)


def test_the_stream_of_a_bad_message_is_told_where_it_can_be():
    assert stream_of(as_json(fs="fast")) == "a"
    assert stream_of(as_json(stream="a,b")) is None
    assert stream_of(b"{") is None


@settings(max_examples=300)
@given(st.sampled_from([as_json(), as_msgpack()]), st.integers(0, 90), st.binary(max_size=4))
def test_damage_gives_a_usable_message_or_an_input_error(data, position, noise):
    damaged = data[:position] + noise + data[position + len(noise) :]
    with contextlib.suppress(InputError):
        message = decode(damaged)
        assert decode(encode(message)).stream == stream_of(damaged)
