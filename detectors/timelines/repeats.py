"""Recognises input that has been sent before."""

from array import array
from typing import Any

import numpy as np

from heartwire.detectors.intake.clock import EXACT_S
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.kernel import Floats
from heartwire.detectors.state import Stateful

_NEWEST = 256  # As many as a publisher sends again after it has reconnected.
_OLDER = 64
_MOST = _NEWEST + 2 * _OLDER
_TAIL_VALUES = 256
# Fewer than these agree by chance on a quiet baseline, so they prove nothing without the stamp.
_TELLING_VALUES = 8
_TELLING_LEVELS = 4


class Fingerprints(Stateful):
    """The stamp and first value of each recent packet, and of some spread over all the others.

    A stamp in the past does not make a repeat: a clock that was set back gives those to fresh
    signal too, and so does a second device. So the values have to agree as well.
    """

    def __init__(self) -> None:
        self._pairs = array("d")

    def save(self) -> dict[str, Any]:
        return {"pairs": np.array(self._pairs)}

    def load(self, state: dict[str, Any]) -> None:
        self._pairs = array("d", state["pairs"].tolist())

    def remember(self, packet: Packet) -> None:
        pairs = self._pairs
        pairs.append(packet.t)
        pairs.append(packet.values.item(0))
        if len(pairs) >= 2 * _MOST:
            older = np.array(pairs[: -2 * _NEWEST]).reshape(-1, 2)
            edges_t = np.linspace(older[:, 0].min(), older[:, 0].max(), _OLDER)
            spread = np.unique(edges_t.searchsorted(older[:, 0], "right"), return_index=True)[1]
            self._pairs = array("d", older[spread].ravel().tolist()) + pairs[-2 * _NEWEST :]

    def agree(self, packet: Packet) -> bool | None:
        """Compare ``packet`` with those that began within its span; None if none did."""
        pairs, verdict = np.array(self._pairs).reshape(-1, 2), None
        offsets_s = pairs[:, 0] - packet.t + EXACT_S / 4
        for t, value in pairs[(offsets_s >= 0) & (offsets_s < packet.duration_s)].tolist():
            index = packet.index_at(t - packet.t)
            on_grid = abs(packet.t + packet.offset_s(index) - t) <= EXACT_S / 2
            if on_grid and _same(packet.values[index : index + 1], np.array([value])):
                return True
            verdict = False
        return verdict


def overlaps_by(tail: Floats, packet: Packet, count: int) -> bool:
    """Tell whether the first ``count`` values of ``packet`` end as ``tail`` does."""
    shared = min(count, len(tail))
    return shared > 0 and _same(packet.values[count - shared : count], tail[-shared:])


def find_overlap(tail: Floats, packet: Packet, fewest: int, most: int) -> int:
    """Return the overlap within these bounds that the values alone prove, or else 0."""
    fewest = max(fewest, _TELLING_VALUES)
    if most < fewest or len(tail) < _TELLING_VALUES:
        return 0
    for count in (packet.values[fewest - 1 : most] == tail[-1]).nonzero()[0] + fewest:
        if (
            packet.values[count - 2] == tail[-2]
            and overlaps_by(tail, packet, count)
            and len(np.unique(tail[-count:])) >= _TELLING_LEVELS
        ):
            return int(count)
    return 0


def is_smooth(before: Floats, after: Floats) -> bool:
    """Tell whether the step from one to the other is like those on either side of it."""
    sides = before[-_TELLING_VALUES:], after[:_TELLING_VALUES]
    steps = abs(np.concatenate([np.diff(side) for side in sides]))
    return not (len(steps) and len(before) and abs(after[0] - before[-1]) > 2 * steps.max())


def tail_of(values: Floats) -> Floats:
    return values if len(values) <= _TAIL_VALUES else values[-_TAIL_VALUES:].copy()


def _same(some: Floats, others: Floats) -> bool:
    return np.array_equal(some, others, equal_nan=True)
