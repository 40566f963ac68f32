"""Users' own stages and detectors."""

import sys

import msgspec
import numpy as np
import pytest

from heartwire import AlertKind, FindingKind, InputError, Monitor, Settings, Stage, check_stages
from heartwire.detectors import snapshot
from heartwire.detectors.events import AnyEvent
from heartwire.detectors.warm_up import try_plugins
from heartwire.replay import simulator as sim
from heartwire.stream.config import load_settings
from tests.detectors.plugins import Heights, LongCycle, Threshold
from tests.detectors.support import alerts, faults, mistakes, of_type, run_ecg, run_rr

PACKAGE = "tests.detectors.plugins"
SLOW_THEN_FAST_MS = [800] * 10 + [1100] * 10 + [400] * 75


def stage(base=Stage, **members):
    return type("Mine", (base,), {"name": "mine"} | members)


def fail(*arguments):
    raise ValueError("0.125 mV")


def test_a_stage_named_in_the_settings_raises_its_own_alert(tmp_path):
    (path := tmp_path / "settings.toml").write_text(f'stages = ["{PACKAGE}:LongCycle"]')
    monitor = Monitor("bed-4", load_settings(path))
    events = monitor.push_rr(SLOW_THEN_FAST_MS, t=100)
    [alert] = alerts(events, "long_cycle")
    assert (alert.priority, alert.t, list(alert.values)) == ("medium", 109.1, ["rr_s"])
    assert alert.strip.rr_ms[-1] == 1100
    assert msgspec.json.decode(msgspec.json.encode(events), type=list[AnyEvent]) == events
    assert monitor.summary().alerts == {"long_cycle": 1, "tachycardia": 1}


def test_its_alert_can_be_off_and_its_stage_be_for_some_streams():
    assert not alerts(run_rr([1100] * 9, stages=(LongCycle,), alerts_off=("long_cycle",)))
    settings = Settings(overrides=({"streams": "bed-*", "stages": [LongCycle]},))
    raised = [
        alerts(Monitor(name, settings).push_rr([1100] * 3, t=0)) for name in ("bed-4", "run-7")
    ]
    assert [len(each) for each in raised] == [1, 0]


def test_a_stage_reads_the_filtered_signal_and_is_left_out_without_one():
    events = run_ecg(sim.simulate(20, seed=1).samples_mv, stages=(Heights,))
    heights_mv = [
        e.values["height_mv"] for e in of_type(events, "features") if "height_mv" in e.values
    ]
    assert 0.5 < np.median(heights_mv[1:-1]) < 2.5
    assert of_type(events, "finding")[-1].kind == "tallest"
    assert run_rr([800] * 20, stages=(Heights,)) == run_rr([800] * 20)


def test_the_order_follows_from_the_needs():
    heard = []
    members = {"on_end": lambda self, now_s: heard.append(self.name)}
    stages = (stage(name="c", needs=("b",), **members), stage(name="b", uses=("a",), **members))
    run_rr([800], stages=(*stages, stage(name="a", **members)))
    assert heard == ["a", "b", "c"]


@pytest.mark.parametrize("name", ["af", "frequent_pvc", "bradycardia", "st", "rhythm"])
def test_only_leaves_out_nothing_that_bears_on_a_stage(name):
    script = (
        sim.Pause(20, 12),
        sim.Bigeminy(50, 40),
        sim.Noise(95, 8),
        sim.AtrialFibrillation(100, 80),
    )
    samples_mv = sim.simulate(180, seed=2, script=script).samples_mv
    whole, part = run_ecg(samples_mv), Monitor("test", only=[name])
    events = part.push_ecg(samples_mv, t=0, fs=250) + part.flush()
    assert len(events) < len(whole)
    assert [e for e in events if f"/{name}/" in e.id] == [e for e in whole if f"/{name}/" in e.id]


def test_only_refuses_an_unknown_name():
    with pytest.raises(InputError, match="there is no stage 'qt'"):
        Monitor("test", only=["qt"])


@pytest.mark.parametrize(
    "members",
    [
        {"__init__": fail},
        {"on_second": fail},
        {"on_signal_back": lambda self, now_s: sys.exit(1)},
        {"on_second": lambda self, now_s: self.context.episodes("tachycardia")},
        {"on_second": lambda self, now_s: self.context.need("rhythm")},
        {"on_second": lambda self, now_s: self.context.signal(0, 1)},
        {"on_second": lambda self, now_s: self.context.report_features({"hr_bpm": 1}, 1)},
        {"on_second": lambda self, now_s: self.context.report_finding("conduction", "LBBB")},
        {
            "raises": (AlertKind("odd", clean_s=1),),
            "on_second": lambda self, now_s: self.context.episodes("odd").start(np.nan, ""),
        },
    ],
)
def test_a_stage_that_raises_is_switched_off_and_the_built_in_alerts_go_on(members, caplog):
    events = run_rr(SLOW_THEN_FAST_MS, stages=(stage(**members),))
    [fault] = faults(events)
    assert fault.label == "switched_off"
    assert fault.reason.startswith("mine is switched off")
    assert [each for each in events if each is not fault] == run_rr(SLOW_THEN_FAST_MS)
    assert "mine is switched off" in caplog.text
    assert "0.125 mV" not in fault.reason


