"""Fits the forest that tells a pulse's upstroke, with the beats of the ECG beside it for labels."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.pulse.detector import (
    FEATURE_NAMES,
    LOG_FEATURES,
    LOG_INVERTED,
    ODDS,
    POSITION,
    SIZE,
)
from heartwire.detectors.weights import Weights
from heartwire.lab.held_out import replacing
from heartwire.lab.pulses import PulseRecord, match_pulses, pulse_records
from heartwire.lab.recorders import pulse_log
from heartwire.lab.training import optics
from heartwire.lab.training.boosting import fit_forest, starting_pulse
from heartwire.lab.training.folds import train_with_folds
from heartwire.lab.training.optics import Optical

_log = logging.getLogger(__name__)

_ROUNDS, _TREES = 4, 192
_NEAR_S = 0.12
_TELLING_S = 2.0  # Before a lamp has repeated itself, it cannot be told from a pulse.
_LAGS_S = np.arange(-0.2, 0.6, 0.02)  # By which a filter or the wrong polarity moves an upstroke.
_LEAST_MATCHED_SHARE = 0.7  # With less, the ECG is too poor to label by, or the lag drifts.
_PLAIN_LIKENESS = 0.95
_EXCERPTS, _MADE_UP, _LIGHTS = 4, 4, 3  # For each record in each round.
_RECORDED_WEIGHT = 2.5  # Of a record as it is, against what is made from it.
_PULSE_WEIGHT = 2.4  # A pulse that is missed also spoils what the next is compared with.

_Examples = tuple[Samples, NDArray[np.bool_], Floats]  # Features, labels and weights.


def train(data_dir: Path, out_dir: Path) -> None:
    """The features depend on earlier verdicts, so each round learns from the last one's run."""
    records = [(x.record.person, each) for x in pulse_records(data_dir) if (each := _label(x))]
    forest, random = starting_pulse(), np.random.default_rng(0)
    found: list[tuple[str, _Examples]] = []
    for number in range(_ROUNDS):
        _log.info("Round %d of %d", number + 1, _ROUNDS)
        forest = _fit([examples for _, examples in found]) if number else forest
        fresh = [
            (person, examples)
            for person, whole in records
            for examples in _gather(whole, forest, random)
        ]
        found = found[-len(fresh) :] + fresh

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        return {"forest": _fit([examples for person, examples in found if person in allowed])}

    train_with_folds("pulse", {person for person, _ in found}, fit, out_dir, folds=3)


def _label(record: PulseRecord) -> Optical | None:
    """Find the lag by the plain rule, so that no forest chooses the records that it learns from."""
    whole = Optical(record.samples.astype(float), record.fs, record.beat_times_s)
    log = _run(whole, starting_pulse())
    tally, lag_s = match_pulses(record.beat_times_s, log[log[:, ODDS] > 0, POSITION] / RATE_HZ)
    if tally.found <= _LEAST_MATCHED_SHARE * (tally.found + max(tally.missed, tally.false)):
        return None
    return whole._replace(pulse_times_s=record.beat_times_s + lag_s)


def _gather(whole: Optical, forest: Forest, random: np.random.Generator) -> Iterator[_Examples]:
    """Yield the peaks of a record as it is, as other devices would have sent it, and of light."""
    log = _run(whole, forest)
    yield _examples(log, whole.pulse_times_s, _RECORDED_WEIGHT)
    for make in (optics.excerpt,) * _EXCERPTS + (optics.made_up,) * _MADE_UP:
        pulse = optics.through_a_device(make(whole, random), random)
        log = _run(pulse, forest)
        # Of the waves of a cycle, the pulse is the one that rises most in the detector's polarity.
        sides = [log[log[:, LOG_INVERTED] == side] for side in (0, 1)]
        log = max(sides, key=len)
        yield _examples(log, pulse.pulse_times_s + _steepest_lag_s(log, pulse.pulse_times_s), 1.0)
    for _ in range(_LIGHTS):
        light = optics.without_skin(pulse, random)
        log = _run(light, forest)
        log = log[log[:, POSITION] / RATE_HZ > light.pulse_times_s.max(initial=0.0) + _TELLING_S]
        yield log[:, LOG_FEATURES:].astype(np.float32), np.zeros(len(log), bool), np.ones(len(log))


def _run(optical: Optical, forest: Forest) -> Floats:
    weights = replacing("pulse", Weights({"forest": forest}))
    monitor = Monitor("training", only=(), weights=weights)
    return pulse_log(monitor, optical.samples.astype(np.float32), optical.fs)


def _steepest_lag_s(log: Floats, pulse_times_s: Floats) -> float:
    """Return the lag at which the peaks rise most. A few wild ones must not decide."""
    if not len(log):
        return 0.0
    after_s = np.subtract.outer(log[:, POSITION] / RATE_HZ, pulse_times_s)
    peaks, pulses = np.nonzero(abs(after_s) < 1)
    rises = np.minimum(log[peaks, SIZE], np.quantile(log[:, SIZE], 0.9))
    closeness = np.exp(-0.5 * ((after_s[peaks, pulses] - _LAGS_S[:, None]) / 0.05) ** 2)
    return float(_LAGS_S[(closeness @ rises).argmax()])


def _are_pulses(log: Floats, due_s: Floats) -> NDArray[np.bool_]:
    """Of the peaks near where a pulse is due, the one that rises most is the pulse."""
    is_pulse = np.zeros(len(log), bool)
    spans_s = np.add.outer(due_s, [-_NEAR_S, _NEAR_S])
    for first, stop in (log[:, POSITION] / RATE_HZ).searchsorted(spans_s):
        if stop > first:
            is_pulse[first + log[first:stop, SIZE].argmax()] = True
    return is_pulse


def _examples(log: Floats, due_s: Floats, weight: float) -> _Examples:
    """Leave out a plain pulse with no beat to match: the ECG has failed, or the lag has drifted.

    One that comes close after a true pulse stays in, as it is a second wave.
    """
    features, times_s = log[:, LOG_FEATURES:].astype(np.float32), log[:, POSITION] / RATE_HZ
    is_pulse = _are_pulses(log, due_s)
    likeness, size, since = (
        features[:, FEATURE_NAMES.index(name)] for name in ("likeness", "size", "since_vs_usual")
    )
    last_s = np.maximum.accumulate(np.where(is_pulse, times_s, -np.inf))
    is_echo = times_s - last_s < 0.7 * (np.median(np.diff(due_s)) if len(due_s) > 1 else 0)
    is_plain = (likeness >= _PLAIN_LIKENESS) & (abs(size - 1) <= 0.4) & (since >= 0.8)
    is_known = is_pulse | is_echo | ~is_plain
    weights = weight * np.where(is_pulse, _PULSE_WEIGHT, 1.0)
    return features[is_known], is_pulse[is_known], weights[is_known]


def _fit(examples: list[_Examples]) -> Forest:
    features, labels, weights = (np.concatenate(each) for each in zip(*examples, strict=True))
    return fit_forest(features, labels, weights, trees=_TREES)
