"""A long history of numbers that is cheap both to append to and to keep."""

from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.state import Stateful


class Column(array, Stateful):  # type: ignore[type-arg]
    """Packed numbers, oldest first: a quarter or less of the memory of a list.

    Its type code is ``d`` for floats, ``H`` for whole numbers below 65,536, or ``B`` below 256.
    """

    def read(self) -> NDArray[Any]:
        """Return a copy."""
        return np.array(self)

    def drop_oldest(self, count: int) -> None:
        del self[:count]

    def save(self) -> dict[str, Any]:
        return {"values": self.read().astype(f"<{self.typecode}", copy=False).tobytes()}

    def load(self, state: dict[str, Any]) -> None:
        self.fromlist(np.frombuffer(state["values"], f"<{self.typecode}").tolist())
