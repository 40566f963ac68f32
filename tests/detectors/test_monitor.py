import doctest

import numpy as np
import pytest

import heartwire.detectors.monitor
import heartwire.detectors.perception
from heartwire import InputError, Monitor, Settings, SnapshotError
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, beat_times, of_type, run_ecg, run_rr

SIMULATION = sim.simulate(60, seed=7)
SAMPLES = SIMULATION.samples_mv


def heart_rates(events):
    return {e.t: e.values["hr_bpm"] for e in of_type(events, "features") if e.id.count("/hr/")}


@pytest.mark.parametrize("module", [heartwire.detectors.monitor, heartwire.detectors.perception])
def test_the_examples_in_docstrings_hold(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed


def test_heart_rate_comes_every_second():
    rates = heart_rates(run_ecg(SAMPLES))
    assert list(rates) == list(range(1, 61))
    assert rates[50] == pytest.approx(60 / np.diff(SIMULATION.beat_times_s).mean(), rel=0.08)


def test_units_are_converted():
    monitor = Monitor("test")
    events = monitor.push_ecg(SAMPLES.astype(float) * 1000, t=0, fs=250, unit="uV")
    np.testing.assert_allclose(beat_times(events + monitor.flush()), beat_times(run_ecg(SAMPLES)))


@pytest.mark.parametrize("gap_s", [0.5, 1.9, 8, 86_400 * 30])
def test_a_gap_in_the_timestamps_is_not_a_pause(gap_s):
    monitor = Monitor("test")
    events = monitor.push_ecg(SAMPLES[:7500], t=0, fs=250)
    events += monitor.push_ecg(SAMPLES[7500:], t=30 + gap_s, fs=250)
    first_after = next(beat for beat in of_type(events, "beat") if beat.t > 30 + gap_s)
    assert first_after.rr_ms is None
    assert first_after.t - gap_s == pytest.approx(
        SIMULATION.beat_times_s[SIMULATION.beat_times_s > 30][0], abs=0.01
    )
    assert {alert.kind for alert in alerts(events)} <= {"signal_lost"}
    states = [event.state for event in of_type(events, "quality")]
    assert states == ["warming_up", "good", "lost", "warming_up", "good"]
    assert len(heart_rates(events)) <= 62


def test_lost_contact_is_reported_and_hides_the_heart_rate():
    monitor = Monitor("test")
    monitor.push_ecg(SAMPLES[:7500], t=0, fs=250)
    events = monitor.push_ecg(SAMPLES[7500:], t=30, fs=250, contact=False)
    assert [(e.state, e.reason) for e in of_type(events, "quality")] == [
        ("lost", "no skin contact")
    ]
    assert {rate for t, rate in heart_rates(events).items() if t > 30} == {None}
    assert all(beat_times(events) < 30.1)


def test_repeated_and_overlapping_messages_change_nothing():
    monitor, events = Monitor("test"), []
    for start, stop in [(0, 5000), (0, 5000), (5000, 5010), (5000, 5010), (4000, 15_000)]:
        events += monitor.push_ecg(SAMPLES[start:stop], t=start / 250, fs=250)
    assert events + monitor.flush() == run_ecg(SAMPLES)
    assert monitor.summary().counts["repeated_samples"] == 5000 + 10 + 1010


def test_a_clock_that_is_set_back_is_followed():
    monitor = Monitor("test")
    monitor.push_ecg(SAMPLES[:7500], t=1e9, fs=250)
    events = [e for start in (0, 1, 2) for e in push_ten_seconds(monitor, 7500, start)]
    later_s = beat_times(events)[beat_times(events) < 1e8]
    assert 15 < len(later_s) <= 45
    assert later_s.max() < 30


def push_ten_seconds(monitor, first, number):
    start = first + 2500 * number
    return monitor.push_ecg(SAMPLES[start : start + 2500], t=10 * number, fs=250)


def test_the_rate_may_change():
    monitor = Monitor("test")
    monitor.push_ecg(SAMPLES[:7500], t=0, fs=250)
    events = monitor.push_ecg(SAMPLES[7500::2], t=30, fs=125) + monitor.flush()
    expected_s = SIMULATION.beat_times_s[SIMULATION.beat_times_s > 31]
    np.testing.assert_allclose(beat_times(events)[-len(expected_s) :], expected_s, atol=0.01)


def test_a_flushed_monitor_carries_on():
    monitor = Monitor("test")
    assert monitor.flush() == []
    monitor.push_ecg(SAMPLES[:7500], t=0, fs=250)
    monitor.flush()
    beats = of_type(monitor.push_ecg(SAMPLES[7500:], t=30, fs=250), "beat")
    assert beats[0].rr_ms is None
    assert all(500 < beat.rr_ms < 1300 for beat in beats[1:])


def test_impossible_intervals_are_counted_and_do_not_move_the_clock():
    monitor = Monitor("test")
    events = monitor.push_rr([800, 0, 25, 65_535, 1.9e9, np.nan, -5, 800], t=100)
    assert beat_times(events).tolist() == [100, 100.8, 101.6]
    assert monitor.summary().counts == {"impossible_intervals": 6}


def test_no_interval_spans_a_gap_in_an_rr_stream():
    monitor = Monitor("test")
    events = monitor.push_rr([800] * 20, t=0) + monitor.push_rr([800] * 20, t=25)
    assert {beat.rr_ms for beat in of_type(events, "beat")} == {None, 800}
    assert alerts(events, "pause") == []


def test_the_summary_adds_up():
    monitor = Monitor("test")
    monitor.push_rr([400] * 100, t=50)
    summary = monitor.summary()
    assert (summary.beats, summary.hr_bpm, summary.duration_s, summary.t) == (101, 150, 40, 90)
    assert summary.alerts == {"tachycardia": 1}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fs": 50}, "unsupported sampling rate 50 Hz"),
        ({"fs": float("nan")}, "unsupported sampling rate"),
        ({"unit": "counts"}, "unit must be one of"),
        ({"t": 1.7e12}, "Unix seconds"),
        ({"samples": ["x"]}, "samples must be numbers"),
        ({"samples": [[1, 2]]}, "flat sequence"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(changes, cause):
    monitor = Monitor("test")
    monitor.push_ecg(SAMPLES[:1000], t=0, fs=250)
    before = monitor.snapshot()
    with pytest.raises(InputError, match=cause):
        monitor.push_ecg(**{"samples": [1, 2], "t": 4, "fs": 250} | changes)
    with pytest.raises(InputError, match="carries ECG"):
        monitor.push_rr([800], t=4)
    assert monitor.snapshot() == before


@pytest.mark.parametrize("changes", [{"detector": "pan"}, {"pause_s": 0}, {"bradycardia_bpm": 101}])
def test_a_bad_setting_is_named(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        Settings(**changes)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "not a Heartwire snapshot"),
        (lambda data: data[:3] + b"\x63" + data[4:], "format version 99"),
        (lambda data: data[:-20], "cut short"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged"),
    ],
)
def test_a_bad_snapshot_is_refused(damage, cause):
    monitor = Monitor("test")
    monitor.push_ecg(SAMPLES, t=0, fs=250)
    with pytest.raises(SnapshotError, match=cause):
        Monitor.restore(damage(monitor.snapshot()))


def test_a_snapshot_can_go_on_with_another_detector():
    monitor = Monitor("test")
    monitor.push_ecg(SAMPLES[:7500], t=0, fs=250)
    restored = Monitor.restore(monitor.snapshot(), Settings(detector="morse"))
    found_s = beat_times(restored.push_ecg(SAMPLES[7500:], t=30, fs=250) + restored.flush())
    expected_s = SIMULATION.beat_times_s[SIMULATION.beat_times_s > 33]
    np.testing.assert_allclose(found_s[-len(expected_s) :], expected_s, atol=0.01)


def test_rr_and_ecg_agree_on_the_rate():
    from_rr = heart_rates(run_rr(1000 * np.diff(SIMULATION.beat_times_s)))
    assert from_rr[40] == pytest.approx(heart_rates(run_ecg(SAMPLES))[41], abs=2)


def test_numpy_scalars_in_the_settings_survive_a_snapshot():
    monitor = Monitor(np.str_("test"), Settings(pause_s=np.float64(2.5)))
    assert Monitor.restore(monitor.snapshot()).settings == Settings(pause_s=2.5)


def test_a_caller_may_reuse_the_array_that_it_pushed():
    samples = SAMPLES.astype(float).reshape(3, -1)
    plain, reusing, buffer = Monitor("a"), Monitor("a"), np.empty(samples.shape[1])
    expected, events = [], []
    for part, t in zip(samples, (0, 20, 40), strict=True):
        expected += plain.push_ecg(part.tolist(), t=t, fs=250)
        buffer[:] = part
        events += reusing.push_ecg(buffer, t=t, fs=250)
        assert np.array_equal(buffer, part)
        buffer[:] = 0
    assert events + reusing.flush() == expected + plain.flush()
