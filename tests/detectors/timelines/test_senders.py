"""Senders that share an id, set their clocks, or go on sending with nothing to say."""

import numpy as np
import pytest

from heartwire import Monitor
from heartwire.replay import simulator as sim
from tests.detectors.signals.support import PULSE_FS, Body
from tests.detectors.support import alerts, beat_times, of_type
from tests.detectors.timelines.support import (
    HOUR_S,
    NOW_T,
    Message,
    arriving,
    by_any_caller,
    cut,
    cut_rr,
    deliver,
    in_turn,
    story,
)


def ecg(duration_s, *script, seed=2):
    return sim.simulate(duration_s, seed=seed, script=script).samples_mv.astype(float)


def of_wearing(events, number):
    return [event for event in events if (event.wearing or 0) == number]


@by_any_caller
@pytest.mark.parametrize("offset_s", [0, 0.4, -7.3, -40])
def test_two_devices_on_one_id_are_both_analysed_and_raise_conflict(offset_s, by_worker):
    one = cut(ecg(150, sim.VentricularTachycardia(100, 6)), 250)
    other = cut(ecg(60, sim.Pause(40, 9), seed=5) * 1.3, 250, NOW_T + 50 + offset_s)
    sent = in_turn(one, arriving(other, NOW_T + 51.2, 1, sender="another"))
    run = deliver(sent, by_worker=by_worker)
    assert sorted((x.kind, x.late) for x in alerts(run.events)) == [
        ("asystole", False),
        ("conflict", False),
        ("pause", False),
        ("vt", False),
    ]
    for number, alone in enumerate([one, other]):
        found, expected = (
            beat_times(of_wearing(run.events, number)),
            beat_times(deliver(alone).events),
        )
        assert len(found) == pytest.approx(len(expected), abs=2)
    raised, cleared = story(run.events, ["conflict"])
    assert raised[2] < 60
    assert 110 < cleared[2] < 145
    assert run.deliveries[sent.index(one[90])].is_in_conflict
    assert run.left_out == {}


@by_any_caller
def test_two_straps_on_one_id(by_worker):
    noise = np.random.default_rng(1)
    one = cut_rr(noise.normal(800, 20, 150).round())
    other = cut_rr(np.insert(noise.normal(1000, 20, 80).round(), 60, 5000), NOW_T + 20, sender="b")
    run = deliver(in_turn(one, other), by_worker=by_worker)
    assert {x.kind for x in alerts(run.events)} == {"conflict", "pause"}
    assert len(beat_times(run.events)) == pytest.approx(151 + 82, abs=3)
    assert run.left_out == {}


@by_any_caller
def test_the_device_that_remains_becomes_live(by_worker):
    other = cut(ecg(90, sim.Pause(30, 90), seed=5), 250, NOW_T + 20.3, sender="b")
    run = deliver(in_turn(cut(ecg(60), 250), other), by_worker=by_worker, flush=False)
    assert run.monitor.end_t == pytest.approx(NOW_T + 110.3, rel=0, abs=0.01)
    assert run.deliveries[-1].is_live
    assert [state for _, state, *_ in story(run.events, ["asystole"])] == ["raised"]
    assert story(run.events, ["conflict"])[-1][1] == "cleared"


@by_any_caller
@pytest.mark.parametrize("flushed", [False, True], ids=["reset", "ended"])
def test_a_clock_that_counts_from_zero_again_begins_another_wearing(flushed, by_worker):
    first, second = (
        cut(ecg(70, sim.VentricularTachycardia(40, 6), seed=x), 250, 0) for x in (2, 5)
    )
    run = deliver(arriving(first, NOW_T, 1), by_worker=by_worker, flush=flushed)
    again = deliver(arriving(second, NOW_T + 70, 1), by_worker=by_worker, monitor=run.monitor)
    [one], [other] = alerts(run.events), alerts(again.events)
    assert (one.kind, other.kind, other.wearing, other.late) == ("vt", "vt", 1, False)
    assert not other.background
    assert other.episode.startswith("patch-7,1/vt/")
    assert (again.monitor.wearing, again.monitor.next_wearing, again.left_out) == (1, 2, {})


def test_the_last_clock_is_the_live_one_in_the_end_however_fast_it_was_sent():
    sent = cut(ecg(30), 250, 2_100_000_000) + cut(ecg(40, seed=5), 250)
    monitor = deliver(arriving(sent, NOW_T, 1000)).monitor
    assert (monitor.wearing, monitor.end_t) == (1, NOW_T + 40)


def test_a_monitor_can_go_on_from_the_wearings_of_an_earlier_one():
    monitor = Monitor.restore(Monitor("patch-7", wearing=3).snapshot())
    events = deliver(cut(ecg(10), 250), monitor=monitor).events
    assert {(x.wearing, x.id.split("/")[0]) for x in events} == {(3, "patch-7,3")}
    assert (monitor.summary().wearing, monitor.next_wearing) == (3, 4)


@by_any_caller
def test_a_board_that_counts_from_zero_until_it_learns_the_time(by_worker):
    whole = cut(ecg(120, sim.VentricularTachycardia(90, 6)), 250)
    sent = [x._replace(t=x.t - NOW_T) for x in whole[:30]] + whole[30:]
    run = deliver(sent, by_worker=by_worker)
    [vt] = alerts(run.live)
    assert (vt.kind, vt.late, run.monitor.wearing, run.left_out) == ("vt", False, 1, {})
    assert len(beat_times(run.events)) == pytest.approx(
        len(beat_times(deliver(whole).events)), abs=2
    )


