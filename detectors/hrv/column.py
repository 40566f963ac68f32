"""A long history of numbers that is cheap both to append to and to keep."""

from array import array
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.state import Stateful


class Column(Stateful):
    """Packed numbers, oldest first: a quarter or less of the memory of a list.

    Args:
        code: ``d`` for floats, ``H`` for whole numbers below 65,536, ``B`` for those below 256.
    """

    def __init__(self, code: Literal["d", "H", "B"]) -> None:
        self._values: array[Any] = array(code)
        self._layout = np.dtype(code).newbyteorder("<")
        self.append = self._values.append

    def __len__(self) -> int:
        return len(self._values)

    def read(self) -> NDArray[Any]:
        """Return a copy."""
        return np.array(self._values)

    def drop_oldest(self, count: int) -> None:
        del self._values[:count]

    def save(self) -> dict[str, Any]:
        return {"values": self.read().astype(self._layout).tobytes()}

    def load(self, state: dict[str, Any]) -> None:
        self._values.fromlist(np.frombuffer(state["values"], self._layout).tolist())
