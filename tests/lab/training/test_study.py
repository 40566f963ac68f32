import numpy as np
import pytest

from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS
from heartwire.lab.training.study import procedure, selection
from heartwire.lab.training.study.rules import RuleList


def two_of_many(cases=600, columns=8):
    """Columns 2 and 5 decide among three classes; the others are noise."""
    features = np.random.default_rng(0).random((cases, columns), np.float32)
    return features, np.select([features[:, 2] > 0.75, features[:, 5] > 0.6], [2, 1], 0)


def test_the_inconsistency_of_the_thesis_example():
    bins = np.array([0] * 15 + [1] * 8 + list(range(2, 29)))[:, None]
    classes = np.array([0] * 9 + [1] * 6 + [0] * 4 + [1] * 4 + [0] * 27)
    assert selection.inconsistency(bins, classes) == pytest.approx(0.2)


def test_discretisation_cuts_where_the_class_changes_and_never_in_noise():
    features, _ = two_of_many()
    classes = np.digitize(features[:, 0], [0.3, 0.7])
    assert selection.discretise(features[:, 0], classes).tolist() == classes.tolist()
    assert selection.information_gain(features[:, 1], classes) == pytest.approx(0)
    assert selection.symmetric_uncertainty(features[:, 0], classes) == pytest.approx(1)


@pytest.mark.parametrize("measure", selection.MEASURES)
def test_every_measure_ranks_the_telling_features_first(measure):
    assert set(selection.rank(*two_of_many(), measure)[:2]) == {2, 5}


def test_the_covering_search_keeps_just_what_is_needed():
    cover = selection.covering_search(*two_of_many(), draws=100, rng=np.random.default_rng(0))
    assert cover.tolist() == [2, 5]


def test_a_rule_list_recovers_the_rule():
    features, classes = two_of_many()
    rules = RuleList.fit(features, classes, fewest_cases=30)
    assert len(rules.rules) == 3
    assert rules.rules[0].conditions[0].in_words("abcdefgh").startswith("c > 0.7")
    assert (rules.predict(features) == classes).mean() > 0.9


def test_the_procedure_drops_a_class_that_no_feature_shows(monkeypatch):
    monkeypatch.setattr(procedure, "_FOLDS", 2)
    monkeypatch.setattr(procedure, "_SHARES", (1.0, 0.4))
    monkeypatch.setattr(procedure, "_DRAWS", 30)
    features, classes = two_of_many()
    classes[::20] = 3
    people = (np.arange(len(classes)) // 50).astype(str)
    cases = procedure.Cases(
        features, classes, people, tuple("abcdefgh"), (*RHYTHM_LABELS[:3], "AFL")
    )
    choices, models, rules = procedure.run(cases)
    assert {row["strong_classes"] for row in choices.rows} == {"NSR PAC PVC"}
    assert {row["covering"] for row in choices.rows} == {2}
    assert all(row["accuracy"] > 90 for row in models.rows)
    assert rules.rows[-1]["if"] == "otherwise"
