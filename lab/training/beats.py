"""Trains the population beat classifier, and the tree that judges pairs of beats."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.beats.features import (
    COMPENSATION_FEATURE,
    EARLINESS_FEATURE,
    FEATURES,
    NORMAL_LIKENESS_FEATURE,
    PAIR_FEATURES,
    PREMATURE_FEATURE,
)
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Integers, Samples
from heartwire.lab.corpus import DS2, Record, find_records
from heartwire.lab.held_out import untrained
from heartwire.lab.recorders import BeatInputs, run_recorder
from heartwire.lab.scoring.matching import match_beats
from heartwire.lab.training.augment import Augmenter
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.folds import split_people, train_with_folds
from heartwire.lab.training.prematurity import fit_prematurity, gather_timing
from heartwire.replay.sources import open_source

_log = logging.getLogger(__name__)

_TREES = 100
_FOLDS = 4
_EXCERPTS = 7
_EXCERPT_S = 120.0
_SINUS_DRAWS, _SINUS_S = 2, 90.0
_BEATS_PER_KIND = 250
# Added to the scores of N, S, V, F and Q; chosen by cross-validation on DS1 and svdb.
_CLASS_BIAS = (0.0, 0.9, 0.6, 0.0, 0.0)
_PAIR_SHARE = 0.4  # A leaf with more arrhythmic pairs than this calls them all so.
FALSE_BEAT = -1


@dataclass(frozen=True)
class Examples:
    """Beats of one person, and how much each counts."""

    person: str
    features: Samples
    labels: Integers
    weights: Floats
    pair_features: Samples
    pair_is_arrhythmic: NDArray[np.bool_]


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights and the held-out ones, of which the first leaves out DS2."""
    timing = list(gather_timing(data_dir))
    timed_people = frozenset(person for person, _ in timing)
    examples = list(gather_examples(data_dir))
    people = {each.person for each in examples}
    ds2_people = frozenset(Record(data_dir / "mitdb" / name).person for name in DS2)

    @cache
    def prematurity(allowed: frozenset[str]) -> Forest:
        return fit_prematurity([each for person, each in timing if person in allowed])

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        chosen = [each for each in examples if each.person in allowed]
        return fit_classifier(chosen, prematurity(allowed & timed_people))

    folds = [ds2_people, *split_people(people - ds2_people, _FOLDS)]
    # Of the people who lend only their timing, these alone are ever streamed as ECG.
    folds.append(frozenset(person for person in timed_people if person.startswith("ltstdb/")))
    train_with_folds("beats", people | timed_people, fit, out_dir, folds=folds)


def gather_examples(data_dir: Path) -> Iterator[Examples]:
    """Stream both leads of every record, and altered excerpts of them, through the monitor."""
    noises = [open_source(data_dir / "nstdb" / name).read_all() for name in ("bw", "ma")]
    for database in ("mitdb", "svdb", "edb"):
        _log.info("Describing the beats of %s", database)
        for lead, weight in ((0, 1.0), (1, 0.4)):
            for seed, record in enumerate(find_records(data_dir, database, lead)):
                yield from examples_of(record, weight, Augmenter(noises, seed + 1000 * lead))


def examples_of(record: Record, weight: float, augmenter: Augmenter) -> Iterator[Examples]:
    whole = Excerpt.of(record)
    yield _examples(
        record.person, whole, weight, teaches_pairs=(record.database, record.lead) == ("mitdb", 0)
    )
    for _ in range(_EXCERPTS if record.lead == 0 else 1):
        excerpt = augmenter.draw_rhythm(whole, _EXCERPT_S)
        yield _examples(record.person, excerpt, 0.3 * weight, teaches_pairs=False)
    for _ in range(_SINUS_DRAWS if record.lead == 0 else 0):
        for excerpt in augmenter.draw_sinus(whole, _SINUS_S):
            yield _examples(record.person, excerpt, 0.5 * weight, teaches_pairs=False)


