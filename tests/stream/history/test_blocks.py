import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from heartwire.detectors.events import Alert, Features, Label
from heartwire.detectors.trust import pulse_bpm
from heartwire.stream.history.event_blocks import EventBlock, StoredEvents
from heartwire.stream.history.packing import pack
from heartwire.stream.history.sample_blocks import Piece, SampleBlock, joined
from heartwire.stream.messages import acc_message, ecg_message, ppg_message
from tests.stream.support import T0, direct_events, ecg_messages

SIGNAL = np.random.default_rng(0).integers(-2000, 2000, 5000).astype(float)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats()), st.integers(0, 6))
def test_packing_keeps_every_number_that_can_be_counted(values, decimals):
    with np.errstate(over="ignore"):
        counts = np.rint(values * 10.0**decimals)
    expected = np.where(np.abs(counts) < 2.0**53, counts / 10.0**decimals, np.nan)
    np.testing.assert_array_equal(pack(values, decimals).unpack(), expected)


def test_a_coarse_converter_costs_no_more_than_its_counts():
    fine, coarse = (pack(SIGNAL[None] * step + 7, 0) for step in (1, 5))
    assert fine.planes == coarse.planes


def cut(signal, size=50, *, t=T0):
    return [
        ecg_message("a", signal[at : at + size], t=t + at / 250, fs=250, unit="uV")
        for at in range(0, len(signal), size)
    ]


def stored(messages):
    """Through the disk's format, a few at a time."""
    data = None
    for first in range(0, len(messages), 30):
        block = SampleBlock(data)
        for message in messages[first : first + 30]:
            block.add(Piece.of(message))
        data = block.to_bytes()
    return SampleBlock(data).pieces


def first_lead(pieces):
    return np.concatenate([piece.samples[0] for piece in pieces])


@pytest.mark.parametrize(
    "messages",
    [
        pytest.param(cut(SIGNAL) * 2, id="sent twice"),
        pytest.param([x for each in cut(SIGNAL) for x in (each, each)], id="each twice"),
        pytest.param(cut(SIGNAL[:3000]) + cut(SIGNAL, 77), id="cut anew"),
        pytest.param(cut(SIGNAL)[::-1], id="backwards"),
        pytest.param(cut(SIGNAL) + cut(-SIGNAL, 61, t=T0 + 0.1)[:-2], id="what is stored stands"),
    ],
)
def test_each_sample_is_stored_once(messages):
    np.testing.assert_array_equal(first_lead(stored(messages)), SIGNAL)


def test_places_gaps_and_missing_samples_come_back():
    signal = np.where(np.arange(5000) % 700 < 30, np.nan, SIGNAL)
    messages = cut(signal, t=T0 + 0.0123)
    del messages[20:40]
    pieces = stored(messages)
    assert [each.t for each in pieces] == pytest.approx([x.t for x in messages], abs=2e-6, rel=0)
    np.testing.assert_array_equal(first_lead(pieces), np.delete(signal, range(1000, 2000)))
    exact = cut(SIGNAL)
    assert [each.t - T0 for each in joined(stored(exact[:20] + exact[40:]))] == [0, 8]


def test_other_units_and_signals_keep_their_precision():
    noise = np.random.default_rng(1).normal(size=(3, 100))
    for message, expected, tolerance in (
        (
            ecg_message("a", noise[0] / 1000 + 0.3, t=T0, fs=250, unit="V"),
            noise[0] * 1e3 + 3e5,
            0.5,
        ),
        (ppg_message("a", noise[0] * 1e-9, t=T0, fs=64), noise[0] * 1e-9, 1e-15),
        (ppg_message("a", SIGNAL + 2**24, t=T0, fs=64), SIGNAL + 2**24, 0),
        (acc_message("a", *noise * 1000, t=T0, fs=25, unit="mg"), noise[0], 1e-4),
    ):
        [piece] = stored([message] * 31)
        np.testing.assert_allclose(piece.samples[0], expected, rtol=0, atol=tolerance)


def kept(*batches):
    data = None
    for events in batches:
        (block := EventBlock(data)).add(x for x in events if not isinstance(x, Alert))
        data = block.to_bytes()
    return StoredEvents.read(data).events("a", 0, 0, 2 * T0)


def essence(events):
    names = "type", "t", "rr_ms", "label", "confidence", "cluster", "values", "state", "window_s"
    return sorted(
        repr([getattr(x, name, None) for name in names]).replace(".0", "") for x in events
    )


def test_events_come_back_once_with_their_corrections():
    events = [x for x in direct_events(ecg_messages("a", 40)) if not isinstance(x, Alert)]
    assert essence(kept(events[:100], events[60:], events[30:90])) == essence(events)
    label = next(x for x in events if isinstance(x, Label))
    correction = msgspec.structs.replace(label, label="V", corrected=True)
    labels = [x for x in kept(events, [correction]) if isinstance(x, Label) and x.t == label.t]
    assert [(x.label, x.corrected) for x in labels] == [("V", True)]


def test_a_pulses_rate_is_still_known_as_such():
    rates = [
        Features(stream="a", id="", t=t, at=t, window_s=10, values={"hr_bpm": 60 + t}, signals=of)
        for t, of in ((1, ("II", "V1")), (2, ("ppg",)))
    ]
    assert [pulse_bpm(each) for each in kept(rates)] == [None, 62]
