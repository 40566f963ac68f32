"""Statistics of the intervals, of their differences, and of beat counts.

Definitions follow the Task Force of the ESC and NASPE (Circulation 93(5), 1996) and Jović (PhD
thesis, Zagreb, 2012). Where they differ, in the divisor of RMSSD and the sign in pNN, the plain
name has the Task Force's.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import (
    TIE_MS,
    Intervals,
    as_intervals,
    check_positive,
    sample_sd,
    without_holes,
)
from heartwire.detectors.kernel import Floats

_FEWEST_BINS = 5


def mean_rr(rr_ms: ArrayLike) -> float | None:
    """Return the mean interval in ms."""
    rr = as_intervals(rr_ms)
    return rr.mean_ms if len(rr) else None


def heart_rate(rr_ms: ArrayLike) -> float | None:
    """Return the beats per minute that go with the mean interval."""
    rr = as_intervals(rr_ms)
    return 60_000 / rr.mean_ms if len(rr) else None


def sdnn(rr_ms: ArrayLike) -> float | None:
    """Return the sample standard deviation in ms. Needs 2 intervals."""
    rr = as_intervals(rr_ms)
    return rr.sd_ms if len(rr) >= 2 else None


def rmssd(rr_ms: ArrayLike) -> float | None:
    """Return the root mean square of successive differences in ms. Needs 2 intervals."""
    steps_ms = as_intervals(rr_ms).differences_ms
    return math.sqrt(steps_ms @ steps_ms / len(steps_ms)) if len(steps_ms) else None


def sdsd(rr_ms: ArrayLike) -> float | None:
    """Return the sample standard deviation of successive differences in ms. Needs 3 intervals."""
    steps_ms = as_intervals(rr_ms).differences_ms
    return sample_sd(steps_ms) if len(steps_ms) >= 2 else None


def pnn(rr_ms: ArrayLike, *, threshold_ms: float = 50.0) -> float | None:
    """Return the percentage of successive differences larger than ``threshold_ms``, either way."""
    check_positive("threshold_ms", threshold_ms)
    steps_ms = as_intervals(rr_ms).differences_ms
    larger = int(np.count_nonzero(abs(steps_ms) > threshold_ms + TIE_MS))
    return 100 * larger / len(steps_ms) if len(steps_ms) else None


def pnn_lengthening(rr_ms: ArrayLike, *, threshold_ms: float = 50.0) -> float | None:
    """Return the percentage of intervals at least ``threshold_ms`` longer than the one before.

    This is Jović's one-sided pNN, an input for classifiers. It is about half of `pnn`.
    """
    check_positive("threshold_ms", threshold_ms)
    rr = as_intervals(rr_ms)
    longer = int(np.count_nonzero(rr.differences_ms >= threshold_ms - TIE_MS))
    return 100 * longer / len(rr) if len(rr.differences_ms) else None


def sdann(
    rr_ms: ArrayLike, *, times_s: ArrayLike | None = None, segment_s: float = 300.0
) -> float | None:
    """Return the standard deviation in ms of the mean intervals of successive segments.

    A segment counts if intervals fill over half of it. Needs 2 such segments.
    """
    check_positive("segment_s", segment_s)
    rr = as_intervals(rr_ms, times_s)
    if not len(rr):
        return None
    starts_s = rr.times_s - rr.present_ms / 1000
    _, segment = np.unique((starts_s - starts_s[0]) // segment_s, return_inverse=True)
    totals_ms = np.bincount(segment, rr.present_ms)
    means_ms = (totals_ms / np.bincount(segment))[totals_ms / 1000 > segment_s / 2]
    return sample_sd(means_ms) if len(means_ms) >= 2 else None


def autocorrelation(rr_ms: ArrayLike) -> float | None:
    """Return the correlation of each interval with the next. Needs 10 that are not all equal."""
    rr = as_intervals(rr_ms)
    if len(rr.differences_ms) < 9 or not rr.sd_ms:
        return None
    deviations_ms = rr.ms - rr.mean_ms
    return float(without_holes(deviations_ms[1:] * deviations_ms[:-1]).mean()) / rr.sd_ms**2


def fano_factor(rr_ms: ArrayLike, *, bin_s: float = 10.0) -> float | None:
    """Return the variance over the mean of the beat counts in bins of time. Needs 5 bins."""
    counts = without_holes(_beat_counts(as_intervals(rr_ms), bin_s))
    if len(counts) < _FEWEST_BINS or not counts.any():
        return None
    return sample_sd(counts) ** 2 / float(counts.mean())


def allan_factor(rr_ms: ArrayLike, *, bin_s: float = 10.0) -> float | None:
    """Return the mean squared change in beat count from bin to bin, over twice the mean count.

    A Poisson process gives 1. Needs 5 bins.
    """
    pairs = _beat_counts(as_intervals(rr_ms), bin_s)
    pairs = without_holes(np.column_stack([pairs[:-1], pairs[1:]]))
    if len(pairs) < _FEWEST_BINS - 1 or not pairs[:, 1].any():
        return None
    return float((np.diff(pairs) ** 2).sum() / (2 * pairs[:, 1].sum()))


def _beat_counts(rr: Intervals, bin_s: float) -> Floats:
    """Count the beats in the whole bins of each unbroken run, with a NaN between runs."""
    check_positive("bin_s", bin_s)
    counts: list[ArrayLike] = []
    for run_ms in np.split(rr.ms, np.flatnonzero(np.isnan(rr.ms))):
        ends_ms = np.cumsum(without_holes(run_ms))
        if len(ends_ms):
            edges_ms = np.arange(0, ends_ms[-1] + TIE_MS, 1000 * bin_s)
            counts += [np.diff(np.searchsorted(ends_ms, edges_ms + TIE_MS)), [np.nan]]
    return np.concatenate([[], *counts])
