"""Sequential trend analysis: each change in interval plotted against the next.

The advanced form, ASTA (Jović, PhD thesis, Zagreb, 2012), scales the plot to 70 beats a minute
and counts the points in regions drawn for each rhythm, and the passages through them in order.
The thesis leaves the scan for passages open; here they do not overlap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import TIE_MS, as_intervals, embed
from heartwire.detectors.kernel import Floats, Integers, kernel


class Trend(NamedTuple):
    """The shares of points where the interval lengthened twice running, or shortened twice."""

    lengthening: float | None = None
    shortening: float | None = None


class Asta(NamedTuple):
    """Raw counts, which grow with the window: the thesis's f1 to f9, then g2 to g5."""

    sinus_points: float | None = None
    pvc_points: float | None = None
    pac_points: float | None = None
    couplet_points: float | None = None
    bigeminy_points: float | None = None
    paced_points: float | None = None
    af_points: float | None = None
    block_points: float | None = None
    flutter_points: float | None = None
    pvc_passages: float | None = None
    pac_passages: float | None = None
    couplet_passages: float | None = None
    bigeminy_passages: float | None = None


ASTA_SIZE = len(Asta._fields)

# A point's regions are the bits of one integer. A rhythm's steps take consecutive bits.
_SINUS, _PVC, _PAC, _COUPLET, _BIGEMINY, _PACED, _AF, _BLOCK, _FLUTTER = (
    0,
    1,
    5,
    9,
    11,
    13,
    14,
    15,
    16,
)
_FIRST_BITS = np.array([_SINUS, _PVC, _PAC, _COUPLET, _BIGEMINY, _PACED, _AF, _BLOCK, _FLUTTER, 17])
_HOLE = -1
# The feature, the hits needed, and the bit of each step (-1 for none).
_PASSAGES = np.array(
    [
        [9, 3, _PVC, _PVC + 1, _PVC + 2, _PVC + 3],
        [10, 3, _PAC, _PAC + 1, _PAC + 2, _PAC + 3],
        [11, 2, _COUPLET, _COUPLET + 1, -1, -1],
        [12, 3, _BIGEMINY, _BIGEMINY + 1, _BIGEMINY, -1],
        [12, 3, _BIGEMINY + 1, _BIGEMINY, _BIGEMINY + 1, -1],
    ]
)
# In seconds: the bit, X from and to, Y from and to.
_BOXES = np.array(
    [
        [_SINUS, -0.2, 0.2, -0.2, 0.2],
        [_PVC, -0.08, 0.08, -0.55, -0.1],
        [_PVC + 3, -0.55, -0.1, -0.1, 0.1],
        [_PAC, -0.08, 0.08, -0.4, -0.1],
        [_PAC + 3, -0.3, 0.0, -0.1, 0.08],
        [_COUPLET, -0.9, -0.07, -0.4, 0.2],
        [_COUPLET + 1, -0.3, 0.13, 0.2, 1.1],
        [_PACED, -0.07, 0.07, -0.07, 0.07],
    ]
)
# The bit, X from and to, the slope and intercept of a line, and the greatest distance from it.
_BANDS = np.array(
    [
        [_PVC + 1, -0.5, -0.1, -2.0, 0.0, 0.1],
        [_PVC + 2, 0.1, 1.0, -0.5, 0.0, 0.1],
        [_PVC + 2, 0.2, 1.0, -1.0, 0.0, 0.1],
        [_PAC + 1, -0.45, -0.05, -1.6, 0.0, 0.1],
        [_PAC + 2, 0.1, 0.65, -0.47, 0.05, 0.1],
        [_PAC + 2, 0.12, 0.4, -1.0, 0.0, 0.1],
        [_BIGEMINY, -1.0, -0.05, -1.0, 0.0, 0.15],
        [_BIGEMINY + 1, 0.05, 1.0, -1.0, 0.0, 0.15],
    ]
)
# The bit, and the semi-axes along and across Y = -X.
_ELLIPSES = np.array([[_AF, 0.9, 0.6], [_BLOCK, 0.07, 0.04], [_FLUTTER, 0.7, 0.4]])


def sequential_trend(rr_ms: ArrayLike) -> Trend:
    """Return how often the interval changes the same way twice running. Needs 3 intervals."""
    points = embed(np.diff(as_intervals(rr_ms).ms), 2)
    if not len(points):
        return Trend()
    return Trend(*(float((sign * points > TIE_MS).all(axis=1).mean()) for sign in (1, -1)))


def asta(rr_ms: ArrayLike) -> Asta:
    """Count the points in each rhythm's regions, and the passages through them.

    Needs 3 intervals for points and 6 for passages. The regions were drawn for 20 s windows.
    """
    ms, counts = as_intervals(rr_ms).ms, np.empty(ASTA_SIZE)
    fill_asta(ms, np.empty(len(ms), np.int64), counts)
    return Asta(*(None if math.isnan(count) else count for count in counts.tolist()))


@kernel
def fill_asta(rr_ms: Floats, regions: Integers, counts: Floats) -> None:
    """Write the fields of `Asta` to ``counts``, NaN for missing. ``regions`` is scratch."""
    total_ms = present = 0.0
    for ms in rr_ms:
        if not np.isnan(ms):
            total_ms += ms
            present += 1
    scale = 60 / 70 * present / total_ms
    length, points = len(rr_ms) - 2, 0
    for i in range(length):
        x, y = scale * (rr_ms[i + 1] - rr_ms[i]), scale * (rr_ms[i + 2] - rr_ms[i + 1])
        regions[i] = _HOLE if np.isnan(x + y) else _regions_of(x, y)
        points += regions[i] != _HOLE
    for rhythm in range(9):
        own = (1 << _FIRST_BITS[rhythm + 1]) - (1 << _FIRST_BITS[rhythm])
        counts[rhythm] = 0.0 if points else math.nan
        for i in range(length):
            counts[rhythm] += regions[i] != _HOLE and regions[i] & own != 0
    for feature in range(9, ASTA_SIZE):
        counts[feature] = 0.0 if points >= 4 else math.nan
        i = 0
        while i < length:
            taken = _passage_length(regions[i:length], feature)
            counts[feature] += taken > 0
            i += taken if taken else 1


@kernel
def _regions_of(x: float, y: float) -> int:
    bits = 0
    for box in _BOXES:
        if box[1] <= x <= box[2] and box[3] <= y <= box[4]:
            bits |= 1 << int(box[0])
    for band in _BANDS:
        distance = abs(y - band[3] * x - band[4]) / math.sqrt(1 + band[3] * band[3])
        if band[1] <= x <= band[2] and distance <= band[5]:
            bits |= 1 << int(band[0])
    for ellipse in _ELLIPSES:
        along, across = (x - y) / ellipse[1], (x + y) / ellipse[2]
        if along * along + across * across <= 2:
            bits |= 1 << int(ellipse[0])
    return bits & ~(1 << _AF | 1 << _FLUTTER) if bits & 1 << _SINUS else bits


@kernel
def _passage_length(regions: Integers, feature: int) -> int:
    """Return how many points a passage of ``feature`` from the first of them takes, or 0."""
    for passage in _PASSAGES:
        if passage[0] != feature:
            continue
        hits = steps = 0
        while steps < 4 and passage[2 + steps] >= 0:
            if steps == len(regions) or regions[steps] == _HOLE:
                return 0
            hits += regions[steps] >> passage[2 + steps] & 1
            steps += 1
        if hits >= passage[1]:
            return steps
    return 0
