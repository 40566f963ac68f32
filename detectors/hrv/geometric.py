"""The shape of the histogram of intervals (Task Force of the ESC and NASPE, 1996)."""

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import TIE_MS, as_intervals, check_positive
from heartwire.detectors.kernel import Integers

BIN_MS = 1000 / 128
_FEWEST_INTERVALS = 20


def triangular_index(rr_ms: ArrayLike, *, bin_ms: float = BIN_MS) -> float | None:
    """Return the number of intervals over the height of their histogram. Needs 20."""
    counts = histogram(rr_ms, bin_ms)
    return None if counts is None else float(counts.sum() / counts.max())


def tinn(rr_ms: ArrayLike, *, bin_ms: float = BIN_MS) -> float | None:
    """Return the base in ms of the triangle that fits the histogram best. Needs 20 intervals."""
    counts = histogram(rr_ms, bin_ms)
    if counts is None:
        return None
    mode = int(counts.argmax())
    return bin_ms * (_best_foot(counts[mode::-1]) + _best_foot(counts[mode:]))


def histogram_width(rr_ms: ArrayLike, *, bin_ms: float = BIN_MS) -> float | None:
    """Return the ms between the first empty bins on either side of the mode. Needs 20 intervals.

    Jović (2012) calls this TINN.
    """
    counts = histogram(rr_ms, bin_ms)
    if counts is None:
        return None
    mode = int(counts.argmax())
    return bin_ms * int(counts[mode::-1].argmin() + counts[mode:].argmin())


def histogram(rr_ms: ArrayLike, bin_ms: float) -> Integers | None:
    """Count the intervals in bins that start at multiples of ``bin_ms``; each end bin is empty."""
    check_positive("bin_ms", bin_ms)
    rr = as_intervals(rr_ms)
    if len(rr) < _FEWEST_INTERVALS:
        return None
    bins = ((rr.present_ms + TIE_MS) // bin_ms).astype(np.int64)
    bins -= bins.min() - 1
    return np.bincount(bins, minlength=int(bins.max()) + 2)


def _best_foot(side: Integers) -> int:
    """Return how many bins from the mode, ``side[0]``, the best line down from it reaches zero."""
    distances = np.arange(len(side))
    errors = [
        ((side - side[0] * np.maximum(1 - distances / foot, 0)) ** 2).sum()
        for foot in distances[1:]
    ]
    return int(np.argmin(errors)) + 1
