"""Trains the forests that tell apart the rhythms other than atrial fibrillation."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detectors.forest import Forest
from detectors.kernel import Integers, Samples
from detectors.rhythm.model import LABELS
from replay.corpus import Record, find_records
from replay.held_out import train_with_folds
from replay.scoring.rhythm_reference import window_classes
from replay.training.boosting import fit_forest
from replay.training.rhythm_windows import Windows, compact, rr_windows

_log = logging.getLogger(__name__)

_FOLDS = 3
_CLASSES = len(LABELS) - 1
_OTHER = LABELS.index("unknown")
_INDEX_OF = {label: LABELS.index(label) for label in LABELS if label != "AF"} | {
    "VT": _OTHER,
    "SVT": _OTHER,
}
_ROUNDS = 40
_OPTIONS = {
    "objective": "multiclass",
    "num_class": _CLASSES,
    "num_leaves": 20,
    "learning_rate": 0.2,
    "feature_fraction": 0.25,
    "lambda_l2": 50.0,
    "min_data_in_leaf": 60,
}
_MOST_PER_CLASS = 150  # Of one record, so that a day-long one cannot outweigh the others.
_OTHER_WEIGHT = 0.3


class _Examples(NamedTuple):
    person: str
    features: Samples
    classes: Integers


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    rng = np.random.default_rng(0)
    records = [r for name in ("mitdb", "svdb", "ltafdb") for r in find_records(data_dir, name)]
    from_rr = [_sample(r, rr_windows(np.unique(r.reference.beat_times_s)), rng) for r in records]

    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        return {"rr": _fit([each for each in from_rr if each.person in allowed])}

    train_with_folds("rhythm", {each.person for each in from_rr}, fit, out_dir, folds=_FOLDS)


def _fit(examples: list[_Examples]) -> Forest:
    features = np.concatenate([each.features for each in examples])
    classes = np.concatenate([each.classes for each in examples])
    # Halfway between counting every window alike and every class alike.
    counts = np.bincount(classes)
    weights = np.sqrt(counts.max() / counts[classes]) * np.where(
        classes == _OTHER, _OTHER_WEIGHT, 1
    )
    return compact(fit_forest(features, classes, weights, trees=_ROUNDS, **_OPTIONS))


def _sample(record: Record, windows: Windows, rng: np.random.Generator) -> _Examples:
    _log.info("Read %s", record.name)
    if changes := record.reference.rhythm_changes:
        windows = windows.select(windows.ends_s > changes[0].time_s)
    names = window_classes(record.reference, windows.starts_s, windows.ends_s)
    classes = np.array([_INDEX_OF.get(name, _CLASSES) for name in names], np.int64)
    chance = _MOST_PER_CLASS / np.bincount(classes)[classes]
    chosen = (classes < _CLASSES) & (rng.random(len(classes)) < chance)
    return _Examples(record.person, windows.features[chosen], classes[chosen])
