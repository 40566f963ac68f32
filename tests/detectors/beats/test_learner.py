import json
import math
import zlib
from pathlib import Path

import numpy as np
import pytest
from river import base, forest, linear_model, naive_bayes

from heartwire import InputError, Monitor, Settings
from heartwire.detectors import snapshot, state
from heartwire.detectors.beats.knowledge import KEY_UNITS
from heartwire.lab.held_out import unseen_by
from heartwire.replay import simulator as sim
from tests.stream.wearers import WEARERS

ROOT = Path(__file__).parents[3]
RELEASED = ROOT / "tests/stream/fixtures/v1"
FS = 250
SCRIPT = sim.Bigeminy(40, 170), sim.VentricularTachycardia(220, 8)
SAMPLES_MV = sim.simulate(240, fs=FS, seed=2, script=SCRIPT).samples_mv


def push(monitor, start_s, stop_s):
    return monitor.push_ecg(SAMPLES_MV[start_s * FS : stop_s * FS], t=start_s, fs=FS)


def labels(events, label=None):
    return [each for each in events if each.type == "label" and label in (None, each.label)]


def spelt(events):
    return "".join(each.label for each in labels(events))


def faults(events):
    return [each for each in events if each.type == "finding" and each.kind == "stage"]


def taught(learner=None, **options):
    """Return a monitor that has been told, at 80 s, that eight V beats were F, and its replies."""
    monitor = Monitor("taught", Settings(learner=learner), **options)
    beats = labels(push(monitor, 0, 80), "V")[-8:]
    return monitor, [event for beat in beats for event in monitor.feedback("F", t=beat.t)]


def follows_teaching(monitor):
    later = spelt(push(monitor, 80, 120))
    return (
        later.count("F") >= 20 and "V" not in later and abs(len(later) / 2 - later.count("N")) < 1
    )


def seeded_forest():
    return forest.AMFClassifier(2, seed=7)


@pytest.mark.parametrize("learner", [None, seeded_forest])
def test_no_snapshot_changes_an_event_though_the_examples_overflow(learner):
    settings = Settings(learner=learner)

    def run(restores):
        monitor, events, sizes = Monitor("full", settings, only=["labels"]), [], []
        for start_s in range(0, 240, 30):
            fresh = push(monitor, start_s, start_s + 30)
            for beat in labels(fresh) + labels(fresh)[:1]:
                fresh += monitor.feedback("F" if beat.label == "V" else beat.label, t=beat.t)
            events += fresh
            sizes.append(len(monitor.stage("labels").save()["learner"]["examples"]))
            if restores:
                monitor = Monitor.restore(monitor.snapshot(), settings)
        assert sizes != sorted(sizes)
        return events

    events = run(restores=False)
    assert not faults(events)
    assert any(not each.corrected for each in labels(events, "F"))
    assert run(restores=True) == events


def test_the_users_classifier_is_made_fed_and_asked_only_after_feedback():
    made = []

    class Watched(naive_bayes.GaussianNB):
        def __init__(self):
            super().__init__()
            made.append(self)

        def predict_proba_one(self, x):
            assert list(x) == list(KEY_UNITS)
            return {"Q": 1.0} if x["normal.likeness"] < 0 else {}

    settings = Settings(learner=Watched)
    made.clear()
    monitor = Monitor("watched", settings)
    beats = labels(push(monitor, 0, 80), "V")
    monitor = Monitor.restore(monitor.snapshot(), settings)
    assert not made
    for beat in beats[-12:]:
        monitor.feedback("F", t=beat.t)
    assert [each.class_counts["F"] for each in made] == [12]
    assert set(spelt(push(monitor, 80, 120))) == {"N", "Q"}


def test_corrections_of_other_beats_do_not_hide_a_first_ventricular_one():
    monitor = Monitor("taught")
    for beat in labels(push(monitor, 0, 39)):
        monitor.feedback("S", t=beat.t)
    untaught = spelt(push(Monitor("untaught"), 0, 240))
    assert spelt(push(monitor, 39, 240)).count("V") == untaught.count("V") > 100


SHARED = naive_bayes.GaussianNB()


@pytest.mark.parametrize(
    ("learner", "cause"),
    [
        ("river.linear_model:LinearRegression", "LinearRegression: .* river classifier, not a"),
        ("river.preprocessing:StandardScaler", "StandardScaler: it must make a river classifier"),
        ("builtins:dict", "builtins:dict: it must make a river classifier, not a dict"),
        ("river.multiclass:OneVsRestClassifier", "OneVsRestClassifier: .* with no arguments"),
        ("absent:make", "absent:make cannot be imported"),
        (SHARED, "GaussianNB: it must be a class or a function"),
        (lambda: SHARED, "<lambda>: it must make a new classifier"),
    ],
)
def test_what_makes_no_river_classifier_is_refused_by_name(learner, cause):
    with pytest.raises(InputError, match=f"^learner .*{cause}"):
        Settings(learner=learner)


def answering(answer):
    class Broken(base.Classifier):
        def learn_one(self, x, y):
            pass

        def predict_proba_one(self, x):
            return answer() if callable(answer) else answer

    return Broken


NONSENSE = lambda: 1 / 0, None, "V", {"V": math.nan}, {"V": -1}, {"V": 7}, {"V": "x"}, {True: 1.0}


