"""The pulse: alone, and beside an ECG."""

import numpy as np
import pytest

from heartwire import AlertKind, InputError, Monitor, Stage
from heartwire.lab.pulses import match_pulses
from heartwire.replay import simulator as sim
from tests.detectors.signals.support import FS, PULSE_FS, Body, kinds, run_together, series
from tests.detectors.support import alerts, beat_times, of_type

RANDOM = np.random.default_rng(0)
NONSENSE = {
    "white": RANDOM.normal(size=90 * PULSE_FS),
    "wander": RANDOM.normal(size=90 * PULSE_FS).cumsum(),
    "constant": np.full(90 * PULSE_FS, 7.0),
    "missing": np.full(90 * PULSE_FS, np.nan),
    "huge": RANDOM.choice([1e300, -np.inf, 1e8, 0.0], 90 * PULSE_FS),
}


def of_ecg(events):
    return [(e.kind, e.state, e.at) for e in of_type(events, "alert") if e.signals != ("ppg",)]


@pytest.mark.parametrize(("fs", "gain"), [(25, 1), (64, -1), (128, 1e-4), (1000, 300)])
def test_beats_rate_and_hrv_at_any_rate_gain_and_polarity(fs, gain):
    body, monitor = Body(90), Monitor("test")
    events = monitor.push_ppg(gain * body.pulse(fs), t=0, fs=fs) + monitor.flush()
    tally, _ = match_pulses(body.beat_times_s, beat_times(events))
    assert tally.false <= 2
    assert tally.missed <= 6
    rr_ms = 1000 * np.diff(body.beat_times_s)
    assert series(events, "hr_bpm")[80] == pytest.approx(60_000 / rr_ms.mean(), abs=2)
    assert series(events, "sdnn_ms")[90] == pytest.approx(rr_ms.std(), rel=0.2)
    assert of_type(events, "quality")[-1].state == "good"
    assert {e.signals for e in events} == {("ppg",)}
    assert not kinds(events)


@pytest.mark.parametrize(
    ("episode", "raised"),
    [
        (sim.Sinus(20, 60, bpm=150), ["tachycardia"]),
        (sim.Sinus(20, 60, bpm=40), ["bradycardia"]),
        (sim.AtrialFibrillation(20, 130, bpm=80), ["af"]),
    ],
)
def test_alone_it_raises_rate_alerts_and_af(episode, raised):
    assert kinds(run_together(pulse=Body(150, episode).pulse())) == raised


def test_no_af_from_a_wrist_that_moves():
    body = Body(150, sim.AtrialFibrillation(0, 150, bpm=80), sim.Steps(0, 150, peak_g=0.1))
    assert "af" not in kinds(run_together(pulse=body.pulse(), motion=body.motion()))


class Alarmist(Stage):
    name, raises = "alarmist", (AlertKind("doom", "high"),)

    def on_second(self, now_s):
        self.context.episodes("doom").start(now_s, "always")


def test_alone_it_raises_nothing_of_high_priority():
    pulse = Body(90, sim.VentricularTachycardia(20, 15), sim.Pause(50, 35)).pulse()
    raised = alerts(run_together(pulse=pulse, stages=(Alarmist,)))
    assert "poor_signal" in {each.kind for each in raised}
    assert "high" not in {each.priority for each in raised}


@pytest.mark.parametrize("name", NONSENSE)
def test_nonsense_alone_gives_a_technical_alert_and_no_rate(name):
    events = run_together(pulse=NONSENSE[name])
    assert set(kinds(events)) in ({"poor_signal"}, {"signal_lost"})
    assert sum(bpm is not None for bpm in series(events, "hr_bpm").values()) <= 9


@pytest.fixture(scope="module")
def stricken():
    body = Body(90, sim.VentricularTachycardia(45, 8), sim.Pause(80, 9))
    alone = of_ecg(run_together(body.leads("II")))
    assert {"vt", "asystole"} <= {kind for kind, *_ in alone}
    return body, alone


