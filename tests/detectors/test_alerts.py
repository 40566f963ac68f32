import pytest

from replay import simulator as sim
from tests.detectors.support import alerts, run_ecg, run_rr


def scripted(*episodes, duration_s=100, **settings):
    return run_ecg(sim.simulate(duration_s, seed=6, script=episodes).samples_mv, **settings)


def test_sinus_rhythm_raises_nothing():
    assert alerts(scripted()) == []


@pytest.mark.parametrize(("kind", "bpm"), [("tachycardia", 150), ("bradycardia", 38)])
def test_a_rate_alert_is_raised_once_and_cleared(kind, bpm):
    events = scripted(sim.Sinus(20, 40, bpm=bpm))
    [raised], [cleared] = alerts(events), alerts(events, state="cleared")
    assert (raised.kind, raised.episode) == (kind, cleared.episode)
    assert 20 < raised.t < raised.at < 45
    assert 60 < cleared.t < 80
    assert "bpm" in raised.reason


def test_a_rate_that_hovers_at_the_limit_does_not_flap():
    events = run_rr(([490] * 40 + [510] * 40) * 10)
    assert len(alerts(events, "tachycardia")) == 1


def test_limits_are_settings():
    assert alerts(run_rr([1333] * 60), "bradycardia")
    assert not alerts(run_rr([1333] * 60, bradycardia_bpm=40))


def test_a_pause_comes_with_the_trace_that_shows_it():
    events = scripted(sim.Pause(30, 2.8))
    [raised], [cleared] = alerts(events, "pause"), alerts(events, "pause", "cleared")
    assert 3 <= cleared.t - raised.t < 4
    strip = raised.strip
    before, during = (round((raised.t + s - strip.t) * strip.fs) for s in (0, 1))
    quiet_uv = strip.samples[during : during + round(1.5 * strip.fs)]
    assert abs(strip.samples[before]) > 2 * (max(quiet_uv) - min(quiet_uv))


def test_a_long_silence_is_raised_before_beats_resume():
    raised = alerts(scripted(sim.Pause(30, 30)))[0]
    assert raised.priority == "high"
    assert raised.at < 36


def test_lost_contact_is_no_rhythm_alert():
    assert {alert.kind for alert in alerts(scripted(sim.LostContact(30, 20)))} <= {"signal_lost"}


def test_a_doubled_interval_may_be_a_missed_beat():
    assert not alerts(run_rr([1600] * 10 + [3200] + [1600] * 10), "pause")
    [pause] = alerts(run_rr([800] * 10 + [3500] + [800] * 10), "pause")
    assert (pause.t, pause.strip.rr_ms[-1]) == (8, 3500)


def test_the_end_of_the_input_clears_what_is_open():
    [cleared] = alerts(run_rr([400] * 100), "tachycardia", "cleared")
    assert cleared.t == 40