def test_it_takes_its_alert_and_its_dependants_along_until_it_has_a_new_version():
    def fail_late(self, now_s):
        assert now_s < 12

    failing = stage(LongCycle, on_second=fail_late)
    dependant = stage(name="next", needs=("mine",), features=("n",))
    dependant.on_second = lambda self, now_s: self.context.report_features({"n": 1}, 1)
    monitor = Monitor("bed-4", settings := Settings(stages=(failing, dependant)))
    events = monitor.push_rr([1100] * 20, t=0)
    assert [each.reason.split()[0] for each in faults(events)] == ["mine", "next"]
    assert [each.t for each in alerts(events, "long_cycle", "cleared")] == [12]

    def speakers(settings):
        events = Monitor.restore(monitor.snapshot(), settings).push_rr([1100] * 3, t=22)
        return {each.id.split("/")[1] for each in events} - {"beat", "hr", "rhythm"}

    assert not speakers(settings)
    assert speakers(Settings(stages=(stage(LongCycle, version=2), dependant))) == {
        "long_cycle",
        "next.features",
    }


def test_an_open_alert_outlives_a_restore_and_is_cleared_if_its_stage_is_gone():
    monitor = Monitor("bed-4", settings := Settings(stages=(LongCycle,)))
    [raised] = alerts(monitor.push_rr([1100] * 5, t=0))
    for new, reason in (
        (settings, "a short cycle"),
        (Settings(), "its stage is no longer running"),
    ):
        [cleared] = of_type(
            Monitor.restore(monitor.snapshot(), new).push_rr([1100, 700], t=5.5), "alert"
        )
        assert (cleared.episode, cleared.priority, cleared.reason) == (
            raised.episode,
            "medium",
            reason,
        )


@pytest.mark.parametrize(
    "value", [object(), np.random.default_rng(0).random(50_000)], ids=["object", "large"]
)
def test_a_state_that_cannot_be_stored_costs_its_stage_alone(value):
    settings = Settings(stages=(stage(stored=("value",), value=value),))
    monitor = Monitor("bed-4", settings)
    monitor.push_rr([400] * 75, t=0)
    events = Monitor.restore(monitor.snapshot(), settings).flush()
    assert [each.label for each in faults(events)] == ["restarted"]
    assert alerts(events, "tachycardia", "cleared")
    with pytest.raises(InputError, match=r"mine .*(cannot hold a object|200,000 bytes)"):
        try_plugins(settings)


@pytest.mark.parametrize(
    "named",
    [
        {"stages": ["trap:Mine"]},
        {"detector": "trap:Mine"},
        {"learner": "trap:make"},
        {"weights_dir": "nowhere"},
        {"overrides": [{"streams": "*", "stages": ["trap:Mine"]}]},
    ],
)
def test_no_code_is_imported_because_a_snapshot_names_it(named, tmp_path, monkeypatch):
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    monitor = Monitor("bed-4")
    monitor.push_ecg(np.zeros(10), t=0, fs=250)
    saved = snapshot.unpack(monitor.snapshot())
    saved.settings |= named
    saved.stages["trap:Mine"], saved.only = (1, b""), ("trap:Mine",)
    assert Monitor.restore(snapshot.pack(saved)).settings == Settings()
    assert not (tmp_path / "sprung").exists()


def test_a_restore_without_settings_says_what_it_left_out():
    settings = Settings(stages=(LongCycle,), detector=Threshold, alerts_off=("long_cycle", "af"))
    monitor = Monitor("bed-4", settings)
    monitor.push_ecg(np.zeros(10), t=0, fs=250)
    monitor = Monitor.restore(monitor.snapshot())
    assert monitor.settings == Settings(alerts_off=("af",))
    assert [each.reason.split(" is ")[0] for each in faults(monitor.flush())] == [
        f"detector = {PACKAGE}:Threshold",
        f"stages = {PACKAGE}:LongCycle",
    ]


