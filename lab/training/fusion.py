"""Fits the forest that settles a disputed beat, on pairs of leads of which either may be spoilt."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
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
from heartwire.lab.training.augment import Augmenter, read_noises
from heartwire.lab.training.boosting import fit_forest, starting_fusion
from heartwire.lab.training.excerpt import Excerpt
from heartwire.lab.training.folds import train_with_folds

# The electrode motion of nstdb is left for scoring.
_NOISES = ("nstdb/bw", "nstdb/ma")
_EXCERPT_S, _EXCERPTS = 300.0, 4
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
    seed = zlib.crc32(record.name.encode()) + is_final
    pairs = [*_spoilt(whole, noises, seed, _EXCERPTS if is_final else 1), *[whole] * is_final]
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


def _spoilt(
    whole: list[Excerpt], noises: list[Samples], seed: int, count: int
) -> Iterator[list[Excerpt]]:
    """Yield excerpts in which one mishap follows another, in either lead or in both."""
    random, augmenter = np.random.default_rng(seed), Augmenter(noises, seed)
    for _ in range(count):
        start_s, speed = (
            random.uniform(0, whole[0].duration_s - _EXCERPT_S),
            random.uniform(0.85, 1.5),
        )
        pair = [whole[i].cut(start_s, _EXCERPT_S).sped_up(speed) for i in random.permutation(2)]
        signals = [np.nan_to_num(each.samples_mv) for each in pair]
        heights = [
            np.ptp(np.percentile(np.diff(x), [0.5, 99.5])) * pair[0].fs / 80 for x in signals
        ]
        fs, is_beating = pair[0].fs, np.ones(len(pair[0].beat_times_s), bool)
        end_s = 0.0
        while (start_s := end_s + random.uniform(4, 20)) < pair[0].duration_s - 3:
            end_s = min(start_s + random.uniform(3, 30), pair[0].duration_s)
            span = slice(int(start_s * fs), int(end_s * fs))
            parts, one = [x[span] for x in signals], int(random.integers(2))

            def noise(lead: int, low: float, high: float, length: int = len(parts[0])) -> Any:
                size = heights[lead] * np.exp(random.uniform(np.log(low), np.log(high)))  # noqa: B023
                return size * augmenter.noise(length, fs)  # noqa: B023

            mishap = random.random()
            if mishap < 0.25:
                parts[one][:] = noise(one, 0.01, 1.0)
            elif mishap < 0.35:  # The electrode comes off, or nearly.
                parts[one][:] = random.choice([0, 0, 0.1]) * parts[one] + noise(one, 0.001, 0.02)
            elif mishap < 0.42:
                parts[one][:] = random.choice([parts[one][0], 0.0, 5.0])
            elif mishap < 0.65:
                parts[one] += noise(one, 0.05, 1.0)
            elif mishap < 0.72:  # A tremor.
                phase = 2 * np.pi * random.uniform(2, 8) * np.arange(len(parts[one])) / fs
                parts[one] += heights[one] * random.uniform(0.5, 3) * np.sin(phase)
            elif mishap < 0.9:
                shared = noise(one, 0.03, 0.3)
                parts[one] += shared
                parts[1 - one] += random.uniform(-0.7, 0.7) * shared + noise(1 - one, 0.02, 0.2)
            else:  # The heart stops, and one lead may be noisy.
                for lead, loudest in ((one, 0.4), (1 - one, 0.01)):
                    parts[lead][:] = parts[lead][0] + noise(lead, 0.002, loudest)
                is_beating &= (pair[0].beat_times_s < start_s) | (pair[0].beat_times_s > end_s)
        yield [
            replace(x, samples_mv=y).keeping(is_beating) for x, y in zip(pair, signals, strict=True)
        ]
