"""Fits the forest that tells a pulse's upstroke, with the beats of the ECG beside it for labels."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.pulse.detector import LOG_FEATURES, ODDS, POSITION, SIZE
from heartwire.detectors.weights import Weights
from heartwire.lab.held_out import replacing
from heartwire.lab.pulses import PulseRecord, match_pulses, pulse_records
from heartwire.lab.recorders import pulse_log
from heartwire.lab.training.boosting import fit_forest, starting_pulse
from heartwire.lab.training.folds import train_with_folds

_ROUNDS, _TREES = 3, 96
_NEAR_S = 0.12
_LEAST_MATCHED_SHARE = 0.7  # With less, the ECG is too poor to label by, or the lag drifts.

_Examples = tuple[Samples, NDArray[np.bool_]]


def train(data_dir: Path, out_dir: Path) -> None:
    """The features depend on earlier verdicts, so each round learns from the last one's run."""
    records, random = list(pulse_records(data_dir)), np.random.default_rng(0)
    forest, found = starting_pulse(), list[tuple[str, _Examples]]()
    for number in range(_ROUNDS):
        found = found[-len(records) :] + [
            (
                each.record.person,
                _gather(each, forest, 1.0 if number % 2 else random.uniform(0.7, 1.5)),
            )
            for each in records
        ]
        if number < _ROUNDS - 1:
            forest = _fit([examples for _, examples in found])

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        return {"forest": _fit([examples for person, examples in found if person in allowed])}

    train_with_folds("pulse", {person for person, _ in found}, fit, out_dir, folds=3)


def _fit(examples: list[_Examples]) -> Forest:
    features, labels = (np.concatenate(each) for each in zip(*examples, strict=True))
    return fit_forest(features, labels, np.ones(len(labels)), trees=_TREES)


def _gather(record: PulseRecord, forest: Forest, speed: float) -> _Examples:
    monitor = Monitor("training", only=(), weights=replacing("pulse", Weights({"forest": forest})))
    log = pulse_log(monitor, record.samples, record.fs * speed)
    times_s: Floats = log[:, POSITION] / RATE_HZ * speed
    tally, lag_s = match_pulses(record.beat_times_s, times_s[log[:, ODDS] > 0])
    if tally.found <= _LEAST_MATCHED_SHARE * (tally.found + max(tally.missed, tally.false)):
        log = log[:0]
    is_pulse = np.zeros(len(log), bool)
    due_s = record.beat_times_s + lag_s
    for first, stop in times_s[: len(log)].searchsorted(due_s[:, None] + [-_NEAR_S, _NEAR_S]):
        if stop > first:
            is_pulse[first + log[first:stop, SIZE].argmax()] = True
    return log[:, LOG_FEATURES:].astype(np.float32), is_pulse
