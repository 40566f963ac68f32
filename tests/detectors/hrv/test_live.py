import numpy as np
import pytest

from heartwire import FeatureWindow, InputError, Monitor, Settings, hrv
from heartwire.detectors.stage import LabelledBeat
from heartwire.stream.config import load_settings

RR_MS = np.round(800 + 30 * np.sin(np.arange(900.0)) + np.random.default_rng(0).normal(0, 8, 900))


def hrv_events(events):
    return [
        event for event in events if event.type == "features" and "usable_share" in event.values
    ]


def run(rr_ms, settings=None, stream="run-7"):
    monitor = Monitor(stream, settings)
    return hrv_events(monitor.push_rr(rr_ms, t=0) + monitor.flush())


def test_the_default_set_equals_the_functions_on_the_same_window():
    ends_s = np.cumsum(RR_MS) / 1000
    last = run(RR_MS)[-1]
    inside = RR_MS[ends_s - RR_MS / 1000 >= last.t - 300]
    assert last.window_s == 300
    assert last.values == pytest.approx(
        hrv.features(inside, hrv.DEFAULT_FEATURES) | {"usable_share": round(inside.sum() / 3e5, 3)},
        rel=1e-5,
    )
    assert None not in last.values.values()


def test_features_appear_as_the_window_fills():
    [glimpse], minute = run(RR_MS[:12]), run(RR_MS[:90])[-1]
    assert [name for name, value in glimpse.values.items() if value is not None] == ["usable_share"]
    assert minute.values["rmssd_ms"] and minute.values["hf_ms2"]
    assert minute.values["lf_ms2"] is None
    assert minute.values["usable_share"] == pytest.approx(0.24, abs=0.01)


def test_ectopic_beats_lower_the_usable_share_and_leave_rmssd():
    ectopic_ms = RR_MS.copy()
    ectopic_ms[10::20] -= 280
    ectopic_ms[11::20] += 280
    clean, cleaned = run(RR_MS)[-1].values, run(ectopic_ms)[-1].values
    raw = run(ectopic_ms, Settings(features=(FeatureWindow(intervals="all"),)))[-1].values
    assert cleaned["rmssd_ms"] == pytest.approx(clean["rmssd_ms"], rel=0.05)
    assert cleaned["usable_share"] == pytest.approx(0.9, abs=0.01)
    assert raw["rmssd_ms"] > 4 * clean["rmssd_ms"]


def test_beat_labels_are_used():
    window = FeatureWindow(window_s=100)
    monitor = Monitor("bed-4", Settings(features=(window,)), only=[window.key])
    monitor.push_rr([], t=0)
    stage = monitor.stage(window.key)
    for second in range(101):
        stage.on_labelled_beat(LabelledBeat(second, 1.0, "V" if second % 10 == 5 else "N"))
    stage.on_end(100.0)
    assert monitor.flush()[0].values["usable_share"] == 0.8


def test_no_difference_is_taken_across_a_gap():
    monitor = Monitor("run-7")
    events = monitor.push_rr([800] * 150, t=0) + monitor.push_rr([860] * 150, t=150)
    last = hrv_events(events + monitor.flush())[-1].values
    assert last["rmssd_ms"] == last["pnn50_pct"] == 0
    assert last["usable_share"] == pytest.approx(0.83, abs=0.01)


def test_a_long_gap_brings_no_burst_of_reports():
    monitor = Monitor("run-7")
    monitor.push_rr(RR_MS, t=0)
    assert 1 <= len(hrv_events(monitor.push_rr(RR_MS[:50], t=50_000))) <= 2


def test_impossible_intervals_change_nothing():
    assert run(np.insert(RR_MS, [100, 300, 500, 700], [0, 25, 65_535, 1.9e9])) == run(RR_MS)


def test_streams_hop_at_different_phases():
    assert len({run(RR_MS[:120], stream=f"bed-{number}")[0].t for number in range(12)}) > 6


def test_chunks_and_snapshots_change_nothing():
    monitor, events, t = Monitor("run-7"), [], 0.0
    for piece in np.array_split(RR_MS, 37):
        events += monitor.push_rr(piece, t=t)
        t += piece.sum() / 1000
        monitor = Monitor.restore(monitor.snapshot())
    assert hrv_events(events + monitor.flush()) == run(RR_MS)


def test_windows_come_from_a_file(tmp_path):
    path = tmp_path / "settings.toml"
    path.write_text(
        "[[features]]\n"
        "[[features]]\nwindow_s = 20\nhop_s = 1\nintervals = 'all'\nnames = ['haar2_sd_ms']\n"
    )
    events = run(RR_MS[:125], load_settings(path))
    sliding = [event for event in events if event.window_s == 20]
    assert set(np.diff([event.t for event in sliding])) == {1}
    assert list(sliding[-1].values) == ["haar2_sd_ms", "usable_share"]
    assert len({event.id for event in events}) == len(events) > len(sliding)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("names = ['sdnn']", "no feature called 'sdnn'"),
        ("names = []", "at least one"),
        ("window_s = 2", "window_s must be from 10"),
        ("hop_s = 0.5", "hop_s must be a whole number"),
        ("intervals = 'some'", "intervals"),
        ("length = 60", "length"),
        ("window_s = 7200", "sample_entropy compares every pair"),
        ("[[features]]\nnames = ['csi']", "merge them"),
    ],
)
def test_a_bad_window_is_refused_by_name(tmp_path, text, message):
    path = tmp_path / "settings.toml"
    path.write_text(f"[[features]]\n{text}\n")
    with pytest.raises(InputError, match=message):
        load_settings(path)
