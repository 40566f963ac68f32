from collections import Counter

import pytest

from heartwire.detectors.errors import InputError
from heartwire.detectors.monitor import Monitor
from heartwire.replay import simulator as sim
from tests.detectors.rhythm.support import intervals_ms
from tests.detectors.support import of_type, run_ecg, run_rr

SCRIPTS = {
    "NSR": (),
    "PAC": (sim.Pacs(0, 999, every=7),),
    "PVC": (sim.Pvcs(0, 999, every=8),),
    "VBI": (sim.Bigeminy(0, 999),),
    "VTR": (sim.Pvcs(0, 999, every=3),),
    "AF": (sim.AtrialFibrillation(0, 999, bpm=100),),
}


def labels(events):
    return [event.label for event in of_type(events, "rhythm")]


def share(label, events):
    return Counter(labels(events))[label] / len(labels(events))


@pytest.mark.parametrize("label", SCRIPTS)
def test_a_simulated_rhythm_is_named_from_intervals(label):
    assert share(label, run_rr(intervals_ms(120, *SCRIPTS[label]))) >= 0.8


@pytest.mark.parametrize("label", SCRIPTS)
def test_a_simulated_rhythm_is_named_from_ecg(label):
    ecg = sim.simulate(90, seed=2, script=SCRIPTS[label])
    assert share(label, run_ecg(ecg.samples_mv)) >= 0.8


@pytest.mark.parametrize("bpm", [40, 150])
def test_slow_and_fast_sinus_rhythm_is_sinus_rhythm(bpm):
    assert share("NSR", run_rr(intervals_ms(120, sim.Sinus(0, 999, bpm=bpm)))) >= 0.8


def test_ventricular_tachycardia_is_not_forced_into_one_of_the_nine():
    ecg = sim.simulate(90, seed=2, script=[sim.VentricularTachycardia(40, 20)])
    during = [e for e in of_type(run_ecg(ecg.samples_mv), "rhythm") if 50 <= e.t <= 65]
    assert labels(during) == ["unknown"] * 4


def test_windows_hop_by_five_seconds_and_the_last_ends_with_the_input():
    windows = of_type(run_rr([700] * 40), "rhythm")
    assert [(event.t, event.window_s) for event in windows] == [(t, 15) for t in (15, 20, 25, 28)]
    assert [event.at for event in windows] == [15.4, 20.3, 25.2, 28]


@pytest.mark.parametrize("duration_s", [9, 30])
@pytest.mark.parametrize("label", ["NSR", "AF"])
def test_a_short_strip_gets_a_verdict(label, duration_s):
    monitor = Monitor("strip")
    ecg = sim.simulate(duration_s, fs=300, seed=4, script=SCRIPTS[label])
    monitor.push_ecg(ecg.samples_mv, t=0, fs=300)
    monitor.flush()
    assert monitor.summary().rhythm == label


@pytest.mark.parametrize("rr_ms", [[], [800] * 3, [9000] * 10])
def test_too_few_beats_give_no_verdict(rr_ms):
    monitor = Monitor("few")
    events = monitor.push_rr(rr_ms, t=0) + monitor.flush()
    assert set(labels(events)) <= {"unknown"}
    assert (monitor.summary().rhythm, monitor.summary().af_burden_pct) == ("unknown", None)


def test_a_long_gap_is_passed_over_and_not_judged():
    monitor = Monitor("gap")
    monitor.push_rr([800] * 40, t=0)
    windows = of_type(monitor.push_rr([800] * 25, t=3600.1), "rhythm")
    assert [event.t for event in windows] == [3600, 3605, 3610, 3615, 3620]
    assert labels(windows)[:2] == ["unknown"] * 2
    assert "unknown" not in labels(windows)[2:]


class TestFeedback:
    RR_MS = intervals_ms(300, sim.Bigeminy(0, 120), sim.Bigeminy(200, 100))

    def corrected(self):
        monitor = Monitor("reviewed")
        window = of_type(monitor.push_rr(self.RR_MS[:70], t=1000), "rhythm")[-2]
        assert window.label == "VBI"
        assert monitor.feedback("ABI", t=window.t) == []
        return monitor, window

    def rest(self, monitor):
        return of_type(monitor.push_rr(self.RR_MS[70:], t=monitor.end_t), "rhythm")

    def test_similar_windows_follow_one_correction_and_others_do_not(self):
        windows = self.rest(self.corrected()[0])
        assert share("ABI", [w for w in windows if w.t < 1115 or w.t > 1220]) >= 0.9
        assert share("NSR", [w for w in windows if 1140 < w.t < 1195]) == 1

    def test_a_second_opinion_on_a_window_replaces_the_first(self):
        monitor, window = self.corrected()
        monitor.feedback("VBI", t=window.t)
        assert "ABI" not in labels(self.rest(monitor))

    def test_what_was_learnt_survives_a_snapshot(self):
        monitor, _ = self.corrected()
        assert self.rest(Monitor.restore(monitor.snapshot())) == self.rest(monitor)

    @pytest.mark.parametrize(
        ("label", "where", "cause"),
        [
            ("ABI", {"t": 5000}, "no rhythm window"),
            ("ABI", {"t": 900}, "no rhythm window"),
            ("ABI", {"t": float("nan")}, "no rhythm window"),
            ("ABI", {"cluster": 0}, "needs the time"),
            ("unknown", {"t": 1030}, "label must be one of"),
        ],
    )
    def test_bad_feedback_names_its_cause_and_changes_nothing(self, label, where, cause):
        monitor, _ = self.corrected()
        before = monitor.snapshot()
        with pytest.raises(InputError, match=cause):
            monitor.feedback(label, **where)
        assert monitor.snapshot() == before

    def test_a_stream_with_no_input_has_no_window(self):
        with pytest.raises(InputError, match="no rhythm windows"):
            Monitor("new").feedback("AF", t=0)
