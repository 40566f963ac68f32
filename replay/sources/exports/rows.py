"""The form in which every export's numbers reach the recordings that are built on them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.recording import without_absurdities

Floats = NDArray[np.float64]

_BLOCK_ROWS = 1 << 16


class Rows(NamedTuple):
    """Consecutive values, each with its timestamp. NaN stands for one that the file lacks."""

    values: Floats
    stamps: Floats


# Reads the file from its start each time it is called.
ReadRows = Callable[[], Iterator[Rows]]


def rows_of(values: NDArray[Any], stamps: NDArray[Any] | None = None) -> ReadRows:
    """Offer arrays as a file's rows. One that is mapped from disk is never loaded whole."""

    def block(array: NDArray[Any], first: int) -> Floats:
        return without_absurdities(np.asarray(array[first : first + _BLOCK_ROWS], np.float64))

    def read_rows() -> Iterator[Rows]:
        for first in range(0, len(values), _BLOCK_ROWS):
            part = block(values, first)
            yield Rows(part, np.full(len(part), np.nan) if stamps is None else block(stamps, first))

    return read_rows
