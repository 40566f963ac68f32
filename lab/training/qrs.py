"""Trains the two forests of the ``perception`` detector.

Its features depend on its own earlier decisions, so it is trained in rounds (DAgger: Ross, Gordon
and Bagnell, AISTATS 2011). Each round streams recordings through the monitor with the last
round's forests, logs what the detector saw, labels that from the reference, and fits anew.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.qrs.perception import detector
from heartwire.detectors.qrs.perception.first_pass import FIRST_PASS_SIZE
from heartwire.detectors.qrs.perception.review import REVIEW_SIZE
from heartwire.detectors.weights import Weights
from heartwire.lab.corpus import ELECTRODE_MOTION, Record, find_records
from heartwire.lab.held_out import replacing
from heartwire.lab.recorders import detector_log
from heartwire.lab.scoring.matching import MATCH_WINDOW_S
from heartwire.lab.training.augment import Augmenter, read_noises
from heartwire.lab.training.boosting import fit_forest, starting_detector
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.projection import along_another_axis

_FOLDS = 3
_FIRST_PASS_TREES = 120
_REVIEW_TREES = 400
_EXCERPT_S = 75.0
_EXCERPTS_PER_LEAD = 14
_START_S, _STARTS_PER_RECORD = 14.0, 32  # Short, since a stream's first beats are the hardest.
_OWN_PEAK_S = 0.09
_EASY_SHARE = 0.04


@dataclass
class _Examples:
    features: list[Samples] = field(default_factory=list)
    labels: list[NDArray[np.bool_]] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)

    def add(self, features: Floats, labels: NDArray[np.bool_], weights: Floats) -> None:
        self.features.append(features.astype(np.float32))
        self.labels.append(labels)
        self.weights.append(weights)

    def fit(self, trees: int, **options: float) -> Forest:
        features, labels = np.concatenate(self.features), np.concatenate(self.labels)
        return fit_forest(features, labels, np.concatenate(self.weights), trees=trees, **options)


def train(data_dir: Path, out_dir: Path) -> None:
    """Write the shipped weights, and the held-out ones that score the people in them."""
    records = [
        record
        for database in ("mitdb", "svdb", "edb")
        for lead in (0, 1)
        for record in find_records(data_dir, database, lead)
    ]
    noises = {
        name: read_noises(data_dir, name) for name in ("nstdb/bw", "nstdb/ma", ELECTRODE_MOTION)
    }

    def fit(allowed: frozenset[str]) -> dict[str, Forest]:
        heard = [noise for name, leads in noises.items() if name in allowed for noise in leads]
        return fit_detector([record for record in records if record.person in allowed], heard)

    origins = {record.person for record in records} | set(noises)
    train_with_folds("qrs", origins, fit, out_dir, folds=_FOLDS)


def fit_detector(records: list[Record], noises: list[Samples]) -> dict[str, Forest]:
    """Return the detector's two forests, fitted to ``records`` and noisy copies of them."""
    wholes = [Excerpt.of(record) for record in records]
    forests = starting_detector()
    for round_number, share in enumerate((0.15, 1.0, 1.0, 1.0)):
        random = np.random.default_rng(round_number)
        first_passes, reviews = _Examples(), _Examples()
        for excerpt, weight in _excerpts(wholes, records, noises, share, round_number):
            _collect(excerpt, weight, Weights(forests), random, first_passes, reviews)
        if round_number < 3:
            forests["first_pass"] = first_passes.fit(_FIRST_PASS_TREES if round_number else 40)
        if round_number >= 2:
            forests["review"] = reviews.fit(_REVIEW_TREES, learning_rate=0.07, feature_fraction=0.3)
    return forests


def _excerpts(
    wholes: list[Excerpt], records: list[Record], noises: list[Samples], share: float, seed: int
) -> Iterator[tuple[Excerpt, float]]:
    augmenter, random = Augmenter(noises, seed), np.random.default_rng(seed)
    first_leads = {r.name: whole for whole, r in zip(wholes, records, strict=True) if r.lead == 0}
    for whole, record in zip(wholes, records, strict=True):
        # Annotators saw both leads, so some beats cannot be made out in the second alone.
        weight = 1.0 if record.lead == 0 else 0.3
        yield whole.cut(0, share * whole.duration_s), weight
        for _ in range(int(np.ceil(share * _EXCERPTS_PER_LEAD))):
            yield augmenter.draw(whole, _EXCERPT_S), 0.5 * weight
        for _ in range(int(np.ceil(share * _STARTS_PER_RECORD)) if record.lead else 0):
            start = along_another_axis(first_leads[record.name], whole, _START_S, random)
            yield (augmenter.draw(start, _START_S) if random.random() < 0.7 else start), 0.5


def _collect(
    excerpt: Excerpt,
    weight: float,
    weights: Weights,
    random: np.random.Generator,
    first_passes: _Examples,
    reviews: _Examples,
) -> None:
    monitor = Monitor("training", only=(), weights=replacing("qrs", weights))
    log = detector_log(monitor, excerpt.samples_mv, excerpt.fs)
    if not len(log):
        return
    times_s = log[:, detector.LOG_POSITION] / RATE_HZ
    is_first_pass = log[:, detector.LOG_LOOK] == detector.FIRST_PASS
    is_beat, is_clear = _label(times_s, log[:, detector.LOG_SIZE], excerpt)
    # Most peaks are easy. Keeping a few of those, weighted up, fits the same model much faster.
    margin = np.where(is_beat, 1, -1) * log[:, detector.LOG_SCORE]
    chance = np.where(is_first_pass, np.clip(np.exp(2.0 - margin), _EASY_SHARE, 1.0), 1.0)
    kept = is_clear & (random.random(len(log)) < chance)
    for examples, chosen, size in (
        (first_passes, kept & is_first_pass, FIRST_PASS_SIZE),
        (reviews, kept & ~is_first_pass, REVIEW_SIZE),
    ):
        features = log[chosen, detector.LOG_FEATURES : detector.LOG_FEATURES + size]
        examples.add(features, is_beat[chosen], weight / chance[chosen])


def _label(
    times_s: Floats, sizes: Floats, excerpt: Excerpt
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return which peaks are beats, and which can be learnt from at all.

    A reference beat owns the largest peak close to it, or else the nearest that would match.
    """
    beats_s = np.concatenate([[-np.inf], excerpt.beat_times_s, [np.inf]])
    after = np.searchsorted(beats_s, times_s)
    nearest = after - (times_s - beats_s[after - 1] < beats_s[after] - times_s)
    distance_s = abs(times_s - beats_s[nearest])
    claim = np.where(distance_s < _OWN_PEAK_S, sizes, -distance_s)
    best_claim = np.full(len(beats_s), -np.inf)
    np.maximum.at(best_claim, nearest, claim)
    would_match = distance_s < MATCH_WINDOW_S
    is_beat = would_match & (claim == best_claim[nearest])
    is_clear = is_beat | ~would_match | (sizes < 0.7 * best_claim[nearest])
    for start_s, end_s in excerpt.unscored_s:
        is_clear &= (times_s < start_s - 1) | (times_s > end_s + 1)
    return is_beat, is_clear
