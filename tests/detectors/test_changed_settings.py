"""A running monitor under new settings."""

from itertools import pairwise

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay.simulator import StShift, simulate
from heartwire.stream.messages import apply
from tests.stream.support import direct_events, every_signal, only_alerts

FS = 250


def test_a_limit_that_nothing_reaches_changes_no_event():
    messages, monitor, events = every_signal("a", 50), Monitor("a"), []
    for number, message in enumerate(messages):
        events += apply(message, monitor)
        if number % 17 == 0:
            settings = Settings(vt_beats=3 + number % 5, alerts_off=("af",) * (number % 2))
            monitor, decided = monitor.with_settings(settings)
            events += decided
    assert only_alerts(events)
    assert events == direct_events(messages)


def test_a_kind_switched_off_and_on_while_the_signal_stands_still_has_a_new_id_each_time():
    monitor = Monitor("a")
    steps = only_alerts(monitor.push_rr([468.75] * 64, t=0))
    for alerts_off in [("tachycardia",), ()] * 3:
        monitor, events = monitor.with_settings(Settings(alerts_off=alerts_off))
        steps += events
    assert [each.state for each in steps] == ["raised", "cleared"] * 3 + ["raised"]
    assert "switched off" in steps[1].reason
    assert len({each.id for each in steps}) == len(steps)
    assert all(earlier.t <= later.t for earlier, later in pairwise(steps))


def test_a_restore_with_a_kind_back_on_raises_the_episode_under_way():
    monitor = Monitor("a", Settings(alerts_off=("tachycardia",)))
    assert not only_alerts(monitor.push_rr([468.75] * 64, t=0))
    monitor = Monitor.restore(monitor.snapshot(), Settings())
    [alert] = only_alerts(monitor.push_rr([468.75] * 4, t=30))
    assert (alert.kind, alert.state) == ("tachycardia", "raised")


def test_a_profile_turns_st_on_and_off():
    samples_mv = simulate(150, fs=FS, seed=0, script=[StShift(70, 200)]).samples_mv
    monitor = Monitor("a", Settings(profile="sport"))
    monitor.push_ecg(samples_mv[: 20 * FS], t=0, fs=FS)
    monitor, _ = monitor.with_settings(Settings())
    [raised] = only_alerts(monitor.push_ecg(samples_mv[20 * FS : 140 * FS], t=20, fs=FS))
    monitor, [cleared] = monitor.with_settings(Settings(profile="sport"))
    assert (raised.kind, cleared.episode, cleared.state) == (
        "st_episode",
        raised.episode,
        "cleared",
    )
    later = monitor.push_ecg(samples_mv[140 * FS :], t=140, fs=FS)
    assert not [each for each in later if "st_uv" in getattr(each, "values", ())]
