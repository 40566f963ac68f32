"""Fits the forest that tells a pulse's upstroke, with the beats of the ECG beside it for labels."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.pulse.detector import FEATURE_NAMES, LOG_FEATURES, ODDS, POSITION, SIZE
from heartwire.detectors.weights import Weights
from heartwire.lab.held_out import replacing
from heartwire.lab.pulses import SPAN_S, PulseRecord, match_pulses, pulse_records
from heartwire.lab.recorders import pulse_log
from heartwire.lab.training.boosting import fit_forest, starting_pulse
from heartwire.lab.training.folds import train_with_folds

_ROUNDS, _TREES = 3, 128
_NEAR_S = 0.12
_LEAST_MATCHED_SHARE = 0.7  # With less, the ECG is too poor to label by, or the lag drifts.
_PLAIN_LIKENESS = 0.95
_EXCERPT_S, _EXCERPTS = 40.0, 2
_PULSE_WEIGHT = 1.6  # A pulse that is missed also spoils what the next is compared with.

_Examples = tuple[Samples, NDArray[np.bool_]]


class _Labelled(NamedTuple):
    samples: Samples
    fs: float
    pulse_times_s: Floats


def train(data_dir: Path, out_dir: Path) -> None:
    """The features depend on earlier verdicts, so each round learns from the last one's run."""
    records = [(x.record.person, each) for x in pulse_records(data_dir) if (each := _label(x))]
    forest, random = starting_pulse(), np.random.default_rng(0)
    found: list[tuple[str, _Examples]] = []
    for number in range(_ROUNDS):
        forest = _fit([examples for _, examples in found]) if number else forest
        fresh = [
            (person, _gather(each, forest))
            for person, whole in records
            for each in (whole, *(_as_on_a_wrist(whole, random) for _ in range(_EXCERPTS)))
        ]
        found = found[-len(fresh) :] + fresh

    def fit(allowed: frozenset[str]) -> dict[str, NDArray[Any]]:
        return {"forest": _fit([examples for person, examples in found if person in allowed])}

    train_with_folds("pulse", {person for person, _ in found}, fit, out_dir, folds=3)


def _label(record: PulseRecord) -> _Labelled | None:
    """Find the lag by the plain rule, so that no forest chooses the records that it learns from."""
    log = _run(record.samples, record.fs, starting_pulse())
    tally, lag_s = match_pulses(record.beat_times_s, log[log[:, ODDS] > 0, POSITION] / RATE_HZ)
    if tally.found <= _LEAST_MATCHED_SHARE * (tally.found + max(tally.missed, tally.false)):
        return None
    return _Labelled(record.samples, record.fs, record.beat_times_s + lag_s)


def _as_on_a_wrist(whole: _Labelled, random: np.random.Generator) -> _Labelled:
    """Return an excerpt at another rate, with a stronger reflected wave, filtered and noisier."""
    fs, start_s = whole.fs, random.uniform(0, SPAN_S - _EXCERPT_S)
    samples = np.nan_to_num(whole.samples[round(start_s * fs) :][: round(_EXCERPT_S * fs)])
    samples = samples - ndimage.gaussian_filter1d(samples, random.uniform(0.15, 1.0) * fs)
    samples += random.uniform(0, 0.4) * np.roll(samples, round(random.uniform(0.2, 0.35) * fs))
    for blur_s in (0.01, 0.1):
        noise = ndimage.gaussian_filter1d(random.normal(size=len(samples)), blur_s * fs)
        samples += 0.5 * random.random() ** 2 * samples.std() * noise / noise.std()
    speed = random.uniform(0.7, 1.6)
    return _Labelled(samples, fs * speed, (whole.pulse_times_s - start_s) / speed)


def _run(samples: Samples, fs: float, forest: Forest) -> Floats:
    weights = replacing("pulse", Weights({"forest": forest}))
    return pulse_log(Monitor("training", only=(), weights=weights), samples, fs)


def _gather(labelled: _Labelled, forest: Forest) -> _Examples:
    """Of the peaks near where a pulse is due, the one that rises most is the pulse."""
    log = _run(labelled.samples, labelled.fs, forest)
    spans_s = np.add.outer(labelled.pulse_times_s, [-_NEAR_S, _NEAR_S])
    is_pulse = np.zeros(len(log), bool)
    for first, stop in (log[:, POSITION] / RATE_HZ).searchsorted(spans_s):
        if stop > first:
            is_pulse[first + log[first:stop, SIZE].argmax()] = True
    # A plain pulse with no beat to match is the ECG's fault, or that of a lag that has drifted.
    features = log[:, LOG_FEATURES:].astype(np.float32)
    likeness, size, since = (
        features[:, FEATURE_NAMES.index(name)] for name in ("likeness", "size", "since_vs_usual")
    )
    is_known = is_pulse | (likeness < _PLAIN_LIKENESS) | (abs(size - 1) > 0.4) | (since < 0.8)
    return features[is_known], is_pulse[is_known]


def _fit(examples: list[_Examples]) -> Forest:
    features, labels = (np.concatenate(each) for each in zip(*examples, strict=True))
    return fit_forest(features, labels, np.where(labels, _PULSE_WEIGHT, 1.0), trees=_TREES)
