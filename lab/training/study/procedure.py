"""Runs the steps in order, each choice being made without the people it is then scored on.

Departures from the thesis: one window length, so nothing is pooled; three folds in place of ten;
LightGBM in place of AdaBoost on C4.5; and a covering subset is kept if it loses under a point,
with no t-test.
"""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from lightgbm import LGBMClassifier
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import precision_recall_fscore_support
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.naive_bayes import CategoricalNB

from heartwire.detectors.hrv.registry import FEATURE_NAMES, feature_vector
from heartwire.detectors.kernel import Integers, Samples
from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS
from heartwire.detectors.rhythm.features import WINDOW_S
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.rhythm import Confusion, accuracy_row
from heartwire.lab.scoring.rhythm_reference import window_classes
from heartwire.lab.training.study.rules import RuleList
from heartwire.lab.training.study.selection import MEASURES, covering_search, discretise, rank

_log = logging.getLogger(__name__)

_FOLDS = 3
_SHARES = (1.0, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05)
_SCREENING_SHARE = 0.3
_LEAST_SENSITIVITY, _LEAST_PREDICTIVITY = 0.4, 0.5
_TOLERATED_LOSS = 0.01
_MOST_TO_COVER = 50
_DRAWS = 1000
_RULE_SHARE = 0.008  # Of all cases, that a rule must get right. It leaves about ten rules.
_MISSING = -1e6  # Below every real value, so that a tree can set missing ones apart.


class Cases(NamedTuple):
    """One row for each window. ``classes`` index ``class_names``."""

    features: Samples
    classes: Integers
    people: NDArray[np.str_]
    feature_names: tuple[str, ...]
    class_names: tuple[str, ...]

    def rows(self, chosen: NDArray[Any]) -> "Cases":
        return self._replace(
            features=self.features[chosen], classes=self.classes[chosen], people=self.people[chosen]
        )

    def of_classes(self, names: tuple[str, ...]) -> "Cases":
        return self.rows(np.isin(np.array(self.class_names)[self.classes], names))


class Selection(NamedTuple):
    measure: str
    filtered: int
    columns: Integers


def study(data_dir: Path) -> list[Table]:
    """Run the whole procedure on the reference beats of mitdb and svdb."""
    records = [record for name in ("mitdb", "svdb") for record in find_records(data_dir, name)]
    return run(read_cases(records))


def read_cases(records: list[Record]) -> Cases:
    """Compute every feature that 15 s can hold, on consecutive windows."""
    rows, names, people = [], [], []
    for record in records:
        _log.info("Describing %s", record.name)
        times_s = np.unique(record.reference.beat_times_s)
        ends_s = np.arange(times_s[0] + WINDOW_S, times_s[-1], WINDOW_S)
        classes = window_classes(record.reference, ends_s - WINDOW_S, ends_s)
        bounds = np.searchsorted(times_s, [ends_s - WINDOW_S, ends_s], "right").T
        for name, (first, end) in zip(classes.tolist(), bounds.tolist(), strict=True):
            if name != "rare":
                rr_ms = np.round(1000 * np.diff(times_s[first - 1 : end]))
                rows.append(feature_vector(rr_ms, FEATURE_NAMES))
                names.append(name)
                people.append(record.person)
    features = np.array(rows)
    usable = np.isnan(features).mean(0) < 0.5
    class_names, indices = np.unique(names, return_inverse=True)
    return Cases(
        np.nan_to_num(features[:, usable], nan=_MISSING),
        indices,
        np.array(people),
        tuple(np.array(FEATURE_NAMES)[usable].tolist()),
        tuple(class_names.tolist()),
    )


def run(cases: Cases) -> list[Table]:
    """Score the procedure by folds of people, and then apply it to everyone."""
    confusions: dict[tuple[str, str], Confusion] = {}
    choices: list[Row] = []
    names = np.array(cases.class_names)
    for fold, (seen, unseen) in enumerate(
        GroupKFold(_FOLDS).split(cases.classes, None, cases.people)
    ):
        _log.info("Fold %d of %d", fold + 1, _FOLDS)
        strong, selection = _choose(cases.rows(seen), str(fold + 1), choices)
        for scope, kept in (("strong", strong), ("nine", RHYTHM_LABELS)):
            train, test = cases.rows(seen).of_classes(kept), cases.rows(unseen).of_classes(kept)
            for model, fit in _MODELS.items():
                fitted = fit(train.features[:, selection.columns], train.classes)
                answers = fitted.predict(test.features[:, selection.columns])
                pairs = zip(names[test.classes].tolist(), names[answers].tolist(), strict=True)
                confusions.setdefault((scope, model), Confusion()).update(pairs)
    _, selection = _choose(cases, "all", choices)
    scores = [
        {"classes": scope, "model": model, **accuracy_row(confusion, _truths(confusion))}
        for (scope, model), confusion in sorted(confusions.items())
    ]
    return [
        Table("choices", "What each fold chose", choices),
        Table("models", "On people unseen by both selection and model", scores),
        Table("rules", "Rules for the nine rhythms", _rule_rows(cases, selection.columns)),
    ]