def describe_beats(excerpt: Excerpt) -> tuple[Samples, Integers]:
    """Return each detected beat's features, and its class or `FALSE_BEAT`."""
    noted = run_recorder(BeatInputs, excerpt.stream_through, untrained("beats"))
    times_s = np.array(noted.times_s)
    references, detections = match_beats(excerpt.beat_times_s, times_s)
    labels = np.full(len(times_s), FALSE_BEAT)
    labels[detections] = [BEAT_LABELS.index(label) for label in excerpt.beat_labels[references]]
    scored = np.ones(len(times_s), bool)
    for start_s, end_s in excerpt.unscored_s:
        scored &= (times_s < start_s) | (times_s > end_s)
    features = np.array(noted.rows, np.float32).reshape(-1, FEATURES)
    return features[scored], labels[scored]


def _examples(person: str, excerpt: Excerpt, weight: float, *, teaches_pairs: bool) -> Examples:
    features, labels = describe_beats(excerpt)
    is_plain = (
        (features[:, NORMAL_LIKENESS_FEATURE] > 0.95)
        & (features[:, EARLINESS_FEATURE] > -0.07)
        & (features[:, COMPENSATION_FEATURE] < 0.1)
    )
    kinds = np.where((labels == 0) & is_plain, len(BEAT_LABELS), labels)
    random = np.random.default_rng(len(labels))
    kept, weights = [], []
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        is_easy = kind == len(BEAT_LABELS)
        room = min(len(members), _BEATS_PER_KIND, max(len(labels) // (30 if is_easy else 4), 1))
        # People matter more than beats: a thousand from one person do not count ten times 100.
        is_ectopic = 0 < kind < len(BEAT_LABELS)
        share = min(1.0, (100 / len(members)) ** 0.4 if is_ectopic else (300 / len(members)) ** 0.3)
        kept += random.choice(members, room, replace=False).tolist()
        weights += [weight * share * len(members) / room] * room
    pairs = (
        slice(None) if teaches_pairs and not (labels == BEAT_LABELS.index("Q")).any() else slice(0)
    )
    return Examples(
        person,
        features[kept],
        np.maximum(labels[kept], 0),  # A false beat does least harm as a normal one.
        np.array(weights),
        features[1:, PAIR_FEATURES][pairs].copy(),
        ((labels[1:] != 0) | (labels[:-1] != 0))[pairs],
    )


def fit_classifier(examples: list[Examples], prematurity: Forest) -> dict[str, NDArray[Any]]:
    """The odds by timing are a feature, so ``prematurity`` must have seen none of these people."""
    features = np.concatenate([each.features for each in examples])
    features[:, PREMATURE_FEATURE] = [forest_score(prematurity, row) for row in features]
    labels = np.concatenate([each.labels for each in examples])
    weights = np.concatenate([each.weights for each in examples])
    forests = fit_forest(
        features,
        labels,
        weights,
        trees=_TREES,
        objective="multiclass",
        num_class=len(BEAT_LABELS),
        feature_fraction=0.18,
        max_bin=31,
        num_leaves=24,
        min_sum_hessian_in_leaf=3.0,
    )
    forests["leaf"][:, 0] += np.array(_CLASS_BIAS)[:, None]
    pair_tree = fit_pair_tree(
        np.concatenate([each.pair_features for each in examples]),
        np.concatenate([each.pair_is_arrhythmic for each in examples]),
    )
    return {"forests": forests, "prematurity": prematurity, "pair_tree": pair_tree}


def fit_pair_tree(features: Samples, is_arrhythmic: NDArray[np.bool_]) -> Forest:
    """Fit one decision tree whose score is above 0 for an arrhythmic pair."""
    return fit_forest(
        features,
        is_arrhythmic - _PAIR_SHARE,
        np.ones(len(features)),
        trees=1,
        objective="regression",
        learning_rate=1.0,
        feature_fraction=1.0,
        max_depth=5,
        min_data_in_leaf=200,
    )
