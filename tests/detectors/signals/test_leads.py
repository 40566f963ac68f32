"""Several leads give one set of beats, labels and alerts."""

import msgspec
import numpy as np
import pytest

from heartwire import InputError, Monitor
from heartwire.replay import simulator as sim
from tests.detectors.signals.support import FS, Body, kinds, push_leads, run_leads, series
from tests.detectors.support import alerts, beat_times, mistakes, of_type

BOTH = ("II", "V1")


def lead_news(events):
    return [(round(e.at), e.leads) for e in of_type(events, "quality") if "/leads/" in e.id]


def spoil(samples, how, span=slice(30 * FS, 60 * FS)):
    noise = np.random.default_rng(0).normal(size=span.stop - span.start)
    samples[span] = {
        "missing": np.nan,
        "flat": 0.0,
        "rail": 5.0,
        "quiet": 0.004 * noise,
        "noise": np.convolve(noise, np.hanning(25), "same") / 3,
    }[how]


@pytest.mark.parametrize("lead", BOTH)
@pytest.mark.parametrize("how", ["missing", "flat", "rail", "quiet", "noise"])
def test_a_lead_that_fails_is_named_and_the_other_carries_on(lead, how):
    body = Body(90)
    leads = body.leads(*BOTH)
    spoil(leads[lead], how)
    events = run_leads(leads)
    assert mistakes(body.beat_times_s, events) == ([], [])
    assert not kinds(events)
    assert {e.state for e in of_type(events, "quality")} == {"warming_up", "good"}
    [other] = set(BOTH) - {lead}
    (out_s, out), *_, (back_s, back) = lead_news(events)
    assert out[lead] != "good" == out[other]
    assert 30 <= out_s <= 37
    assert 60 < back_s <= 72
    assert set(back.values()) == {"good"}
    assert {e.signals for e in of_type(events, "beat") if 40 < e.t < 58} == {(other,)}
    # The switch of lead moves no beat, so none looks premature.
    rr_ms = np.array([e.rr_ms for e in of_type(events, "beat")[1:]])
    assert abs(rr_ms - 1000 * np.diff(body.beat_times_s))[10:].max() < 12
    assert {e.label for e in of_type(events, "label")} == {"N"}


def test_twelve_leads_raise_each_alert_once_with_all_of_them_in_its_strip():
    body = Body(60, sim.VentricularTachycardia(20, 8), sim.Pause(45, 7))
    three = body.leads("II", "V1", "V5")
    leads = {
        f"{name}-{n}": gain * each
        for name, each in three.items()
        for n, gain in enumerate((1, -1, 0.5, 2))
    }
    events = run_leads(leads)
    assert mistakes(body.beat_times_s, events) == ([], [])
    assert kinds(events) == ["vt", "pause", "asystole"]
    strip = alerts(events)[0].strip
    assert [strip.lead, *strip.other_leads] == list(leads)
    assert {len(each) for each in strip.other_leads.values()} == {len(strip.samples)}


def test_noise_in_one_lead_does_not_hide_an_arrest_in_the_other():
    leads = Body(60, sim.Pause(40, 15), sim.Noise(25, 35, 0.6, lead="II")).leads(*BOTH)
    [asystole] = alerts(run_leads(leads), "asystole")
    assert asystole.at < 47
    assert asystole.signals == ("V1",)


def test_the_signal_is_lost_only_when_every_lead_is():
    script = sim.LostContact(20, 30, lead="II"), sim.LostContact(35, 10, lead="V1")
    events = run_leads(Body(60, *script).leads(*BOTH))
    [lost] = alerts(events)
    assert (lost.kind, round(lost.t)) == ("signal_lost", 35)
    assert round(alerts(events, state="cleared")[0].t) == 45


def test_leads_may_come_and_go_between_messages():
    body = Body(100)
    leads, monitor, events = body.leads("II", "V1", "V5"), Monitor("test"), []
    sent = [["II"], ["II", "V1"], ["V1", "V5"], ["V5"], ["II", "V1", "V5"]]
    for start_s, names in zip(range(0, 100, 20), sent, strict=True):
        events += push_leads(monitor, {x: leads[x] for x in names}, start_s, start_s + 20)
        monitor = Monitor.restore(monitor.snapshot())
    events += monitor.flush()
    assert mistakes(body.beat_times_s, events) == ([], [])
    assert None not in [e.rr_ms for e in of_type(events, "beat")[1:]]
    assert not kinds(events)


