"""Trains the forest that tells a premature beat from its timing alone.

Few people come with a waveform, and trees that see their P waves learn those people. The day-long
databases have no waveform, but 150 more people, and most of the fibrillation.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.beats.features import FEATURE_NAMES
from heartwire.detectors.beats.paroxysm import PAROXYSM, PAROXYSM_FEATURES, follow_paroxysm
from heartwire.detectors.beats.pattern import (
    PATTERN,
    PATTERN_FEATURES,
    describe_pattern,
    remember_pattern,
)
from heartwire.detectors.beats.timing import (
    TIMING,
    TIMING_FEATURES,
    describe_timing,
    log_intervals,
    remember_interval,
)
from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Record, Samples, State, kernel, new_state
from heartwire.detectors.layout import layout, names_of
from heartwire.lab.corpus import find_records
from heartwire.lab.training.boosting import fit_forest
from heartwire.lab.training.rhythm_windows import compact
from heartwire.lab.training.sinus import Beats, block, breathing, exertion
from heartwire.replay.sources.annotations import read_annotations

_log = logging.getLogger(__name__)

# The annotations of each, and how many excerpts to take of a record.
_DATABASES = {"ltafdb": ("atr", 40), "nsr2db": ("ecg", 10), "ltstdb": ("atr", 16)}
_TREES = 96
_EXCERPT_BEATS = 400
_STATE = np.dtype([("timing", TIMING), ("pattern", PATTERN), ("paroxysm", PAROXYSM)])
_LAYOUT = layout(timing=TIMING_FEATURES, pattern=PATTERN_FEATURES, paroxysm=PAROXYSM_FEATURES)
_NAMES = names_of(_LAYOUT)
_EARLINESS, _COMPENSATION = map(_NAMES.index, ("timing.vs_sinus", "timing.compensation"))

_Examples = tuple[Samples, NDArray[np.bool_], Floats]


def gather_timing(data_dir: Path) -> Iterator[tuple[str, _Examples]]:
    """Yield examples of S against N, each with its person."""
    random = np.random.default_rng(0)
    for database, (extension, count) in _DATABASES.items():
        _log.info("Describing the intervals of %s", database)
        for record in find_records(data_dir, database, extension=extension):
            reference = read_annotations(record.path, extension)
            rr_s = np.diff(reference.beat_times_s, prepend=0.0)
            for examples in examples_of((rr_s, reference.beat_labels), count, random):
                yield record.person, examples


def examples_of(whole: Beats, count: int, random: np.random.Generator) -> Iterator[_Examples]:
    """Yield beats from ``count`` excerpts of a day, and from rhythms that it may not hold."""
    rr_s, labels = whole
    early = np.flatnonzero(labels == "S")
    excerpts = []
    for number in range(count):
        middle = random.choice(early) if len(early) and number % 2 else random.integers(len(rr_s))
        first = max(middle - _EXCERPT_BEATS * 5 // 8, 0)
        part = slice(first, first + _EXCERPT_BEATS)
        excerpts.append((rr_s[part] * np.exp(random.uniform(-0.15, 0.15)), labels[part]))
    yield from _sample(excerpts, 1.0, random)
    made = [breathing(150.0, random) for _ in range(3)]
    yield from _sample([*made, block(300.0, random), block(300.0, random)], 0.3, random)
    yield from _sample([_with_paroxysm(each, random) for each in excerpts[:4]], 0.3, random)
    efforts = [exertion(random.uniform(100, 400), random) for _ in range(2)]
    yield from _sample([efforts[0], _misdetect(efforts[1], random)], 0.7, random)


def _misdetect(beats: Beats, random: np.random.Generator) -> Beats:
    """Lose a few beats and add a few, as a detector does in motion."""
    times_s, share = np.cumsum(beats[0]), random.uniform(0, 0.02)
    found = random.random(len(times_s)) > share
    false_s = random.uniform(0, times_s[-1], int(share * len(times_s)))
    times_s = np.concatenate([times_s[found], false_s])
    labels, order = np.concatenate([beats[1][found], ["Q"] * len(false_s)]), times_s.argsort()
    return np.diff(times_s[order], prepend=0.0), labels[order]


def _with_paroxysm(beats: Beats, random: np.random.Generator) -> Beats:
    """Put a regular tachycardia into sinus rhythm. The databases mark few of the long ones."""
    rr_s, labels = beats
    start = random.integers(20, 100)
    lead_in_s = rr_s[start - 20 : start]
    run_s = min(np.median(lead_in_s) * random.uniform(0.4, 0.7), 0.6)
    if run_s < 0.25 or np.median(abs(np.diff(np.log(lead_in_s + 0.01)))) > 0.05:
        return beats
    count = int(np.exp(random.uniform(np.log(4), np.log(600))))
    run = run_s * random.normal(1, random.uniform(0.003, 0.02), count)
    return (
        np.concatenate(
            [
                rr_s[:start],
                run,
                [rr_s[start] * random.uniform(1, 1.4)],
                rr_s[start + 1 : start + 50],
            ]
        ),
        np.concatenate([labels[:start], ["S"] * count, ["N"], labels[start + 1 : start + 50]]),
    )


def _sample(excerpts: list[Beats], room: float, random: np.random.Generator) -> Iterator[_Examples]:
    """Keep a share of the beats of each kind, and few of those that are plainly on time."""
    conducted = [np.isin(labels, ["N", "S"]) for _, labels in excerpts]
    features = np.concatenate(
        [
            describe_intervals(rr_s, kept)[kept]
            for (rr_s, _), kept in zip(excerpts, conducted, strict=True)
        ]
    )
    is_s = np.concatenate([labels for _, labels in excerpts])[np.concatenate(conducted)] == "S"
    is_early = (features[:, _EARLINESS] < -0.07) | (features[:, _COMPENSATION] > 0.1)
    for kind, most in ((is_s, 500), (~is_s & is_early, 900), (~is_s & ~is_early, 300)):
        if len(members := np.flatnonzero(kind)):
            kept = random.choice(members, min(int(room * most), len(members)), replace=False)
            yield features[kept], is_s[kept], np.full(len(kept), (len(members) / len(kept)) ** 0.5)


def fit_prematurity(examples: list[_Examples]) -> Forest:
    features, is_s, weights = map(np.concatenate, zip(*examples, strict=True))
    forest = fit_forest(features, is_s, weights, trees=_TREES, feature_fraction=0.35)
    forest["feature"] = np.array([FEATURE_NAMES.index(name) for name in _NAMES])[forest["feature"]]
    return compact(forest)


def describe_intervals(rr_s: Floats, is_normal: NDArray[np.bool_]) -> Samples:
    """Return the timing features that a new labeller gives beats with these intervals before."""
    features = np.zeros((len(rr_s), len(_NAMES)), np.float32)
    _describe(new_state(_STATE), np.concatenate([[0.0], rr_s[1:], [0.0]]), is_normal, features)
    return features


@kernel
def _describe(state: State, rr_s: Floats, is_normal: NDArray[np.bool_], features: Samples) -> None:
    timing, pattern = state[0].timing, state[0].pattern
    for i in range(len(features)):
        out: Record = features[i].view(_LAYOUT)[0]
        before, after, mean = log_intervals(timing, rr_s[i], rr_s[i + 1])
        describe_timing(timing, before, after, mean, out.timing)
        describe_pattern(pattern, before, after, out.pattern)
        follow_paroxysm(state[0].paroxysm, before, out.paroxysm)
        if rr_s[i] > 0:
            is_plain = is_normal[i] and is_normal[i - 1]
            remember_interval(timing, before, is_plain)
            if is_plain:
                remember_pattern(pattern, before, after, out.pattern)
