import os

import numpy as np
import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.monitor import Monitor
from heartwire.replay.sources import SourceOptions
from heartwire.replay.standard_input import LineStream, forward
from heartwire.stream.messages import EndMessage, apply
from tests.export_files import ecg_uv

ECG = SourceOptions(fs=250, unit="uV")


async def forwarded(content, options):
    reader, writer = os.pipe()
    os.write(writer, content)
    os.close(writer)
    sent = []

    async def send(message):
        sent.append(message)

    try:
        await forward(reader, LineStream(options), send)
    finally:
        os.close(reader)
    assert sent.pop() == EndMessage(stream="stdin")
    return sent


async def test_a_greeting_is_skipped_and_a_lead_that_is_off_is_missing():
    sent = await forwarded(b"\xffboot ok\r\n\r\n1\r\n!\r\necg:-2.5\r\n4", ECG)
    samples = np.concatenate([message.to_array() for message in sent])
    np.testing.assert_array_equal(samples, [1, np.nan, -2.5, 4])


async def test_lead_chooses_a_column_and_rr_takes_intervals():
    (message,) = await forwarded(b"1, 812\n2\t798\n", SourceOptions(lead="1", rr=True))
    assert message.rr_ms == [812, 798]
    (message,) = await forwarded(b"256\n192\n", SourceOptions(rr=True, unit="s/256"))
    assert message.rr_ms == [1000, 750]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"1\n", SourceOptions(fs=250), "needs --fs HZ and --unit"),
        (b"1\n", SourceOptions(fs=50, unit="uV"), "unsupported sampling rate"),
        (b"0,5\n", ECG, "add --lead INDEX"),
        (b"hello\n", ECG, "without a number"),
        (b"\xfe" * 5000, ECG, "baud rate"),
    ],
)
async def test_what_cannot_be_read_is_named(content, options, cause):
    with pytest.raises(InputError, match=cause):
        await forwarded(content, options)


def test_a_board_that_runs_fast_is_corrected_after_a_backlog_and_a_stall_is_a_gap():
    true_fs, lines = 253, [str(uv).encode() for uv in ecg_uv(253, 100)]
    stream, monitor, random = LineStream(ECG), Monitor("stdin"), np.random.default_rng(0)
    beats = []
    for first in range(0, len(lines), 50):
        if not 5000 <= first < 6000:
            arrival_t = max((first + 50) / true_fs, 3) + random.uniform(0, 0.02)
            for message in stream.messages(lines[first : first + 50], arrival_t):
                beats += [event for event in apply(message, monitor) if event.type == "beat"]
    expected = Monitor("true").push_ecg(ecg_uv(253, 100), t=0, fs=true_fs)
    expected_ms = [event.rr_ms for event in expected if event.type == "beat"]
    np.testing.assert_allclose([beat.rr_ms for beat in beats[-20:]], expected_ms[-20:], atol=1.5)
    assert monitor.summary().counts["gaps"] == 1


@pytest.mark.parametrize("speed", [1.5, 1000])
def test_input_that_is_faster_than_real_time_keeps_its_rate(speed):
    lines, stream, monitor = [b"%d" % uv for uv in ecg_uv(250, 60)], LineStream(ECG), Monitor("a")
    for first in range(0, len(lines), 50):
        for message in stream.messages(lines[first : first + 50], first / 250 / speed):
            apply(message, monitor)
    expected = Monitor("true")
    expected.push_ecg(ecg_uv(250, 60), t=0, fs=250)
    assert monitor.summary().hr_bpm == pytest.approx(expected.summary().hr_bpm, abs=0.3)
    assert "gaps" not in monitor.summary().counts
