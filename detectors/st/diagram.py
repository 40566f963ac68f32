"""Lines in the ST/HR diagram, which plots the size of the deviation against the heart rate."""

import numpy as np

from heartwire.detectors.kernel import Floats, allocating_kernel, kernel
from heartwire.detectors.vectors import quantile

_STEEPEST_UV_PER_BPM = 500.0
_BISQUARE_WIDTH = 4.685 / 0.6745  # In median absolute residuals.
_ROUNDS = 8


@allocating_kernel
def robust_slope(hr_bpm: Floats, size_uv: Floats) -> float:
    """Return the slope in uV per bpm, or NaN for fewer than three points.

    Iteratively reweighted least squares with the bisquare (Holland and Welsch, Commun. Stat. A6,
    1977). A rate that moves by less than 1 bpm counts as having risen by 1.
    """
    count = len(hr_bpm)
    if count < 3:
        return np.nan
    if _range(hr_bpm) < 1:
        return min(_range(size_uv), _STEEPEST_UV_PER_BPM)
    weights, misfits, slope = np.ones(count), np.empty(count), 0.0
    for _ in range(_ROUNDS):
        total = x = y = xx = xy = 0.0
        for i in range(count):
            rise, weight = hr_bpm[i] - hr_bpm[0], weights[i]
            total, x, y = total + weight, x + weight * rise, y + weight * size_uv[i]
            xx, xy = xx + weight * rise * rise, xy + weight * rise * size_uv[i]
        if xx - x * x / total < 1e-9:
            break
        slope = (xy - x * y / total) / (xx - x * x / total)
        for i in range(count):
            misfits[i] = abs(size_uv[i] - y / total - slope * (hr_bpm[i] - hr_bpm[0] - x / total))
        width = _BISQUARE_WIDTH * quantile(misfits, count, 0.5) + 1e-6
        for i in range(count):
            weights[i] = max(1 - (misfits[i] / width) ** 2, 0.0) ** 2
    return min(max(slope, -_STEEPEST_UV_PER_BPM), _STEEPEST_UV_PER_BPM)


@kernel
def steepest_slope(hr_bpm: Floats, size_uv: Floats, span: int) -> float:
    """Return the largest magnitude of the slope over any ``span`` points in a row."""
    steepest = abs(robust_slope(hr_bpm[:span], size_uv[:span]))
    for first in range(1, len(hr_bpm) - span + 1):
        slope = robust_slope(hr_bpm[first : first + span], size_uv[first : first + span])
        steepest = max(steepest, abs(slope))
    return steepest


@kernel
def _range(values: Floats) -> float:
    low = high = values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
    return float(high - low)
