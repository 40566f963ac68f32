"""What straps do to RR intervals, and what hearts do that only looks like it."""

import numpy as np
import pytest

from heartwire import Monitor
from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import open_source
from tests.detectors.support import alerts, of_type, run_rr


def summary_of(data_dir, name):
    return list(Analysis(open_source(data_dir / "field" / name, rr=True)).events())[-1]


def sinus_ms(bpm, count=200, seed=0):
    return (60_000 / bpm * np.random.default_rng(seed).normal(1, 0.01, count)).round().tolist()


def intervals_ms(events):
    return [beat.rr_ms for beat in of_type(events, "beat")][1:]


def kinds(events):
    return {alert.kind for alert in alerts(events)}


def test_a_real_workout_has_gaps_and_no_pause(data_dir):
    summary = summary_of(data_dir, "real_workout_rr.txt")
    assert "pause" not in summary.alerts
    assert summary.alerts["tachycardia"] <= 10
    assert summary.counts["gaps"] > 400


def test_the_split_beats_are_rejoined(data_dir):
    summary = summary_of(data_dir, "rr_split_beats.csv")
    assert (summary.duration_s, summary.hr_bpm) == (375, 160)
    assert summary.alerts == {"tachycardia": 1}


def test_the_true_pause_stays(data_dir):
    assert summary_of(data_dir, "rr_true_pause.csv").alerts == {"pause": 1}


@pytest.mark.parametrize("bpm", [105, 140, 190])
@pytest.mark.parametrize("beats", [2, 3, 8, 14])
def test_a_dropout_is_a_gap(bpm, beats):
    rr_ms = sinus_ms(bpm)
    events = run_rr([*rr_ms[:100], sum(rr_ms[100 : 100 + beats]), *rr_ms[100 + beats :]])
    assert intervals_ms(events) == [*rr_ms[:100], None, *rr_ms[100 + beats :]]
    assert of_type(events, "beat")[-1].t == pytest.approx(sum(rr_ms) / 1000)
    assert ("signal_lost" in kinds(events)) == (beats * 60 / bpm >= 3)
    assert len(alerts(events, "tachycardia")) == (bpm > 120)


@pytest.mark.parametrize(
    ("bpm", "shares"),
    [(180, [0.5]), (160, [0.2]), (120, [0.7]), (100, [0.48]), (60, [0.28]), (70, [0.2, 0.3])],
)
def test_a_split_interval_is_rejoined_message_by_message(bpm, shares):
    rr_ms, monitor, events, t = sinus_ms(bpm, 60), Monitor("test"), [], 0.0
    for index, ms in enumerate(rr_ms):
        pieces = [round(share * ms) for share in shares] if index % 7 == 6 else []
        for piece in (*pieces, ms - sum(pieces)):
            events += monitor.push_rr([piece], t=t)
            t += piece / 1000
            if index == 13:
                monitor = Monitor.restore(monitor.snapshot())
    assert intervals_ms(events) == rr_ms
    assert monitor.summary().counts == {"rejoined_intervals": 8}


@pytest.mark.parametrize(
    ("before_bpm", "pause_ms", "after_bpm"),
    [(55, 3400, 55), (60, 4000, 60), (90, 6000, 90), (150, 4000, 55), (150, 4800, 75)],
)
def test_a_silence_at_rest_or_after_a_tachycardia_is_a_pause(before_bpm, pause_ms, after_bpm):
    events = run_rr([*sinus_ms(before_bpm, 50), pause_ms, *sinus_ms(after_bpm, 20)])
    assert len(alerts(events, "pause")) == 1


@pytest.mark.parametrize(
    "odd_ms", [[450, 560], [600, 1400], [310, 1690], [2000], [300] * 12, [250] * 12], ids=str
)
def test_interpolated_early_and_blocked_beats_are_left_alone(odd_ms):
    rr_ms = [*sinus_ms(60, 20), *odd_ms] * 3
    assert intervals_ms(run_rr(rr_ms)) == rr_ms


def test_a_tachycardia_at_twice_the_rate_is_not_taken_for_split_beats():
    rr_ms = [*sinus_ms(100, 20), *sinus_ms(200, 41), *sinus_ms(100, 20)]
    assert intervals_ms(run_rr(rr_ms)) == rr_ms


@pytest.mark.parametrize("bpm", [80, 150])
def test_fibrillation_is_left_alone(bpm):
    rr_ms = (230 + np.random.default_rng(bpm).gamma(4, (60_000 / bpm - 230) / 4, 1000)).round()
    assert np.isin(rr_ms, intervals_ms(run_rr(rr_ms))).mean() > 0.995


def test_a_fragment_that_fits_nowhere_keeps_its_time():
    assert intervals_ms(run_rr([800, 150, 700, 800])) == [800, 850, 800]
