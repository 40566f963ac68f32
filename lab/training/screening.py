"""Trains the models behind the ``heart_failure`` and ``cardiac_state`` findings.

Their inputs are logged by the very stages that use them. There are few people and many windows
of each, so every person weighs the same, and the trees split at random thresholds (Geurts, Ernst
and Wehenkel, 2006), which keeps them from learning who is who.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Samples
from heartwire.detectors.screening import cardiac_state, heart_failure
from heartwire.lab.cohorts import (
    HEART_FAILURE_DATABASES,
    STATE_OF_DATABASE,
    find_cohort,
    read_intervals,
    stream_events,
)
from heartwire.lab.held_out import untrained
from heartwire.lab.recorders import CardiacStateInputs, HeartFailureInputs, Recorder, run_recorder
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.folds import train_with_folds
from heartwire.replay.sources import RrPiece

_FOLDS = 5
_BOOSTING = {
    "trees": 200,
    "learning_rate": 0.1,
    "extra_trees": True,
    "lambda_l2": 5.0,
    "max_bin": 31,
    "min_data_in_leaf": 20,
}
_PERSON_WEIGHT = 30.0
# In the order of the states. They lift the two smaller groups to about the size of the largest.
_STATE_WEIGHTS = (1.6, 1.0, 2.4)
# A half-hour record fills one window. Started later, or played slower or faster, it gives more.
_LATE_STARTS_AND_STRETCHES = ((0, 0.9), (100, 0.95), (200, 1.05), (300, 1.1), (0, 1.15))
_VARIANT_S = 3400.0


class _Examples(NamedTuple):
    person: str
    label: int
    features: Sequence[Samples]


def train_heart_failure(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    examples = []
    for record in find_cohort(data_dir, HEART_FAILURE_DATABASES):
        is_failing = STATE_OF_DATABASE[record.database] == "heart_failure"
        windows = _logged(HeartFailureInputs, read_intervals(record))
        examples.append(_Examples(record.person, int(is_failing), windows[::2]))
    failing = sum(each.label for each in examples)
    balance = (1.0, (len(examples) - failing) / failing)
    options = {"max_depth": 5, "feature_fraction": 0.1}
    _train(heart_failure.KIND, examples, balance, options, out_dir)


def train_cardiac_state(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    examples = []
    for record in find_cohort(data_dir, STATE_OF_DATABASE):
        pieces = read_intervals(record)
        windows = _logged(CardiacStateInputs, pieces)[::3]
        for late_s, stretch in _LATE_STARTS_AND_STRETCHES:
            windows += _logged(CardiacStateInputs, list(_variant(pieces, late_s, stretch)))
        label = cardiac_state.STATES.index(STATE_OF_DATABASE[record.database])
        examples.append(_Examples(record.person, label, windows))
    options = {"objective": "multiclass", "num_class": 3, "max_depth": 2, "feature_fraction": 0.25}
    _train(cardiac_state.KIND, examples, _STATE_WEIGHTS, options, out_dir)


def _logged(recorder: type[Recorder], pieces: Sequence[RrPiece]) -> list[Samples]:
    """Run a screening stage with no trees, and return what it would have shown them."""
    no_trees = untrained(*recorder.needs)
    noted = run_recorder(recorder, lambda monitor: list(stream_events(pieces, monitor)), no_trees)
    return list(noted.rows)


def _variant(pieces: Sequence[RrPiece], late_s: float, stretch: float) -> Iterator[RrPiece]:
    for start_s, rr_ms in pieces:
        ends_s = start_s - pieces[0].start_s + np.cumsum(rr_ms) / 1000
        kept = np.flatnonzero((ends_s > late_s) & (ends_s < late_s + _VARIANT_S))
        if len(kept):
            first_s = float(ends_s[kept[0]] - rr_ms[kept[0]] / 1000)
            yield RrPiece(first_s * stretch, rr_ms[kept] * stretch)


def _train(
    model: str,
    examples: Sequence[_Examples],
    label_weights: Sequence[float],
    options: Mapping[str, Any],
    out_dir: Path,
) -> None:
    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        used = [each for each in examples if each.person in allowed and each.features]
        counts = np.array([len(each.features) for each in used])
        labels = np.repeat([each.label for each in used], counts)
        weights = _PERSON_WEIGHT * np.array(label_weights)[labels] / np.repeat(counts, counts)
        features = np.concatenate([each.features for each in used])
        return {"forest": fit_forest(features, labels, weights, **{**_BOOSTING, **options})}

    train_with_folds(model, {each.person for each in examples}, fit, out_dir, folds=_FOLDS)
