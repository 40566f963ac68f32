"""The summary's beats and rate, from events in any order."""

import pytest

from heartwire.detectors.events import Alert, Beat, Features, Quality
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.state import encode, restore, store
from heartwire.detectors.totals import Totals


def at(struct, t, **fields):
    return struct(stream="s", id="", t=t, at=t, **fields)


def beats(start_t, end_t, rr_s, **marks):
    count = round((end_t - start_t) / rr_s)
    return [at(Beat, start_t + (i + 1) * rr_s, rr_ms=1000 * rr_s, **marks) for i in range(count)]


def quality(t, state, **marks):
    return [at(Quality, t, state=state, reason="", **marks)]


def alert(t, kind, state):
    return [at(Alert, t, kind=kind, state=state, priority="high", episode=kind, reason="")]


def figures(*parts):
    totals = Totals()
    for part in parts:
        totals.count_events(part)
        stored, totals = store(totals), Totals()
        restore(totals, stored)
    summary = totals.summary(Reporter("s"), 0.0)
    return summary.beats, summary.hr_bpm


@pytest.mark.parametrize("clean_s", [10, 90, 189, 500])
def test_noise_is_left_out_though_it_is_told_late(clean_s):
    noise = beats(clean_s, clean_s + 400, 0.25)
    told = quality(clean_s + 3, "poor")
    assert figures(beats(0, clean_s, 1), noise[:20], told, noise[20:]) == (clean_s + 12, 60)


def test_a_grave_rhythm_counts_though_it_looks_like_noise():
    run = quality(60, "poor") + beats(60, 120, 0.25) + quality(120, "good")
    episode = alert(57, "vt", "raised"), run, alert(120, "vt", "cleared")
    assert figures(beats(0, 60, 1), *episode) == (300, 150)


def test_the_waves_of_fibrillation_are_no_beats():
    waves = beats(60, 600, 0.25)
    assert figures(beats(0, 60, 1), waves[:30], alert(60, "vf", "raised"), waves[30:]) == (60, 60)


def test_a_pulses_rate_counts_where_it_has_no_intervals():
    def rates(seconds, bpm):
        values = {"hr_bpm": bpm}
        return [at(Features, t, signals=("ppg",), window_s=10, values=values) for t in seconds]

    rest = sorted(beats(0.5, 300.5, 1) + rates(range(1, 301), 60), key=lambda each: each.t)
    assert figures(rest, quality(304, "poor"), rates(range(301, 601), 160)) == (300, 110)


@pytest.mark.parametrize("marks", [{"background": True}, {"wearing": 1}])
def test_each_timeline_has_its_own_quality(marks):
    other = quality(100, "good", **marks) + beats(100, 400, 0.5, **marks)
    live = beats(0, 100, 1) + quality(100, "lost"), other[:300], beats(100, 300, 0.25), other[300:]
    assert figures(*live) == (700, 105)


def test_many_wearings_take_no_more_room():
    totals = Totals()
    for wearing in range(200):
        totals.count_events(beats(0, 50, 1, wearing=wearing))
    assert totals.summary(Reporter("s"), 0.0).beats == 10_000
    assert len(store(totals)[1]) < 5000


def test_the_first_version_is_read():
    old = {"beats": 101, "intervals": 100, "interval_total_s": 40.0, "alerts": {}, "counts": {}}
    restore(totals := Totals(), (1, encode(old)))
    summary = totals.summary(Reporter("s"), 0.0)
    assert (summary.beats, summary.hr_bpm) == (101, 150)
