"""How variability grows with scale."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import (
    TIE_MS,
    as_intervals,
    blocks,
    check_count,
    fit_line,
    without_holes,
)
from heartwire.detectors.kernel import Floats, kernel

_FEWEST_BOXES = 3


class DfaFit(NamedTuple):
    """A scaling exponent, and the R² of the straight line that it is the slope of."""

    alpha: float | None = None
    r_squared: float | None = None


def dfa(rr_ms: ArrayLike, *, smallest_box: int = 4, largest_box: int = 16) -> DfaFit:
    """Detrended fluctuation analysis (Peng et al., Chaos 5(1), 1995). The default is alpha 1.

    Every whole box size is used. Boxes do not overlap, and start afresh after a hole. Needs 50
    intervals, and 3 boxes of the largest size.
    """
    check_count("smallest_box", smallest_box, least=3)
    check_count("largest_box", largest_box, least=smallest_box + 1)
    rr = as_intervals(rr_ms)
    if len(rr) < max(50, _FEWEST_BOXES * largest_box):
        return DfaFit()
    sizes = int(largest_box - smallest_box + 1)
    totals = np.zeros((2, sizes))
    add_boxes(rr.ms, int(smallest_box), np.zeros(sizes), totals)
    return fit_scaling(totals, smallest_box) if totals[1, -1] >= _FEWEST_BOXES else DfaFit()


def fluctuations_ms(totals: Floats, smallest_box: int) -> Floats:
    """Return F(n) from what `add_boxes` summed up, or NaN for a size that has no box."""
    points = totals[1] * np.arange(smallest_box, smallest_box + totals.shape[1])
    mean_squares: Floats = totals[0] / np.where(points, points, np.nan)
    return np.sqrt(mean_squares)


def fit_scaling(totals: Floats, smallest_box: int) -> DfaFit:
    """Fit log F(n) to log n, unless F vanishes somewhere."""
    sizes_ms = fluctuations_ms(totals, smallest_box)
    if not sizes_ms.min() > TIE_MS:
        return DfaFit()
    boxes = np.arange(smallest_box, smallest_box + len(sizes_ms))
    return DfaFit(*fit_line(np.log(boxes), np.log(sizes_ms)))


@kernel
def add_boxes(rr_ms: Floats, smallest_box: int, starts: Floats, totals: Floats) -> None:
    """For each size, add the residual of every whole box to ``totals[0]`` and 1 to ``totals[1]``.

    A line fit absorbs the mean and the profile's offset, so a box needs nothing from outside
    itself. ``starts`` holds where each size's next box begins, and is moved on.
    """
    for index in range(len(starts)):
        size = smallest_box + index
        first = int(starts[index])
        while first + size <= len(rr_ms):
            profile = total = squares = moment = 0.0
            for step in range(size):
                profile += rr_ms[first + step] - rr_ms[first]
                total += profile
                squares += profile * profile
                moment += (step - (size - 1) / 2) * profile
            if np.isnan(profile):
                while not np.isnan(rr_ms[first]):
                    first += 1
                first += 1
                continue
            residual = squares - total * total / size
            residual -= 12 * moment * moment / (size * (size * size - 1))
            totals[0, index] += residual if residual > 0 else 0.0
            totals[1, index] += 1
            first += size
        starts[index] = first


def higuchi_dimension(rr_ms: ArrayLike, *, largest_step: int = 8) -> float | None:
    """Return the fractal dimension of Higuchi (1988): 1 for a smooth curve, 2 for white noise.

    Needs 100 intervals.
    """
    check_count("largest_step", largest_step, least=2)
    rr = as_intervals(rr_ms)
    if len(rr) < max(100, 2 * largest_step):
        return None
    steps = np.arange(1, largest_step + 1)
    lengths = []
    for step in steps.tolist():
        spans = _changes_over(rr.ms, step)
        offsets = [without_holes(spans[first::step]) for first in range(step)]
        means = [abs(each).mean() for each in offsets if len(each)]
        if not any(means):
            return None
        lengths.append(np.mean(means) / step**2)
    return -fit_line(np.log(steps), np.log(lengths))[0]


def _changes_over(values: Floats, step: int) -> Floats:
    """Return ``x[i + step] - x[i]``, or NaN where a hole lies between the two."""
    holes = np.cumsum(np.isnan(values))
    return np.where(holes[step:] == holes[:-step], values[step:] - values[:-step], np.nan)


def hurst_exponent(rr_ms: ArrayLike) -> float | None:
    """Return the slope of the rescaled range (Hurst, 1951) over blocks of 8, 16, ... N / 2.

    There is no small-sample correction, so white noise gives about 0.58. Needs 100 intervals.
    """
    rr = as_intervals(rr_ms)
    if len(rr) < 100:
        return None
    sizes, rescaled = [], []
    for size in (1 << power for power in range(3, len(rr).bit_length() - 1)):
        rows = without_holes(blocks(rr.ms, size))
        rows = rows[np.ptp(rows, axis=1) > TIE_MS]
        if len(rows):
            walks = np.cumsum(rows - rows.mean(axis=1, keepdims=True), axis=1)
            sizes.append(size)
            rescaled.append((np.ptp(walks, axis=1) / rows.std(axis=1, ddof=1)).mean())
    return fit_line(np.log(sizes), np.log(rescaled))[0] if len(sizes) >= 3 else None
