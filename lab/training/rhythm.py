"""Trains the forests that tell apart the rhythms other than atrial fibrillation."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Integers, Samples
from heartwire.detectors.rhythm.features import RR_FEATURES
from heartwire.detectors.rhythm.model import LABELS
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.scoring.rhythm_reference import window_classes
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.rhythm_windows import Windows, compact, ecg_windows, rr_windows

_log = logging.getLogger(__name__)

_FOLDS = 3
_CLASSES = len(LABELS) - 1
_OTHER = LABELS.index("unknown")
_INDEX_OF = {label: LABELS.index(label) for label in LABELS if label != "AF"} | {
    "VT": _OTHER,
    "SVT": _OTHER,
}
_ROUNDS = 50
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
_EXCERPT_BEATS = 500
_OTHER_WEIGHT = 0.3


class _Examples(NamedTuple):
    person: str
    features: Samples
    classes: Integers


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    rng = np.random.default_rng(0)
    records = [r for name in ("mitdb", "svdb", "ltafdb") for r in find_records(data_dir, name)]
    from_rr = [examples for record in records for examples in _rr_examples(record, rng)]
    rng = np.random.default_rng(0)  # Afresh, so that neither form depends on the other.
    from_ecg = [
        _sample(record, ecg_windows(record), rng)
        for name in ("mitdb", "svdb")
        for lead in (0, 1)
        for record in find_records(data_dir, name, lead)
    ]

    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        return {
            form: _fit([each for each in examples if each.person in allowed])
            for form, examples in (("rr", from_rr), ("ecg", from_ecg))
        }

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


def _rr_examples(record: Record, rng: np.random.Generator) -> Iterator[_Examples]:
    _log.info("Reading %s", record.name)
    times_s = np.unique(record.reference.beat_times_s)
    yield _sample(record, rr_windows(times_s), rng)
    # People at rest seldom show the rates of sport, so also play a piece faster, and one slower.
    for stretch in (rng.uniform(0.5, 0.8), rng.uniform(1.1, 1.4)):
        first = rng.integers(max(len(times_s) - _EXCERPT_BEATS, 1))
        windows = rr_windows(times_s[first : first + _EXCERPT_BEATS], stretch=stretch)
        yield _sample(
            record, windows.select(windows.column("window.median_s") > 0.3), rng, is_real_pace=False
        )


def _sample(
    record: Record, windows: Windows, rng: np.random.Generator, *, is_real_pace: bool = True
) -> _Examples:
    if changes := record.reference.rhythm_changes:
        windows = windows.select(windows.ends_s > changes[0].time_s)
    names = window_classes(record.reference, windows.starts_s, windows.ends_s)
    classes = np.array([_INDEX_OF.get(name, _CLASSES) for name in names], np.int64)
    if not is_real_pace:  # Pacing and tachycardia are known by their rates.
        classes[np.isin(names, ["PACE", "VT", "SVT"])] = _CLASSES
    # In the middle of a steady run, timing cannot tell it from sinus tachycardia.
    is_steady = windows.column("window.decile_range") < 0.15
    is_hidden = (names == "SVT") | (windows.features.shape[1] == RR_FEATURES)
    classes[(classes == _OTHER) & is_steady & is_hidden] = _CLASSES
    chance = _MOST_PER_CLASS / np.bincount(classes)[classes]
    chosen = (classes < _CLASSES) & (rng.random(len(classes)) < chance)
    return _Examples(record.person, windows.features[chosen], classes[chosen])
