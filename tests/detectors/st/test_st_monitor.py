from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, of_type, run_ecg, run_rr

FS = 250
DEPRESSION = sim.StShift(30, 80, depression_mv=0.25)


@cache
def ecg(*script, duration_s=170):
    return sim.simulate(duration_s, seed=1, script=script).samples_mv


def st_uv(events):
    return {e.t: e.values["st_uv"] for e in of_type(events, "features") if "st_uv" in e.values}


def st_alerts(events, state="raised"):
    return alerts(events, "st_episode", state)


def axis_shifts(events):
    return [e for e in of_type(events, "finding") if e.label == "axis_shift"]


def test_an_episode_is_measured_raised_once_and_cleared_with_both_feature_sets():
    events = run_ecg(ecg(DEPRESSION))
    deviation = st_uv(events)
    assert deviation[20] == pytest.approx(0, abs=15)
    assert deviation[80] == pytest.approx(-245, abs=15)
    assert deviation[160] == pytest.approx(0, abs=15)
    (raised,), (cleared,) = st_alerts(events), st_alerts(events, "cleared")
    assert raised.t == pytest.approx(35, abs=4)
    assert raised.at < 80
    assert cleared.t == pytest.approx(105, abs=4)
    assert "depression" in raised.reason
    assert raised.reason.endswith("looks ischaemic so far")
    assert cleared.reason.endswith("looks ischaemic")
    assert {"hr_change_peak_bpm", "rise_uv_per_bpm", "recovery_uv_per_bpm"} <= set(cleared.values)
    assert axis_shifts(events) == []


def test_an_episode_on_a_racing_heart_is_called_rate_related():
    effort = [sim.Sinus(26 + 4 * step, 90 - 8 * step, bpm=85 + 10 * step) for step in range(6)]
    (cleared,) = st_alerts(run_ecg(ecg(DEPRESSION, *effort)), "cleared")
    assert cleared.reason.endswith("looks rate-related")


def test_a_growing_episode_is_updated():
    events = run_ecg(ecg(sim.StShift(20, 300, 0.5, ramp_s=150), duration_s=200))
    (raised,), updates = st_alerts(events), st_alerts(events, "updated")
    assert 1 <= len(updates) <= 3
    assert updates[0].values["peak_uv"] > 1.4 * raised.values["peak_uv"]


def test_inversion_turns_the_sign_and_offset_and_wander_change_nothing():
    samples_mv = ecg(DEPRESSION)
    wander_mv = 3 + 0.4 * np.sin(2 * np.pi * 0.05 * np.arange(len(samples_mv)) / FS)
    plain, turned = run_ecg(samples_mv), run_ecg(wander_mv - samples_mv)
    for t in (20, 60, 80, 160):
        assert st_uv(turned)[t] == pytest.approx(-st_uv(plain)[t], abs=15)
    assert "elevation" in st_alerts(turned)[0].reason


@pytest.mark.parametrize(
    ("shift", "protocols"),
    [
        (sim.StShift(30, 110, 0.088), "A"),
        (sim.StShift(30, 110), "ABC"),
        (sim.StShift(30, 65), "AB"),
    ],
)
def test_each_protocol_needs_its_level_and_its_time(shift, protocols):
    raising = [name for name in "ABC" if st_alerts(run_ecg(ecg(shift), st_protocol=name))]
    assert "".join(raising) == protocols


def test_ectopic_beats_do_not_move_the_level():
    events = run_ecg(ecg(sim.Bigeminy(30, 100)))
    assert max(abs(uv) for uv in st_uv(events).values() if uv is not None) < 50


def test_noise_and_lost_contact_give_null_and_no_episode():
    events = run_ecg(ecg(DEPRESSION, sim.Noise(28, 90, rms_mv=0.4), sim.LostContact(140, 10)))
    deviation = st_uv(events)
    assert sum(deviation[t] is None for t in range(44, 118, 2)) > 33
    assert deviation[146] is None
    assert st_alerts(events) == []


def test_an_episode_that_can_no_longer_be_measured_is_cleared():
    events = run_ecg(ecg(sim.StShift(30, 300), sim.LostContact(100, 140), duration_s=235))
    assert "no longer be measured" in st_alerts(events, "cleared")[0].reason


def stepped(at_s, gain, back_s=None):
    """The ST segment drops at once, and the whole beat changes size by ``gain``."""
    after_mv = gain * ecg(sim.StShift(0, 1000, 0.25 / gain, ramp_s=0.1), duration_s=240)
    samples_mv, during = ecg(duration_s=240).copy(), slice(at_s * FS, back_s and back_s * FS)
    samples_mv[during] = after_mv[during]
    return samples_mv


def test_a_step_of_both_the_level_and_the_complex_is_an_axis_shift_there_and_back():
    events = run_ecg(stepped(60, gain=0.55, back_s=150))
    there, back = axis_shifts(events)
    assert there.values["step_uv"] < -200 and back.values["step_uv"] > 200
    assert st_uv(events)[130] == pytest.approx(0, abs=30)
    assert st_uv(events)[230] == pytest.approx(0, abs=30)
    assert st_alerts(events) == []


def test_a_step_of_the_level_alone_is_an_episode():
    events = run_ecg(stepped(60, gain=1.0))
    assert len(st_alerts(events)) == 1
    assert axis_shifts(events) == []


def test_a_stream_that_begins_in_an_episode_does_not_alert_on_the_recovery():
    events = run_ecg(ecg(sim.StShift(0, 50, 0.3, ramp_s=0.1)))
    assert st_alerts(events) == []
    assert st_uv(events)[160] == pytest.approx(0, abs=40)


def test_a_level_that_stays_for_an_hour_becomes_the_reference():
    minute_mv = ecg(sim.StShift(0, 1000, ramp_s=0.1), duration_s=60)
    onset_mv = ecg(sim.StShift(30, 1000), duration_s=60)
    events = run_ecg(np.concatenate([onset_mv, np.tile(minute_mv, 63)]))
    (cleared,) = st_alerts(events, "cleared")
    assert "new reference" in cleared.reason
    assert st_uv(events)[3810] == pytest.approx(0, abs=30)


def test_any_cuts_and_snapshots_give_the_same_events():
    samples_mv = np.concatenate([ecg(DEPRESSION, sim.LostContact(80, 3)), stepped(60, 0.55, 150)])
    expected = run_ecg(samples_mv)
    assert st_alerts(expected) and axis_shifts(expected)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(samples_mv), 80))
    monitor, events = Monitor("test"), []
    for start, stop in pairwise([0, *cuts, len(samples_mv)]):
        events += monitor.push_ecg(samples_mv[start:stop], t=start / FS, fs=FS)
        monitor = Monitor.restore(monitor.snapshot())
    assert events + monitor.flush() == expected


def test_it_is_silent_when_off_and_on_intervals():
    events = run_ecg(ecg(DEPRESSION), st_protocol="off") + run_rr([800] * 100)
    assert st_uv(events) == {}
    assert st_alerts(events) == []


def test_switching_it_off_clears_the_open_alert():
    monitor, samples_mv = Monitor("test"), ecg(DEPRESSION)
    assert st_alerts(monitor.push_ecg(samples_mv[: 90 * FS], t=0, fs=FS))
    monitor = Monitor.restore(monitor.snapshot(), Settings(st_protocol="off"))
    (cleared,) = st_alerts(monitor.push_ecg(samples_mv[90 * FS :], t=90, fs=FS), "cleared")
    assert "switched off" in cleared.reason


def test_an_unknown_protocol_is_refused_by_name():
    with pytest.raises(InputError, match="st_protocol must be"):
        Settings(st_protocol="D")
