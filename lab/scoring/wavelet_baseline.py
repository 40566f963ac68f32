"""The published form of the bundle branch block classifier, as a baseline.

Machiedo, *Klasifikacija srčanih ritmova neuronskom mrežom*, University of Zagreb, 2011: 64 wavelet
statistics of a seven-beat strip go into three tanh neurons, fitted by Levenberg-Marquardt. We give
it the reference beats in place of its peak picker, and add weight decay so that the fit ends.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pywt
from scipy.optimize import least_squares
from scipy.signal import resample

from heartwire.detectors.conduction import CONDUCTION_CLASSES
from heartwire.detectors.conduction.strips import STRIP_BEATS
from heartwire.detectors.kernel import Floats, Integers, Samples

_WAVELET = "db6"
_LEVELS = 8
_FRAME_S = 20.0
_STRETCHED_SAMPLES = 1500
_STRIPS_PER_CLASS = 200
_WEIGHT_DECAY = 0.1


def strip_statistics(samples_mv: Samples, fs: float, beat_times_s: Floats) -> Floats:
    """Return the variance, maximum, minimum and mean of the strip's 16 wavelet components."""
    margin_s = np.median(np.diff(beat_times_s)) / 2
    start = max(round((beat_times_s[0] - margin_s) * fs), 0)
    stop = min(round((beat_times_s[STRIP_BEATS - 1] + margin_s) * fs), len(samples_mv))
    frame_stop = max(stop, round(_FRAME_S * fs))
    frame_start = min(start, frame_stop - round(_FRAME_S * fs))
    frame = _denoise(np.nan_to_num(samples_mv[frame_start:frame_stop]).astype(np.float64))
    approximation = resample(frame[start - frame_start : stop - frame_start], _STRETCHED_SAMPLES)
    statistics = []
    for _ in range(_LEVELS):
        approximation, detail = pywt.dwt(approximation, _WAVELET)
        for part in (approximation, detail):
            statistics += [part.var(ddof=1), part.max(), part.min(), part.mean()]
    return np.array(statistics)


def _denoise(frame: Floats) -> Floats:
    """Soft thresholding at Donoho's universal threshold."""
    noise = np.median(abs(pywt.dwt(frame, "haar")[1])) / 0.6745
    threshold = noise * np.sqrt(2 * np.log(len(frame)))
    approximation, *details = pywt.wavedec(frame - frame.mean(), _WAVELET, level=_LEVELS)
    shrunk = [np.sign(detail) * np.maximum(abs(detail) - threshold, 0) for detail in details]
    return np.asarray(pywt.waverec([approximation, *shrunk], _WAVELET))


@dataclass(frozen=True)
class WaveletNetwork:
    """One neuron for each class, on statistics scaled to the training set's range."""

    centre: Floats
    half_range: Floats
    neurons: Floats

    @classmethod
    def fit(cls, statistics: Floats, classes: Integers) -> Self:
        """Learn from equally many strips of each class, taken at even steps."""
        members = [np.flatnonzero(classes == index) for index in np.unique(classes)]
        steps = np.arange(_STRIPS_PER_CLASS)
        used = np.concatenate([each[steps * len(each) // _STRIPS_PER_CLASS] for each in members])
        low, high = statistics[used].min(axis=0), statistics[used].max(axis=0)
        centre, half_range = (high + low) / 2, (high - low) / 2 + 1e-12
        inputs = np.column_stack([(statistics[used] - centre) / half_range, np.ones(len(used))])
        targets = np.eye(len(CONDUCTION_CLASSES))[:, classes[used]]
        return cls(centre, half_range, np.array([_fit_neuron(inputs, each) for each in targets]))

    def classify(self, statistics: Floats) -> Integers:
        inputs = (statistics - self.centre) / self.half_range
        return np.asarray((inputs @ self.neurons[:, :-1].T + self.neurons[:, -1]).argmax(axis=1))


def _fit_neuron(inputs: Floats, targets: Floats) -> Floats:
    decay = _WEIGHT_DECAY * np.eye(inputs.shape[1])

    def errors(weights: Floats) -> Floats:
        return np.concatenate([np.tanh(inputs @ weights) - targets, decay @ weights])

    def jacobian(weights: Floats) -> Floats:
        return np.vstack([inputs * (1 - np.tanh(inputs @ weights) ** 2)[:, None], decay])

    return np.asarray(least_squares(errors, np.zeros(inputs.shape[1]), jacobian, method="lm").x)
