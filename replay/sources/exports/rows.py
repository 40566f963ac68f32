"""The form in which every export's numbers reach the recordings that are built on them."""

import math
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.recording import without_absurdities

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Verdicts = NDArray[np.uint8]

_BLOCK_ROWS = 1 << 16


class Verdict(IntEnum):
    """What a file says of a row. Where it says several things, the highest counts."""

    VALID = 0
    NO_BEAT = 1
    """A note among beats, such as of a change in rhythm."""
    INVALID = 2
    FALSE_BEAT = 3
    """It spoils the interval that follows as well."""
    ANOTHER_SIGNAL = 4


class Rows(NamedTuple):
    """Consecutive values, each with its timestamp. NaN stands for one that the file lacks."""

    values: Floats
    stamps: Floats
    verdicts: Verdicts | None = None

    @property
    def all_verdicts(self) -> Verdicts:
        return np.zeros(len(self.values), np.uint8) if self.verdicts is None else self.verdicts

    @property
    def is_marked(self) -> Flags:
        return self.all_verdicts >= Verdict.INVALID

    @property
    def first_stamp(self) -> float:
        return float(next(filter(math.isfinite, self.stamps), math.nan))

    def where(self, is_kept: Flags) -> "Rows":
        return Rows(self.values[is_kept], self.stamps[is_kept], self.all_verdicts[is_kept])


# Reads the file from its start each time it is called.
ReadRows = Callable[[], Iterator[Rows]]


def span_of(blocks: Iterable[Rows]) -> float:
    """Return how far the stamps advance in all, going by a few at each end lest one be astray."""
    stamps = np.concatenate([np.empty(0), *(x.stamps[np.isfinite(x.stamps)] for x in blocks)])
    return float(np.median(stamps[-3:]) - np.median(stamps[:3])) if len(stamps) else 0.0


def rows_of(values: NDArray[Any], stamps: NDArray[Any] | None = None) -> ReadRows:
    """Offer arrays as a file's rows. One that is mapped from disk is never loaded whole."""

    def block(array: NDArray[Any], first: int) -> Floats:
        return without_absurdities(np.asarray(array[first : first + _BLOCK_ROWS], np.float64))

    def read_rows() -> Iterator[Rows]:
        for first in range(0, len(values), _BLOCK_ROWS):
            part = block(values, first)
            yield Rows(part, np.full(len(part), np.nan) if stamps is None else block(stamps, first))

    return read_rows
