"""Fits the forest that settles a disputed beat, on pairs of leads of which either may be spoilt."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Samples
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.weights import Weights
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import replacing, unseen_by
from heartwire.lab.recorders import fusion_log
from heartwire.lab.scoring.matching import MATCH_WINDOW_S
from heartwire.lab.training.augment import read_noises
from heartwire.lab.training.boosting import fit_forest, starting_fusion
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.lead_mishaps import LeadMishaps

# The electrode motion of nstdb is left for scoring.
_NOISES = ("nstdb/bw", "nstdb/ma")
_EXCERPT_S, _EXCERPTS = 300.0, 6
_SURELY_THE_BEAT_S = 0.1
_RECORDED_WEIGHT = 3.0
_TREES = 160

_Examples = tuple[Samples, NDArray[np.bool_], NDArray[np.float64]]


def train(data_dir: Path, out_dir: Path) -> None:
    """A first forest learns from a plain vote, and the final one from the disputes of both."""
    records = [r for name in ("mitdb", "svdb", "edb") for r in find_records(data_dir, name)]
    noises = read_noises(data_dir, *_NOISES)
    found = [(r.person, _gather(r, noises, starting_fusion(), is_final=False)) for r in records]
    first = _fit([examples for _, examples in found])
    found += [(r.person, _gather(r, noises, first, is_final=True)) for r in records]

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        return {"forest": _fit([examples for person, examples in found if person in allowed])}

    train_with_folds("fusion", {*(r.person for r in records), *_NOISES}, fit, out_dir, folds=3)


def _fit(examples: list[_Examples]) -> Forest:
    features, labels, weights = (np.concatenate(each) for each in zip(*examples, strict=True))
    return fit_forest(features, labels, weights, trees=_TREES, learning_rate=0.1)


def _gather(record: Record, noises: list[Samples], forest: Forest, *, is_final: bool) -> _Examples:
    # The detector errs less on people whom it has seen, so its held-out siblings find the beats.
    weights = replacing("fusion", Weights({"forest": forest}), unseen_by(record.origins))
    whole = [Excerpt.of(Record(record.path, lead)) for lead in (0, 1)]
    mishaps = LeadMishaps(noises, zlib.crc32(record.name.encode()) + is_final)
    pairs = [
        *(mishaps.draw(whole, _EXCERPT_S) for _ in range(_EXCERPTS if is_final else 2)),
        *[whole] * is_final,
    ]
    features, labels, says = [], [], []
    for first, second in pairs:
        monitor = Monitor("training", only=(), weights=weights)
        times_s, rows = fusion_log(monitor, first.samples_mv, second.samples_mv, first.fs)
        beats_s = np.array([-np.inf, *first.beat_times_s, np.inf])
        after = beats_s.searchsorted(times_s)
        apart_s = np.minimum(times_s - beats_s[after - 1], beats_s[after] - times_s)
        is_known = (apart_s < _SURELY_THE_BEAT_S) | (apart_s > MATCH_WINDOW_S)
        for start_s, end_s in first.unscored_s:
            is_known &= (times_s < start_s) | (times_s > end_s)
        features.append(rows[is_known])
        labels.append(apart_s[is_known] < MATCH_WINDOW_S)
        says.append(np.full(is_known.sum(), _RECORDED_WEIGHT if first is whole[0] else 1.0))
    return np.concatenate(features), np.concatenate(labels), np.concatenate(says)
