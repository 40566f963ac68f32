"""Activity and posture, and what they tell the other signals."""

import numpy as np
import pytest

from heartwire import InputError, Monitor
from heartwire.replay import simulator as sim
from tests.detectors.signals.support import FS, Body, kinds, run_together, series
from tests.detectors.support import alerts, beat_times, of_type

TURNED = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


@pytest.mark.parametrize(
    ("repeat", "unit", "per_g"), [(1, "g", 1), (8, "mg", 1000), (2, "m/s2", 9.81)]
)
def test_activity_cadence_and_posture_in_any_orientation(repeat, unit, per_g):
    axes = per_g * TURNED @ Body(60, sim.Steps(15, 15, 110), sim.Lying(40, 20)).motion()
    monitor = Monitor("test")
    events = monitor.push_acc(*axes.repeat(repeat, axis=1), t=0, fs=25 * repeat, unit=unit)
    activity_g, posture_deg = series(events, "activity_g"), series(events, "posture_deg")
    assert activity_g[10] < 0.01 < 0.2 < activity_g[25]
    assert [series(events, "cadence_per_min")[t] for t in (10, 25)] == pytest.approx(
        [0, 110], abs=3
    )
    assert [posture_deg[t] for t in (10, 25, 55)] == pytest.approx([0, 0, 90], abs=3)
    assert {e.signals for e in events} == {("acc",)}
    assert (monitor.end_t, monitor.summary().duration_s) == (60, 60)


def test_jitter_repeats_and_holes_leave_the_features_sound():
    axes, monitor = Body(40, sim.Steps(0, 40, 110)).motion(), Monitor("test")
    random, events = np.random.default_rng(0), []
    for first in [*range(0, 400, 9), 396, *range(603, 1000, 9)]:
        t = 100.3 + first / 25 + random.normal(0, 0.03)
        events += monitor.push_acc(*axes[:, first : first + 9], t=t, fs=25)
    cadences = series(events, "cadence_per_min")
    assert len(cadences) == len(events) >= 22
    assert not cadences.keys() & range(118, 128)
    assert list(cadences.values()) == pytest.approx([110] * len(events), abs=4)


def test_unequal_axes_are_refused():
    with pytest.raises(InputError, match="equally long, and have 2, 1 and 2"):
        Monitor("test").push_acc([0, 0], [0], [1, 1], t=0, fs=25)


def test_the_rate_of_a_runner_is_rescued_though_the_cadence_crosses_it():
    climb = [sim.Sinus(20 + 4 * step, 200, bpm=80 + 4 * step) for step in range(25)]
    body = Body(150, *climb, sim.Steps(20, 130, per_minute=150, peak_g=0.9))
    events = run_together(pulse=body.pulse(), motion=body.motion(), profile="sport")
    rates = series(events, "hr_bpm")
    true_bpm = 60 / np.diff(body.beat_times_s)
    errors = [rates[t] - np.interp(t - 4, body.beat_times_s[1:], true_bpm) for t in range(30, 150)]
    assert np.abs(errors).mean() < 4
    assert beat_times(events).max() < 24
    assert not kinds(events)


@pytest.mark.parametrize(
    ("motion", "bpm", "raised"),
    [
        ("still", 145, "limit of 130 at rest"),
        ("stairs", 160, None),
        ("stairs", 215, "limit of 200 in exercise"),
        ("absent", 145, None),
        ("noise", 160, "limit of 150"),
    ],
)
def test_the_daily_limit_follows_the_activity(motion, bpm, raised):
    climb = [sim.Sinus(20 + 2 * step, 200, bpm=75 + (bpm - 75) * step / 15) for step in range(16)]
    body = Body(200, *climb, *[sim.Steps(10, 190)] * (motion == "stairs"))
    axes = {"absent": None, "noise": np.random.default_rng(0).normal(size=(3, 5000))}
    events = run_together(body.leads("II"), motion=axes.get(motion, body.motion()), profile="daily")
    assert [each.reason.rpartition("above the ")[2] for each in alerts(events)] == [raised] * bool(
        raised
    )


def test_an_st_step_at_a_change_of_posture_is_no_episode():
    body = Body(200, sim.StShift(80, 500, 0.2, ramp_s=1), sim.Lying(80, 500))
    assert kinds(run_together(body.leads("II"))) == ["st_episode"]
    events = run_together(body.leads("II"), motion=body.motion())
    assert not kinds(events)
    [shift] = [e for e in of_type(events, "finding") if e.kind == "st_reference"]
    assert "changed posture" in shift.reason


def test_movement_names_the_cause_of_noise_and_spoils_no_clean_ecg():
    body = Body(70, sim.Steps(0, 70), sim.Noise(40, 30, 0.7))
    events = run_together(body.leads("II"), motion=body.motion())
    [poor] = [e for e in of_type(events, "quality") if e.state == "poor"]
    assert (poor.t > 40, poor.reason) == (True, "the wearer is moving")
    strip = alerts(events, "poor_signal")[0].strip
    assert len(strip.acc.samples) / strip.acc.fs == pytest.approx(
        len(strip.samples) * 2 / FS, abs=1
    )
