"""Sets of stretches of time."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_FAR_S = 1e12


class Spans:
    """Stretches that are in order and apart: those given that touch or overlap are joined."""

    def __init__(self, starts: ArrayLike, ends: ArrayLike) -> None:
        starts, ends = np.asarray(starts, float), np.asarray(ends, float)
        kept = np.flatnonzero(ends > starts)
        kept = kept[starts[kept].argsort()]
        starts, ends = starts[kept], np.maximum.accumulate(ends[kept])
        is_first = starts > np.append(-np.inf, ends)[:-1]
        self.starts: Floats = starts[is_first]
        self.ends: Floats = ends[np.roll(is_first, -1)]

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, float]]) -> Self:
        return cls(*np.array(list(pairs), float).reshape(-1, 2).T)

    def __or__(self, other: "Spans") -> "Spans":
        return Spans(np.append(self.starts, other.starts), np.append(self.ends, other.ends))

    def __invert__(self) -> "Spans":
        return Spans(np.append(-_FAR_S, self.ends), np.append(self.starts, _FAR_S))

    def __and__(self, other: "Spans") -> "Spans":
        return ~(~self | ~other)

    def __sub__(self, other: "Spans") -> "Spans":
        return ~(~self | other)

    def seconds_in(self, start: float = -_FAR_S, end: float = _FAR_S) -> float:
        return float((self.ends.clip(start, end) - self.starts.clip(start, end)).sum())

    def next_start(self, t: ArrayLike) -> Floats:
        """Return the start of the first stretch that ends after each ``t``."""
        return np.append(self.starts, np.inf)[self.ends.searchsorted(np.asarray(t), "right")]

    def touches(self, starts: Floats, ends: Floats) -> Flags:
        """Tell for each of these whether it overlaps any stretch."""
        return self.next_start(starts) < ends
