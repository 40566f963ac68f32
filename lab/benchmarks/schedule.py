"""When each chunk of the load is to be sent. Both its sender and its timer work from this."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Floats
from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, deciding_chunks

CHUNK_S = 1 / CHUNKS_PER_S

_SLOTS = 50  # Into which the time of one chunk is divided.
_SLOT_S = CHUNK_S / _SLOTS

_Numbers = TypeVar("_Numbers", int, NDArray[np.int64])


class Schedule(NamedTuple):
    """Each stream sends a chunk as soon as it is whole, in its own slot of every 250 ms.

    Attributes:
        ramp_s: Streams begin within this time, so that their seconds and windows fall apart.
    """

    streams: int
    start_t: float
    ramp_s: int

    def steps(self, duration_s: float) -> Iterator[tuple[float, list[tuple[int, int]]]]:
        """Yield each slot's time, with the stream and number of every chunk that is due in it."""
        for step in range(round(duration_s / _SLOT_S)):
            turn, slot = divmod(step, _SLOTS)
            chunks = (
                (each, turn - self._first_turn(each)) for each in range(slot, self.streams, _SLOTS)
            )
            if due := [(stream, chunk) for stream, chunk in chunks if chunk >= 0]:
                yield self.start_t + step * _SLOT_S, due

    def origins_t(self) -> Floats:
        """Return the time of each stream's first sample."""
        streams = np.arange(self.streams)
        offsets_s = (streams % _SLOTS) * _SLOT_S + (self._first_turn(streams) - 1) * CHUNK_S
        return np.asarray(self.start_t + offsets_s)

    def planned_t(self, streams: NDArray[np.int64], at_t: Floats) -> Floats:
        """Return when the chunk that decided each event was to be sent."""
        origins_t = self.origins_t()[streams]
        return np.asarray(origins_t + (deciding_chunks(at_t - origins_t) + 1) * CHUNK_S)

    def _first_turn(self, stream: _Numbers) -> _Numbers:
        return (stream + stream // _SLOTS) % (self.ramp_s * CHUNKS_PER_S)


def stream_name(number: int) -> str:
    return f"bench-{number}"


def stream_number(name: str) -> int:
    return int(name.removeprefix("bench-"))