@pytest.mark.parametrize(
    ("kind", "values", "reason", "cause"),
    [
        ("ecg", [], "empty", "no samples"),
        ("rr", [], "empty", "no samples or intervals"),
        ("rr", [0], "impossible", "impossible"),
        ("rr", [0.81, 0.79], "in_seconds", "in seconds"),
    ],
)
@pytest.mark.parametrize("signal_s", [0, 40])
def test_messages_with_no_signal_in_them_are_a_lost_signal(kind, values, reason, cause, signal_s):
    fs, start_t = 250 if kind == "ecg" else None, NOW_T + signal_s
    good = cut(ecg(100), 250) if fs else cut_rr([1000] * 100)
    empty = [Message(start_t + i, np.array(values), fs, start_t + i, kind=kind) for i in range(20)]
    run = deliver(good[:signal_s] + empty[:12], flush=False)
    [lost] = alerts(run.events)
    assert (lost.kind, cause in lost.reason) == ("signal_lost", True)
    assert run.left_out == {reason: 12 * max(len(values), 1)}
    assert not any(each.is_live for each in run.deliveries[signal_s:])
    run = deliver(good[:signal_s] + empty + good[signal_s + 20 :], restore_every=7)
    assert [x.reason for x in alerts(run.events, state="cleared")] == ["the signal is back"]


@pytest.mark.parametrize("messages", [cut(ecg(30), 250), cut_rr([800, 810, 790] * 10)])
def test_one_message_again_and_again_is_no_sign_of_life(messages):
    again = arriving(messages[-1:] * 400, NOW_T + 31, 1)
    run = deliver(messages + again, flush=False)
    assert all(each.is_live for each in run.deliveries[: len(messages)])
    assert not any(each.is_live for each in run.deliveries[len(messages) :])
    assert run.left_out == {"repeated": 400 * len(messages[-1].values)}


@pytest.mark.parametrize("count", [1, 7, 200])
@pytest.mark.parametrize("silence_ms", [9_900, 10_500, 15_000, 70_000])
def test_a_longer_silence_never_gives_a_lesser_alert(silence_ms, count):
    rr_ms = [800, 810, 790] * 20 + [silence_ms] + [800, 810, 790] * 20
    run = deliver(cut_rr(rr_ms, count=count))
    [pause] = alerts(run.events)
    assert (pause.kind, pause.t) == ("pause", NOW_T + 48)
    assert beat_times(run.events)[-1] == pytest.approx(NOW_T + sum(rr_ms) / 1000, rel=0, abs=1e-3)


def test_nor_does_one_during_which_a_strap_sends_empty_messages():
    sent = cut_rr([800, 810, 790] * 20 + [15_000] + [800, 810, 790] * 20)
    empty = [Message(NOW_T + t, np.empty(0), None, NOW_T + t, kind="rr") for t in range(49, 63)]
    run = deliver(in_turn(sent, empty))
    assert [x.kind for x in alerts(run.events)] == ["signal_lost", "pause"]
    assert of_type(run.events, "quality")[-1].state == "good"


@by_any_caller
@pytest.mark.parametrize("offset_s", [0, HOUR_S, -HOUR_S])
@pytest.mark.parametrize("then", ["nothing", "empty messages"])
def test_the_pulse_stands_in_whatever_its_clock_says(offset_s, then, by_worker):
    body = Body(140, sim.Sinus(0, 70, bpm=70), sim.Sinus(70, 70, bpm=160))
    heart = cut_rr(1000 * np.diff(body.beat_times_s[body.beat_times_s < 50]))
    if then == "empty messages":
        heart += [
            Message(NOW_T + t, np.empty(0), None, NOW_T + t, kind="rr") for t in range(50, 140)
        ]
    pulse = arriving(cut(body.pulse(), PULSE_FS, NOW_T + offset_s, kind="ppg"), NOW_T + 1, 1)
    run = deliver(in_turn(heart, pulse), by_worker=by_worker)
    rates = [x for x in of_type(run.events, "features") if x.signals == ("ppg",)]
    rates_s = [x.t - NOW_T - offset_s for x in rates if "hr_bpm" in x.values]
    assert 49 < rates_s[0] < 56
    assert [x.signals for x in alerts(run.events, "tachycardia")] == [("ppg",)]


def test_a_backlog_of_the_pulse_speaks_only_where_there_is_no_ecg():
    body = Body(200, sim.Sinus(0, 200, bpm=160))
    old_ecg = cut(body.leads("II")["II"][: 100 * 250], 250, NOW_T - HOUR_S, 10)
    old_pulse = cut(body.pulse(), PULSE_FS, NOW_T - HOUR_S, 10, kind="ppg")
    old = arriving(in_turn(old_ecg, old_pulse), NOW_T + 10, 2, backlog=True)
    live = cut(ecg(40), 250)
    run = deliver(in_turn(live, old))
    assert run.live == deliver(live).events
    from_pulse = [x for x in run.background if x.signals == ("ppg",)]
    assert {x.type for x in from_pulse} <= {"features", "alert", "finding"}
    assert 100 <= min(x.t for x in of_type(from_pulse, "features")) - (NOW_T - HOUR_S) < 125