def strong_classes(cases: Cases) -> tuple[str, ...]:
    """Step 1: return the classes that a forest finds often and reliably enough."""
    ranking = rank(cases.features, cases.classes, "information gain")
    answers = _cross_predict(_new_forest(), cases, _top(ranking, _SCREENING_SHARE))
    predictivity, sensitivity, _, _ = precision_recall_fscore_support(
        cases.classes, answers, labels=range(len(cases.class_names)), zero_division=0
    )
    is_strong = (sensitivity >= _LEAST_SENSITIVITY) & (predictivity >= _LEAST_PREDICTIVITY)
    return tuple(np.array(cases.class_names)[is_strong].tolist())


def select_features(cases: Cases) -> Selection:
    """Steps 2 and 3: filter the features, then search among the rest if they are few enough."""
    rankings = {measure: rank(cases.features, cases.classes, measure) for measure in MEASURES}
    bins = np.column_stack([discretise(column, cases.classes) for column in cases.features.T])
    binned, bayes = (
        cases._replace(features=bins.astype(np.float32)),
        CategoricalNB(min_categories=bins.max() + 1),
    )
    measure = max(
        MEASURES, key=lambda m: _accuracy(bayes, binned, _top(rankings[m], _SCREENING_SHARE))
    )
    tops = [_top(rankings[measure], share) for share in _SHARES]
    accuracies = [_accuracy(_new_forest(), cases, top) for top in tops]
    bar = accuracies[0] - _TOLERATED_LOSS
    columns = [top for top, accuracy in zip(tops, accuracies, strict=True) if accuracy >= bar][-1]
    filtered = len(columns)
    if filtered <= _MOST_TO_COVER:
        rng = np.random.default_rng(0)
        cover = covering_search(cases.features[:, columns], cases.classes, draws=_DRAWS, rng=rng)
        if _accuracy(_new_forest(), cases, columns[cover]) >= bar:
            columns = columns[cover]
    return Selection(measure, filtered, columns)


def _choose(cases: Cases, fold: str, choices: list[Row]) -> tuple[tuple[str, ...], Selection]:
    strong = strong_classes(cases)
    selection = select_features(cases.of_classes(RHYTHM_LABELS))
    choices.append(
        {
            "fold": fold,
            "strong_classes": " ".join(strong),
            "measure": selection.measure,
            "features": len(cases.feature_names),
            "filtered": selection.filtered,
            "covering": len(selection.columns),
        }
    )
    return strong, selection


def _truths(confusion: Confusion) -> set[str]:
    return {truth for truth, _ in confusion}


def _top(ranking: Integers, share: float) -> Integers:
    return ranking[: max(round(share * len(ranking)), 1)]


def _new_forest(trees: int = 20) -> Any:
    """Small by default, for the many trials that only compare."""
    return RandomForestClassifier(trees, random_state=0)


def _cross_predict(model: Any, cases: Cases, columns: Integers) -> Integers:
    features, folds = cases.features[:, columns], GroupKFold(_FOLDS)
    return np.asarray(
        cross_val_predict(model, features, cases.classes, groups=cases.people, cv=folds)
    )


def _accuracy(model: Any, cases: Cases, columns: Integers) -> float:
    return float(np.mean(_cross_predict(model, cases, columns) == cases.classes))


def _fit_rules(features: Samples, classes: Integers) -> RuleList:
    return RuleList.fit(features, classes, fewest_cases=max(round(_RULE_SHARE * len(classes)), 2))


def _fit_boosted(features: Samples, classes: Integers) -> Any:
    options = {"num_leaves": 15, "max_bin": 63, "reg_lambda": 10.0, "n_jobs": 1, "verbose": -1}
    return LGBMClassifier(n_estimators=40, learning_rate=0.15, **options).fit(features, classes)


_MODELS: dict[str, Callable[[Samples, Integers], Any]] = {
    "random forest": lambda features, classes: _new_forest(60).fit(features, classes),
    "boosted trees": _fit_boosted,
    "rule list": _fit_rules,
}


def _rule_rows(cases: Cases, columns: Integers) -> list[Row]:
    cases = cases.of_classes(RHYTHM_LABELS)
    names = [cases.feature_names[column] for column in columns]
    return [
        {
            "if": " and ".join(each.in_words(names) for each in rule.conditions) or "otherwise",
            "then": cases.class_names[rule.answer],
            "covered": rule.covered,
            "errors": rule.errors,
        }
        for rule in _fit_rules(cases.features[:, columns], cases.classes).rules
    ]