@pytest.mark.parametrize("late_s", [0, 3, 40, -3, -40, -100])
def test_a_late_or_early_pulse_changes_no_alert_of_a_clean_ecg(stricken, late_s):
    body, alone = stricken
    assert (
        of_ecg(run_together(body.leads("II"), body.pulse(), body.motion(), late_s=late_s)) == alone
    )


@pytest.mark.parametrize("name", [*NONSENSE, "another person's"])
def test_nor_does_nonsense(stricken, name):
    body, alone = stricken
    pulse = NONSENSE.get(name, Body(90, seed=2).pulse())
    motion = np.resize(pulse, (3, 90 * 25))
    events = run_together(body.leads("II"), pulse, motion)
    assert of_ecg(events) == alone
    assert len(of_type(events, "alert")) == len(alone)


def test_a_pulse_that_goes_on_turns_an_asystole_into_a_lost_signal():
    leads, pulse = Body(90, sim.Pause(60, 20)).leads("II"), Body(90).pulse()
    assert "asystole" in kinds(run_together(leads))
    events = run_together(leads, pulse)
    [lost] = alerts(events)
    assert (lost.kind, "pulse goes on" in lost.reason) == ("signal_lost", True)
    assert lost.strip.ppg.samples


@pytest.mark.parametrize("is_sent", [True, False], ids=["missing samples", "no messages"])
def test_the_pulse_keeps_the_rate_going_and_alerts_while_the_ecg_is_lost(is_sent):
    body = Body(90, sim.LostContact(30, 60), sim.Sinus(45, 45, bpm=150))
    leads = {"II": body.leads("II")["II"][: None if is_sent else 30 * FS]}
    events = run_together(leads, body.pulse())
    rates = [e for e in of_type(events, "features") if "hr_bpm" in e.values and e.t > 10]
    rates.sort(key=lambda e: e.t)
    assert all(e.values["hr_bpm"] for e in rates if e.t > 32)
    assert max(np.diff([e.t for e in rates])) <= 4
    assert all((e.signals == ("ppg",)) == (e.t > 30) for e in rates if e.t != 30)
    assert [e.signals for e in alerts(events, "tachycardia")] == [("ppg",)]
    assert events[-1].alerts["tachycardia"] == 1
    assert beat_times(events).max() < 30


def test_an_alert_passes_to_an_ecg_that_joins_and_is_never_up_twice():
    body, monitor = Body(80, sim.Sinus(0, 80, bpm=150)), Monitor("test")
    [ecg], pulse, events = body.leads("II").values(), body.pulse(), []
    for t in range(80):
        events += monitor.push_ppg(pulse[t * PULSE_FS :][:PULSE_FS], t=t, fs=PULSE_FS)
        if t >= 40:
            events += monitor.push_ecg(ecg[t * FS :][:FS], t=t, fs=FS)
    steps = [(e.state, e.signals == ("ppg",)) for e in of_type(events, "alert")]
    assert steps == [("raised", True), ("cleared", True), ("raised", False)]
    assert (monitor.leading_signal, monitor.summary().alerts) == ("ecg", {"tachycardia": 2})


def test_every_signal_carries_on_exactly_across_a_restore():
    script = sim.Steps(15, 25), sim.LostContact(45, 20), sim.Sinus(40, 30, bpm=150)
    body = Body(80, *script, sim.Noise(25, 10, 0.8, lead="V1"))
    signals = body.leads("II", "V1"), body.pulse(), body.motion()
    events = run_together(*signals, profile="daily")
    assert run_together(*signals, restore_s=range(0, 80, 3), profile="daily") == events
    assert len({e.id for e in events}) == len(events)


def test_a_pulse_too_slowly_sampled_is_refused():
    with pytest.raises(InputError, match="from 20 to"):
        Monitor("test").push_ppg([1, 2], t=0, fs=10)