def test_leads_under_ever_new_names_do_not_pile_up():
    body = Body(60)
    leads, monitor, events = body.leads(*BOTH), Monitor("test"), []
    for t in range(0, 60, 2):
        events += push_leads(monitor, {"II": leads["II"], f"x{t}": leads["V1"]}, t, t + 2)
    assert max(len(states) for _, states in lead_news(events)) == 12
    assert mistakes(body.beat_times_s, events + monitor.flush()) == ([], [])


def test_a_lone_lead_gives_the_same_events_whatever_it_is_called():
    [samples] = Body(40, sim.Bigeminy(10, 20)).leads("II").values()
    monitor = Monitor("test")
    renamed = push_leads(monitor, {"II": samples}, 0, 20) + push_leads(monitor, {"V1": samples}, 20)
    assert renamed + monitor.flush() == run_leads({None: samples})
    assert b"signals" not in msgspec.json.encode(renamed)


@pytest.mark.parametrize(
    ("others", "cause"),
    [
        ({"V1": [0.0] * 3}, "lead 'V1' has 3 samples, and the first 4"),
        ({f"L{n}": [0.0] * 4 for n in range(12)}, "lead 'L11' is one too many"),
        ({"II": [0.0] * 4}, "lead 'II' is in both"),
        ({"": [0.0] * 4}, "needs a name"),
        ({"V1": ["a"] * 4}, "lead 'V1': it must be numbers"),
        ([[0.0] * 4], "must map"),
    ],
)
def test_bad_leads_are_refused_by_name(others, cause):
    monitor = Monitor("test")
    with pytest.raises(InputError, match=cause):
        monitor.push_ecg([0.0] * 4, t=0, fs=FS, lead="II", other_leads=others)
    assert monitor.end_t is None


@pytest.mark.parametrize("first", ["II", None])
@pytest.mark.parametrize("t", [0, 9, 9.5])
def test_a_second_lead_in_a_message_of_its_own_is_pointed_to_other_leads(first, t):
    leads, monitor = Body(20).leads(*BOTH), Monitor("test")
    push_leads(monitor, {first: leads["II"]}, 0, 10)
    before = monitor.snapshot()
    with pytest.raises(InputError, match=r"lead 'V1' overlap.*other_leads"):
        push_leads(monitor, {"V1": leads["V1"]}, t, t + 1)
    assert monitor.snapshot() == before


def test_swapped_and_repeated_messages_keep_their_leads():
    leads, monitor = Body(20).leads(*BOTH), Monitor("test")
    events = []
    for t in [*range(8), 9, 8, 8, *range(10, 20)]:
        events += push_leads(monitor, leads, t, t + 1)
        monitor = Monitor.restore(monitor.snapshot())
    assert events + monitor.flush() == run_leads(leads)


def test_st_is_measured_in_each_lead_and_raised_once():
    shifted = Body(240, sim.StShift(60, 120, 0.25)).leads("V1", "V5")
    events = run_leads(Body(240).leads("II") | shifted)
    [raised], [cleared] = alerts(events), alerts(events, state="cleared")
    assert (raised.kind, sorted(cleared.signals)) == ("st_episode", ["V1", "V5"])
    assert abs(series(events, "st_uv:II")[130]) < 30
    assert series(events, "st_uv")[130] <= series(events, "st_uv:V5")[130] < -150


def test_a_taught_cluster_holds_with_two_leads():
    leads, monitor = Body(80, sim.Pvcs(0, 80, every=4)).leads(*BOTH), Monitor("test")
    [*_, ectopic] = [
        e for e in of_type(push_leads(monitor, leads, 0, 40), "label") if e.label == "V"
    ]
    monitor.feedback("F", cluster=ectopic.cluster)
    assert {e.label for e in of_type(push_leads(monitor, leads, 40), "label")} == {"N", "F"}


@pytest.mark.parametrize(("second", "label"), [("V1", "RBBB"), ("aVL", "uncertain")])
def test_only_v1_can_tell_the_side_of_a_block(second, label):
    body = Body(30)
    leads = body.leads(*BOTH)
    offsets_s = np.arange(30 * FS)[:, None] / FS - body.beat_times_s
    late_mv = np.exp(-0.5 * ((offsets_s - 0.065) / 0.018) ** 2).sum(axis=1)
    events = run_leads({"II": leads["II"] - 0.5 * late_mv, second: leads["V1"] + 0.9 * late_mv})
    assert len(beat_times(events)) == len(body.beat_times_s)
    assert [e.label for e in of_type(events, "finding") if e.kind == "conduction"] == [label]
