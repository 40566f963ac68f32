"""Features of the intervals plotted against their successors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import (
    TIE_MS,
    as_intervals,
    check_count,
    check_positive,
    delay_vectors,
    embed,
    fit_line,
    sample_sd,
    without_holes,
)

_RADII = 16
_STRAIGHT_BEND = 0.1
_DIVERGENCE_STEPS = 10


class Poincare(NamedTuple):
    """The spread of the Poincaré plot, and the indices of Toichi et al. (1997).

    Attributes:
        sd1_ms: Across the line of identity; ``sd2_ms`` is along it.
        csi: The cardiac sympathetic index, SD2 / SD1.
        cvi: The cardiac vagal index, log10(16 SD1 SD2) with both in ms.
    """

    sd1_ms: float | None = None
    sd2_ms: float | None = None
    sd1_sd2_ratio: float | None = None
    csi: float | None = None
    cvi: float | None = None


def poincare(rr_ms: ArrayLike) -> Poincare:
    """Measure the plot of each interval against the next. Needs 4 intervals."""
    rr = as_intervals(rr_ms)
    if len(rr.differences_ms) < 3:
        return Poincare()
    sd1 = sample_sd(rr.differences_ms) / math.sqrt(2)
    sd2 = sample_sd(without_holes(rr.ms[1:] + rr.ms[:-1])) / math.sqrt(2)
    return Poincare(
        sd1_ms=sd1,
        sd2_ms=sd2,
        sd1_sd2_ratio=sd1 / sd2 if sd2 else None,
        csi=sd2 / sd1 if sd1 else None,
        cvi=math.log10(16 * sd1 * sd2) if sd1 * sd2 else None,
    )


def spatial_filling_index(rr_ms: ArrayLike, *, lag: int = 1, cells: int = 20) -> float | None:
    """Return how concentrated the plot of each interval against the one ``lag`` later is.

    The points are scaled by the longest interval, on a grid of ``cells`` a side from -1 to 1.
    The index is the sum of the squared shares of the cells, over their number (Faust et al.,
    2004). Needs 5 points.
    """
    check_count("cells", cells, least=2)
    points = embed(as_intervals(rr_ms).ms, 2, lag)
    if len(points) < 5:
        return None
    cell = np.minimum((points / points.max() + 1) * (cells / 2), cells - 1).astype(np.int64)
    shares = np.bincount(cell[:, 0] * cells + cell[:, 1]) / len(points)
    return float(shares @ shares) / cells**2


def central_tendency(
    rr_ms: ArrayLike, *, radius_ms: float = 100.0, dimension: int = 2
) -> float | None:
    """Return the share of vectors of successive differences within ``radius_ms`` of the origin.

    After Cohen, Hudson and Deedwania (1996). Needs ``dimension`` + 1 intervals.
    """
    check_positive("radius_ms", radius_ms)
    vectors = embed(np.diff(as_intervals(rr_ms).ms), dimension)
    if not len(vectors):
        return None
    return float((np.linalg.norm(vectors, axis=1) < radius_ms - TIE_MS).mean())


def correlation_dimension(rr_ms: ArrayLike, *, dimension: int = 6, lag: int = 1) -> float | None:
    """Return the exponent by which the number of close pairs of points grows with distance.

    After Grassberger and Procaccia (1983). Of 16 radii from 0.2 to 4 standard deviations, the
    slope is fitted to the longest straight stretch, and of two as long to the steeper. Radii that
    hold under 50 pairs or over half of them say nothing about scaling. Needs 300 intervals.
    """
    from scipy.spatial import KDTree

    rr = as_intervals(rr_ms)
    points = embed(rr.ms, dimension, lag)
    if len(rr) < 300 or len(points) < 100 or not rr.sd_ms:
        return None
    radii_ms = rr.sd_ms * np.geomspace(0.2, 4, _RADII)
    tree = KDTree(points)
    pairs = (tree.count_neighbors(tree, radii_ms) - len(points)) / 2
    telling = (pairs >= 50) & (pairs <= len(points) * (len(points) - 1) / 4)
    if telling.sum() < 3:
        return None
    x, y = np.log(radii_ms[telling]), np.log(pairs[telling])
    corners = np.flatnonzero(abs(np.diff(y, 2)) >= _STRAIGHT_BEND) + 1
    stretches = zip([0, *corners], [*corners, len(x) - 1], strict=True)
    return max((b - a, fit_line(x[a : b + 1], y[a : b + 1])[0]) for a, b in stretches)[1]


def lyapunov_exponent(
    rr_ms: ArrayLike, *, dimension: int = 6, lag: int = 1, separation: int = 10
) -> float | None:
    """Return how fast neighbouring trajectories part, in nats per beat. Needs 100 intervals.

    After Rosenstein, Collins and De Luca (1993), over ten steps. A neighbour must be more than
    ``separation`` beats away in time; the default is about one period of the baroreflex.
    """
    from scipy.spatial import KDTree

    check_count("separation", separation, least=0)
    rr = as_intervals(rr_ms)
    points = delay_vectors(rr.ms, dimension, lag)
    starts = np.flatnonzero(~np.isnan(points[:-_DIVERGENCE_STEPS, 0]))
    candidates = 2 * separation + 2  # At most all but one of these are too close in time.
    if len(rr) < 100 or len(starts) < candidates:
        return None
    nearest = starts[KDTree(points[starts]).query(points[starts], candidates)[1]]
    is_apart = abs(nearest - starts[:, None]) > separation
    partners = nearest[np.arange(len(starts)), is_apart.argmax(axis=1)]
    unbroken = np.ones(len(starts), bool)
    divergence = []
    for step in range(_DIVERGENCE_STEPS + 1):
        distances_ms = np.linalg.norm(points[starts + step] - points[partners + step], axis=1)
        unbroken &= ~np.isnan(distances_ms)
        distances_ms = distances_ms[unbroken & (distances_ms > TIE_MS)]
        if not len(distances_ms):
            return None
        divergence.append(np.log(distances_ms).mean())
    return fit_line(np.arange(len(divergence), dtype=np.float64), np.array(divergence))[0]
