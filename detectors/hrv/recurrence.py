"""Recurrence quantification (Webber and Zbilut, J. Appl. Physiol. 76(2), 1994)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import (
    TIE_MS,
    as_intervals,
    check_positive,
    delay_vectors,
    shannon_entropy,
)
from heartwire.detectors.kernel import Floats, Integers


class Recurrence(NamedTuple):
    """What a recurrence plot holds. A line is two or more points, off the main diagonal.

    Attributes:
        rate: The share of all pairs of states that are close, each with itself included.
        determinism: The share of recurrent points that lie on diagonal lines.
        laminarity: The share that lie on vertical lines.
        mean_line: The mean length of the diagonal lines, in beats.
        line_entropy: The entropy of those lengths, in nats.
    """

    rate: float | None = None
    determinism: float | None = None
    laminarity: float | None = None
    mean_line: float | None = None
    line_entropy: float | None = None


def recurrence(
    rr_ms: ArrayLike, *, dimension: int = 6, lag: int = 1, tolerance: float = 1.0
) -> Recurrence:
    """Quantify how often, and for how long, the series returns to a state. Needs 100 intervals.

    Args:
        tolerance: The Euclidean distance, in standard deviations, up to which states are close.
            Jović (2012) has 0.2, which leaves the plot of a healthy heart all but empty.
    """
    check_positive("tolerance", tolerance)
    rr = as_intervals(rr_ms)
    states = delay_vectors(rr.ms, dimension, lag)
    whole = int((~np.isnan(states[:, 0])).sum())
    if len(rr) < 100 or whole < 2:
        return Recurrence()
    radius_ms = tolerance * rr.sd_ms + TIE_MS
    # A row or a diagonal at a time, so that memory does not grow with the square of the length.
    count = len(states)
    diagonals = _line_counts((states[k:] - states[:-k] for k in range(1, count)), radius_ms, count)
    verticals = _line_counts((_offsets_from(states, i) for i in range(count)), radius_ms, count)
    lengths = np.arange(count + 1)
    points, lines = int(lengths @ diagonals), int(diagonals[2:].sum())
    rate = (2 * points + whole) / whole**2
    if not points:
        return Recurrence(rate)
    on_lines = points - int(diagonals[1])
    return Recurrence(
        rate=rate,
        determinism=on_lines / points,
        laminarity=1 - int(verticals[1]) / (2 * points),
        mean_line=on_lines / lines if lines else None,
        line_entropy=shannon_entropy(diagonals[2:]) if lines else None,
    )


def _offsets_from(states: Floats, index: int) -> Floats:
    offsets: Floats = states - states[index]
    offsets[index] = np.nan
    return offsets


def _line_counts(strips: Iterable[Floats], radius_ms: float, longest: int) -> Integers:
    """Count, by length, the runs of offsets within the radius."""
    counts = np.zeros(longest + 1, np.int64)
    for offsets in strips:
        is_close = np.einsum("ij,ij->i", offsets, offsets) <= radius_ms**2
        edges = np.flatnonzero(np.diff(is_close, prepend=False, append=False))
        np.add.at(counts, edges[1::2] - edges[::2], 1)
    return counts