@pytest.fixture(scope="module")
def untaught():
    monitor = Monitor("taught")
    push(monitor, 0, 80)
    return push(monitor, 80, 240)


# The last knows two classes only, and fails in learn_one.
@pytest.mark.parametrize("learner", [*map(answering, NONSENSE), linear_model.LogisticRegression])
def test_a_failing_learner_is_reported_once_and_the_rest_goes_on(learner, untaught):
    monitor, events = taught(learner)
    saved = monitor.snapshot()
    later = push(monitor, 80, 100)
    later += push(Monitor.restore(monitor.snapshot(), monitor.settings), 100, 240)
    [fault] = faults(events + later)
    assert fault.label == "switched_off"
    assert learner.__name__ in fault.reason
    assert [each for each in later if each != fault] == untaught
    assert any(each.type == "alert" and each.kind == "vt" for each in later)
    assert follows_teaching(Monitor.restore(saved, Settings()))


def test_a_mended_learner_gets_a_new_chance_under_a_new_version():
    answer = {"F": 2.0}
    monitor, _ = taught(learner := answering(answer))
    assert faults(push(monitor, 80, 90))
    answer["F"], learner.version = 1.0, 2
    assert "F" in spelt(push(Monitor.restore(monitor.snapshot(), monitor.settings), 90, 100))


def test_teaching_holds_nothing_of_the_weights_and_works_under_others():
    ours, _ = taught()
    theirs, _ = taught(weights=unseen_by({"mitdb/100"}))
    mine, other = (each.stage("labels").save() for each in (ours, theirs))
    assert mine["learner"] == other["learner"]
    assert np.array_equal(mine["keys"]["values"], other["keys"]["values"])
    assert follows_teaching(Monitor.restore(theirs.snapshot()))


def test_the_units_of_stored_keys_never_change():
    assert zlib.crc32(json.dumps(list(KEY_UNITS.items())[:32]).encode()) == 3501100862


def rewritten(monitor, stage, change):
    """Restore a snapshot as a release with other features would have written it."""
    saved, part = snapshot.unpack(monitor.snapshot()), monitor.stage(stage)
    change(stored := part.save())
    saved.stages[stage] = part.version, state.encode(stored)
    return Monitor.restore(snapshot.pack(saved))


def shuffle(table, examples):
    """Reverse the features, and put one that is gone in place of the last."""
    names = ["gone", *table["names"][-2::-1]]
    examples[:] = [
        [{name: v.get(name, 50.0) for name in names} if isinstance(v, dict) else v for v in example]
        for example in examples
    ]
    table |= {"names": names, "values": table["values"][:, ::-1]}


def test_taught_and_stored_beats_outlive_added_removed_and_reordered_features():
    monitor, [corrected, *_] = taught()
    restored = rewritten(monitor, "labels", lambda s: shuffle(s["keys"], s["learner"]["examples"]))
    before, after = (each.stage("labels").save()["keys"]["values"] for each in (monitor, restored))
    assert np.array_equal(before[:, :-1], after[:, :-1])
    assert not after[:, -1].any()
    assert restored.feedback("F", t=restored.similar_beats(corrected.t, count=20)[-1].t)
    assert follows_teaching(restored)


def test_rhythm_corrections_outlive_them_too():
    wearer, monitor = WEARERS["taught-rhythm"], Monitor("taught")
    windows = [each for each in wearer.push(monitor, 1400, 1800) if each.type == "rhythm"]
    monitor.feedback("PACE", t=windows[-1].t)

    def change(stored):
        shuffle(stored["corrections"]["sketches"], stored["corrections"]["examples"])

    restored = rewritten(monitor, "rhythm", change)
    for window in windows[-4:-1]:
        restored.feedback("PACE", t=window.t)
    assert {each.label for each in wearer.carry_on(restored) if each.type == "rhythm"} == {"PACE"}


@pytest.mark.parametrize("name", ["taught-beats", "taught-cluster", "taught-rhythm"])
def test_what_the_released_version_was_taught_carries_over(name):
    said = json.loads((RELEASED / "wearers.json").read_text())[name]
    monitor = Monitor.restore((RELEASED / f"{name}.snapshot").read_bytes())
    later = WEARERS[name].carry_on(Monitor.restore(monitor.snapshot()))
    assert not faults(later + monitor.flush())
    # Other weights may tip a close call.
    assert sum(a != b for a, b in zip(spelt(later), said["later_labels"], strict=True)) <= 2
    if name == "taught-rhythm":
        assert [each.label for each in later if each.type == "rhythm"] == said[
            "later_rhythms"
        ].split()


def test_beats_stored_by_the_released_version_can_be_searched_and_corrected_again():
    wearer = WEARERS["taught-beats"]
    beats = labels(wearer.push(Monitor("again"), 0, wearer.saved_s), "V")[-12:]
    monitor = Monitor.restore((RELEASED / "taught-beats.snapshot").read_bytes())
    assert {each.label for each in monitor.similar_beats(beats[-1].t, count=20)} == {"V", "F"}
    for beat in beats:
        assert spelt(monitor.feedback("V", t=beat.t)) == "V"
    assert set(spelt(wearer.carry_on(monitor))) == {"N", "V"}


def test_the_example_follows_its_teaching():
    assert follows_teaching(taught("examples.learner:make_estimator")[0])
