"""Recognises input that has been sent before."""

import math
from array import array
from typing import Any

import numpy as np

from heartwire.detectors.intake.clock import EXACT_S
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.kernel import Floats
from heartwire.detectors.state import Stateful

_MESSAGES_KEPT = 256  # As many as a publisher sends again after it has reconnected.
_TAIL_VALUES = 256
# Fewer than these agree by chance on a quiet baseline, so they prove nothing without the stamp.
_TELLING_VALUES = 8
_TELLING_LEVELS = 4


class Repeats(Stateful):
    """Remembers the stamp and first value of recent packets, and the end of the last one.

    A stamp in the past does not make a repeat: a clock that was set back gives those to fresh
    signal too. So the values have to agree as well.
    """

    stored = {"last_t": "_last_t", "next": "_next"}

    def __init__(self) -> None:
        # A ring of pairs: a stamp, and the value at it.
        self._starts = array("d", [math.nan]) * (2 * _MESSAGES_KEPT)
        self._next = 0
        self._last_t = -math.inf
        self._tail: Floats = np.empty(0)

    def save(self) -> dict[str, Any]:
        starts, tail = np.array(self._starts, "<f8"), self._tail.astype("<f8")
        return super().save() | {"starts": starts.tobytes(), "tail": tail.tobytes()}

    def load(self, state: dict[str, Any]) -> None:
        np.asarray(self._starts)[:] = np.frombuffer(state.pop("starts"), "<f8")
        self._tail = np.frombuffer(state.pop("tail"), "<f8")
        super().load(state)

    def remember(self, packet: Packet) -> None:
        values, slot = packet.values, self._next
        self._starts[slot] = self._last_t = packet.t
        self._starts[slot + 1] = values.item(0)
        self._next = (slot + 2) % (2 * _MESSAGES_KEPT)
        self._tail = values if len(values) <= _TAIL_VALUES else values[-_TAIL_VALUES:].copy()

    def agrees(self, packet: Packet) -> bool | None:
        """Compare ``packet`` with those that began within its span; None if none did."""
        verdict = None
        from_t, until_t = packet.t - EXACT_S / 4, packet.t + packet.duration_s - EXACT_S / 4
        for t, value in zip(self._starts[::2], self._starts[1::2], strict=True):
            if from_t <= t < until_t:
                index = packet.index_at(t - packet.t)
                on_grid = abs(packet.t + packet.offset_s(index) - t) <= EXACT_S / 2
                if on_grid and _same(packet.values[index : index + 1], np.array([value])):
                    return True
                verdict = False
        return verdict

    def may_repeat(self, packet: Packet) -> bool:
        """Tell cheaply whether a packet that is about on time needs a closer look."""
        return packet.t <= self._last_t

    def overlaps_by(self, packet: Packet, count: int) -> bool:
        """Tell whether the first ``count`` values of ``packet`` end as the signal so far does."""
        shared = min(count, len(self._tail))
        return shared > 0 and _same(packet.values[count - shared : count], self._tail[-shared:])

    def find_overlap(self, packet: Packet, fewest: int, most: int) -> int:
        """Return the overlap within these bounds that the values alone prove, or else 0."""
        fewest = max(fewest, _TELLING_VALUES)
        if most < fewest or len(self._tail) < _TELLING_VALUES:
            return 0
        for count in (packet.values[fewest - 1 : most] == self._tail[-1]).nonzero()[0] + fewest:
            if (
                packet.values[count - 2] == self._tail[-2]
                and self.overlaps_by(packet, count)
                and len(np.unique(self._tail[-count:])) >= _TELLING_LEVELS
            ):
                return int(count)
        return 0


def _same(some: Floats, others: Floats) -> bool:
    return np.array_equal(some, others, equal_nan=True)
