"""A simulated wearer as an endless recording."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.simulator import LostContact, Wearer
from heartwire.replay.sources.recording import RrPiece, RrRecording, SampledRecording
from heartwire.replay.sources.signal_set import SignalSet


class _Endless(SampledRecording):
    def __init__(
        self, name: str, fs: float, pieces: Callable[[float], Iterator[NDArray[np.float32]]]
    ) -> None:
        self.name, self.fs, self.duration_s = name, fs, math.inf
        self._pieces = pieces

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        return self._pieces(self.fs)


class SimulatedEcg(_Endless):
    """The wearer with an ECG patch."""

    def __init__(self, name: str, wearer: Wearer, fs: float, lead: str = "II") -> None:
        super().__init__(name, fs, partial(wearer.pieces, lead=lead))


def simulated_signals(
    name: str, wearer: Wearer, *leads: str, ppg: bool = False, acc: bool = False
) -> SignalSet:
    """Return the wearer with these ECG leads at 250 Hz, a pulse at 64 and motion at 25."""
    return SignalSet(
        name,
        {lead: SimulatedEcg(name, wearer, 250, lead) for lead in leads},
        _Endless(name, 64, wearer.pulse_pieces) if ppg else None,
        tuple(_Endless(name, 25, partial(wearer.motion_pieces, axis=i)) for i in range(3 * acc)),
    )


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
