from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heartwire.detectors.monitor import Monitor
from heartwire.replay import simulator as sim
from tests.detectors.rhythm.support import intervals_ms
from tests.detectors.support import alerts, of_type, run_ecg, run_rr

PAROXYSMS = intervals_ms(
    1200, sim.AtrialFibrillation(100, 400, bpm=110), sim.AtrialFibrillation(800, 200, bpm=110)
)


@cache
def paroxysms():
    monitor = Monitor("test")
    return monitor.push_rr(PAROXYSMS, t=0) + monitor.flush(), monitor.summary()


def test_episodes_are_dated_back_to_their_onsets_and_ends():
    events, _ = paroxysms()
    raised, cleared = alerts(events, "af"), alerts(events, "af", "cleared")
    assert [alert.t for alert in raised] == pytest.approx([100, 800], abs=6)
    assert [alert.t for alert in cleared] == pytest.approx([500, 1000], abs=6)
    assert all(alert.at - alert.t < 40 and alert.strip.rr_ms for alert in raised)


def test_the_burden_runs_on_through_updates_to_the_summary():
    events, summary = paroxysms()
    (update,) = alerts(events, "af", "updated")
    assert update.episode == alerts(events, "af")[0].episode
    assert update.values["burden_pct"] == pytest.approx(100 * (update.t - 100) / update.t, abs=2)
    assert f"burden {update.values['burden_pct']:g} %" in update.reason
    assert summary.af_burden_pct == pytest.approx(50, abs=1.5)


def test_af_is_found_in_ecg():
    ecg = sim.simulate(150, seed=5, script=[sim.AtrialFibrillation(40, 70, bpm=90)])
    events = run_ecg(ecg.samples_mv)
    assert [alert.t for alert in alerts(events, "af")] == pytest.approx([40], abs=10)
    assert [alert.t for alert in alerts(events, "af", "cleared")] == pytest.approx([110], abs=10)


def test_ectopy_and_changes_of_rate_raise_nothing():
    script = (
        sim.Bigeminy(0, 100),
        sim.Pacs(100, 200, 3),
        sim.Pvcs(200, 200, 4),
        sim.Sinus(450, 99, 160),
    )
    assert not alerts(run_rr(intervals_ms(600, *script)), "af")


def test_deep_breathing_raises_nothing():
    noise_ms = np.random.default_rng(0).normal(0, 25, 600)
    assert not alerts(run_rr(1000 + 180 * np.sin(np.arange(600) * 1.3) + noise_ms), "af")


@pytest.mark.parametrize(("gap_s", "episodes"), [(20, 1), (3600, 2)])
def test_only_a_long_gap_ends_an_episode_and_none_dilutes_the_burden(gap_s, episodes):
    rr_ms, monitor = intervals_ms(120, sim.AtrialFibrillation(0, 999, bpm=110)), Monitor("test")
    events = monitor.push_rr(rr_ms, t=0)
    events += monitor.push_rr(rr_ms, t=monitor.end_t + gap_s) + monitor.flush()
    raised, cleared = alerts(events, "af"), alerts(events, "af", "cleared")
    assert len(raised) == len(cleared) == episodes
    assert sum(alert.values["duration_s"] for alert in cleared) < 280
    assert monitor.summary().af_burden_pct > 95


@settings(max_examples=6)
@given(st.lists(st.integers(1, len(PAROXYSMS) - 1), max_size=6))
def test_cuts_and_snapshots_change_nothing(cuts):
    monitor, events = Monitor("test"), []
    for start, stop in pairwise(sorted({0, len(PAROXYSMS), *cuts})):
        events += monitor.push_rr(PAROXYSMS[start:stop], t=PAROXYSMS[:start].sum() / 1000)
        monitor = Monitor.restore(monitor.snapshot())
    events += monitor.flush()
    expected, summary = paroxysms()
    for name in ("rhythm", "alert"):
        assert of_type(events, name) == of_type(expected, name)
    assert monitor.summary() == summary