async def waits(self, now_s):
    pass


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ("no_such_package:Mine", "no_such_package:Mine cannot be imported"),
        (f"{PACKAGE}:Absent", "Absent cannot be imported"),
        ("Couplets", "'Couplets' must be written as package:name"),
        (f"{PACKAGE}:NOT_A_CLASS", "NOT_A_CLASS: it must be a subclass of heartwire.Stage"),
        (Stage, "needs a name"),
        (stage(name="a/b"), "needs a name"),
        (stage(name="rhythm"), "the name 'rhythm' is taken"),
        (stage(version="1"), "version"),
        (stage(stored="run"), "stored must be a tuple"),
        (stage(needs="labels"), "needs must be a tuple of str"),
        (stage(needs=("lables",)), "stage 'mine' needs 'lables'; there are ecg, ppg, qrs"),
        (stage(needs=("mine",)), "mine needs mine"),
        (stage(raises=AlertKind("odd")), "raises must be a tuple of AlertKind"),
        (stage(raises=(AlertKind("odd", "urgent"),)), "priority of 'odd'"),
        (stage(raises=(AlertKind("no_data"),)), "alert kind 'no_data' is taken"),
        (stage(raises=(AlertKind("odd", absorbs=("vf",)),)), "may only absorb"),
        (stage(features=("hr_bpm",)), "feature 'hr_bpm' is taken"),
        (stage(findings=(FindingKind("beat"),)), "finding 'beat' is taken"),
        (stage(on_labeled_beat=fail), "on_labeled_beat would never be called"),
        (stage(on_beat=lambda self, beat: None), r"takes \(self, time_s, rr_s\)"),
        (stage(on_second=waits), "plain method"),
        (stage(__init__=lambda self: None), r"must take \(self, context\)"),
    ],
)
def test_a_malformed_stage_is_refused_by_name(reference, cause):
    with pytest.raises(InputError, match=cause):
        Settings(stages=(reference,))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"stages": f"{PACKAGE}:LongCycle"}, "stages must be a list"),
        ({"detector": "pan"}, "perception, morse or package:Class, not 'pan'"),
        ({"detector": None}, "subclass of heartwire.QrsDetector"),
        ({"detector": LongCycle}, "subclass of heartwire.QrsDetector"),
        ({"detector": stage(Threshold.__base__)}, "must define detect"),
        ({"detector": stage(Threshold, name="morse")}, "'morse' is taken"),
        ({"detector": stage(Threshold, name="rhythm")}, "'rhythm' is taken"),
        ({"overrides": ({"streams": "*", "stages": ["no_such:Mine"]},)}, "no_such:Mine"),
    ],
)
def test_other_malformed_plugins(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**values)


def test_a_detector_of_ones_own_finds_the_beats():
    signal = sim.simulate(30, seed=1)
    events = run_ecg(signal.samples_mv, detector=f"{PACKAGE}:Threshold")
    assert mistakes(signal.beat_times_s, events) == ([], [])
    assert events != run_ecg(signal.samples_mv)
    assert {each.label for each in of_type(events, "label")} == {"N"}


@pytest.mark.parametrize(
    "members",
    [
        {"__init__": fail},
        {"detect": fail},
        {"detect": lambda self, ecg, start: None},
        {"detect": lambda self, ecg, start: [(np.nan, start)]},
        {"detect": lambda self, ecg, start: [(ecg.count + 1e6, ecg.count + 1e6)]},
    ],
)
def test_the_built_in_detector_takes_over_from_one_that_fails(members):
    signal, settings = sim.simulate(30, seed=1), Settings(detector=stage(Threshold, **members))
    monitor = Monitor("bed-4", settings)
    events = monitor.push_ecg(signal.samples_mv[:4000], t=0, fs=250)
    monitor = Monitor.restore(monitor.snapshot(), settings)
    events += monitor.push_ecg(signal.samples_mv[4000:], t=16, fs=250) + monitor.flush()
    assert {each.label for each in faults(events)} == {"switched_off"}
    assert mistakes(signal.beat_times_s, events) == ([], [])


def test_sound_plugins_pass_the_battery():
    check_stages(LongCycle, Heights, settings=Settings(detector=Threshold))


def count_beats(self, time_s, rr_s):
    self.beats += 1
    self.context.report_features({"beats": self.beats}, 1, name=f"count{time_s}")


def peek(self, now_s):
    self.context.report_features({"beats": self.context.all_leads.main.ecg.count}, 1)


def twice(self, now_s):
    for _ in range(2):
        self.context.report_features({"beats": 1}, 1)


@pytest.mark.parametrize(
    ("members", "promise"),
    [
        ({"on_beat": count_beats, "beats": 0}, "a restore"),
        ({"on_second": peek}, "other chunks"),
        ({"on_second": twice}, "two events have the id"),
        ({"on_end": fail}, "mine is switched off"),
    ],
)
def test_the_battery_names_the_broken_promise(members, promise):
    with pytest.raises(AssertionError, match=promise):
        check_stages(stage(features=("beats",), **members))
