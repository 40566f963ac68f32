"""The form in which every export's numbers reach the recordings that are built on them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Rows(NamedTuple):
    """Consecutive values, each with its timestamp. NaN stands for one that the file lacks."""

    values: Floats
    stamps: Floats


# Reads the file from its start each time it is called.
ReadRows = Callable[[], Iterator[Rows]]
