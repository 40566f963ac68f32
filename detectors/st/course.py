"""The readings of one episode, in bounded memory."""

import numpy as np

from heartwire.detectors.kernel import Floats
from heartwire.detectors.st.reading import COLUMNS, STEP_S
from heartwire.detectors.state import Stateful

# The features need 20 s before the onset and 20 s after it, so those are never thinned.
LEAD_IN_READINGS = 20 // STEP_S
_UNTHINNED = 2 * LEAD_IN_READINGS
_MOST_READINGS = 160


class Course(Stateful):
    """Keeps every reading at first, then every second one, every fourth, and so on."""

    stored = {"packed": "_packed", "stride": "_stride", "skipped": "_skipped"}

    def __init__(self) -> None:
        self._packed = b""  # Bytes, so that it costs nothing between episodes.
        self._stride = 1
        self._skipped = 0

    @property
    def readings(self) -> Floats:
        return np.frombuffer(self._packed, "<f8").reshape(-1, COLUMNS)

    def add(self, readings: Floats) -> None:
        """Take the next reading; the first call may bring those that lead up to the onset."""
        self._skipped += 1
        if self._skipped < self._stride:
            return
        self._skipped = 0
        self._packed += readings.astype("<f8", copy=False).tobytes()
        if len(self._packed) >= _MOST_READINGS * COLUMNS * readings.itemsize:
            kept = self.readings
            self._packed = kept[:_UNTHINNED].tobytes() + kept[_UNTHINNED + 1 :: 2].tobytes()
            self._stride *= 2

    def clear(self) -> None:
        self._packed, self._stride, self._skipped = b"", 1, 0
