"""A simulated wearer as an endless recording."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.simulator import LostContact, Wearer
from heartwire.replay.sources.recording import EcgRecording, RrPiece, RrRecording


class SimulatedEcg(EcgRecording):
    """The wearer with an ECG patch."""

    def __init__(self, name: str, wearer: Wearer, fs: float) -> None:
        self.name = name
        self.fs = fs
        self.duration_s = math.inf
        self._wearer = wearer

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        return self._wearer.pieces(self.fs)


class SimulatedStrap(RrRecording):
    """The wearer with a chest strap that reports intervals only."""

    def __init__(self, name: str, wearer: Wearer) -> None:
        self.name = name
        self.fs = None
        self.duration_s = math.inf
        self._wearer = wearer

    def pieces(self) -> Iterator[RrPiece]:
        script = self._wearer.script
        for start_s, end_s in itertools.pairwise(beat.time_s for beat in self._wearer.beats()):
            if not (script.active(LostContact, start_s) or script.active(LostContact, end_s)):
                yield RrPiece(start_s, np.array([(end_s - start_s) * 1000]))
