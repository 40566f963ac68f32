import math
import subprocess
import sys

import numpy as np
import pytest
from river import forest, linear_model, naive_bayes, neighbors, preprocessing

from heartwire import InputError, Monitor, RiverModel, Settings, Stage
from heartwire.detectors.state import restore, store

ESTIMATORS = {
    "bayes": naive_bayes.GaussianNB,
    "pipeline": lambda: preprocessing.StandardScaler() | linear_model.SoftmaxRegression(),
    "neighbours": neighbors.KNNClassifier,
    "mondrian": lambda: forest.AMFClassifier(2, seed=1),
    "adaptive forest": lambda: forest.ARFClassifier(2, grace_period=3, seed=1),
}


@pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)
def test_a_restore_changes_no_answer_as_examples_are_replaced_and_forgotten(make):
    random, steady, restored = np.random.default_rng(0), RiverModel(make, 12), RiverModel(make, 12)
    answers = set()
    for _ in range(50):
        x = dict(zip("ab", random.normal(size=2).astype(np.float32), strict=True))
        answer = steady.predict_proba_one(x)
        assert restored.predict_proba_one(x) == answer
        answers.add(answer.get(1))
        key = int(random.integers(40))
        for model in (steady, restored):
            model.learn_one(x, int(x["a"] > 0), key)
        saved, restored = store(restored), RiverModel(make, 12)
        restore(restored, saved)
        assert len(steady.examples) <= 12
    assert len(answers) > 10


def test_the_oldest_are_forgotten_and_a_key_replaces_its_example():
    model = RiverModel(neighbors.KNNClassifier, capacity=8)
    for number in range(9):
        model.learn_one({"x": number}, "old", key=number)
    model.learn_one({"x": 5}, "new", key=5)
    assert [key for _, _, key in model.examples] == [2, 3, 4, 6, 7, 8, 5]
    assert model.predict_proba_one({"x": 5})["new"] == 1


def test_a_feature_that_is_no_number_is_refused_and_no_estimator_is_made_for_nothing():
    model = RiverModel(lambda: pytest.fail("made"))
    with pytest.raises(InputError, match="'rr_s' is nan"):
        model.learn_one({"rr_s": math.nan}, True)
    assert model.predict_proba_one({"rr_s": 1.0}) == {}


class Foresight(Stage):
    name, features, stored = "foresight", ("slowing",), ("model", "last_s")

    def __init__(self, context):
        super().__init__(context)
        self.model, self.last_s = RiverModel(ESTIMATORS["mondrian"], 20), 0.8

    def on_beat(self, time_s, rr_s):
        if rr_s:
            self.model.learn_one({"rr_s": self.last_s}, rr_s > self.last_s)
            self.last_s, chances = rr_s, self.model.predict_proba_one({"rr_s": rr_s})
            self.context.report_features({"slowing": chances.get(True)}, rr_s)


def test_a_users_stage_keeps_one_across_a_snapshot():
    settings, rr_ms = Settings(stages=(Foresight,)), 800 + 60 * np.sin(np.arange(80.0))
    monitor = Monitor("strap", settings, only=["foresight"])
    monitor.push_rr(rr_ms[:50], t=0)
    restored, t = Monitor.restore(monitor.snapshot(), settings), monitor.end_t
    events = monitor.push_rr(rr_ms[50:], t=t)
    assert restored.push_rr(rr_ms[50:], t=t) == events
    assert len({each.values["slowing"] for each in events if each.type == "features"}) > 20


def test_it_loads_neither_numba_nor_river():
    check = "assert not {'numba', 'river'} & {*sys.modules}"
    code = f"import sys; from heartwire import RiverModel; {check}"
    subprocess.run([sys.executable, "-c", code], check=True)
