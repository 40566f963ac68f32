"""The input of a partition that is set aside, so that one stream's upload holds up no other.

Streams are independent, so they may be served in any order. Within a stream, live input may pass
backlog, and that order has to be the same in a replay. So it follows one rule: input goes in the
order of the log, but backlog only while the stream has credit for it, or what waits behind it may
not pass. The credit is part of the checkpoint, and is saved before it is spent.
"""

import math
from collections import deque
from collections.abc import Iterable

import msgspec

from heartwire.stream.backend import Input
from heartwire.stream.load import LIGHT_S, Load

MOST_HELD_BYTES = 32 << 20
_RECORD_BYTES = 400  # What a record takes in memory, beside its data.


class _Place(msgspec.Struct, gc=False):
    """Its ``record`` is None while that is only in the log."""

    offset: int
    received_t: float
    load: Load
    record: Input | None = None


class _Line:
    __slots__ = ("backlog", "live", "live_s")

    def __init__(self) -> None:
        self.live: deque[_Place] = deque()
        self.backlog: deque[_Place] = deque()
        self.live_s = 0.0

    def next_lane(self, has_credit: bool) -> deque[_Place] | None:
        live, backlog = self.live, self.backlog
        if not live:
            return backlog if backlog and has_credit else None
        if not backlog or live[0].offset < backlog[0].offset:
            return live
        return live if not has_credit and live[0].load.may_pass(backlog[0].load) else backlog


class Waiting:
    """A line for each stream, in the order of their turns.

    Attributes:
        count: How many records are waiting.
    """

    def __init__(self) -> None:
        self.count = 0
        self._lines: dict[str, _Line] = {}
        self._held_bytes = 0

    def __contains__(self, stream: str) -> bool:
        return stream in self._lines

    @property
    def first_offset(self) -> float:
        lanes = (lane for line in self._lines.values() for lane in (line.live, line.backlog))
        return min((lane[0].offset for lane in lanes if lane), default=math.inf)

    @property
    def oldest_live_t(self) -> float:
        heads = (line.live[0] for line in self._lines.values() if line.live)
        return min((head.received_t for head in heads), default=math.inf)

    def add(self, stream: str, record: Input, load: Load) -> None:
        line = self._lines.get(stream) or self._lines.setdefault(stream, _Line())
        place = _Place(record.offset, record.received_t, load)
        if load.is_backlog:
            line.backlog.append(place)
        else:
            line.live.append(place)
            line.live_s += load.work_s
        self.count += 1
        if self._held_bytes < MOST_HELD_BYTES or (not load.is_backlog and line.live_s <= LIGHT_S):
            self._hold(place, record)

    def has_live(self, stream: str) -> bool:
        return stream in self._lines and bool(self._lines[stream].live)

    def is_urgent(self, stream: str) -> bool:
        """Whether its live input is light, and waits for no more than the credit."""
        line = self._lines.get(stream)
        return bool(line and line.live_s <= LIGHT_S and line.next_lane(False) is line.live)

    def next_turn(self) -> str:
        """Return the stream whose turn it is, and send it to the back."""
        stream = next(iter(self._lines))
        self._lines[stream] = self._lines.pop(stream)
        return stream

    def unread_offset(self, stream: str, has_credit: bool) -> int | None:
        """Return where the stream's next record is in the log, if it has to be read again."""
        lane = self._lines[stream].next_lane(has_credit)
        return lane[0].offset if lane and lane[0].record is None else None

    def fill(self, stream: str, has_credit: bool, records: Iterable[Input]) -> int:
        """Take what the log has from `unread_offset` on. Return how many it no longer has."""
        line, found = self._lines[stream], {each.offset: each for each in records}
        lane, lost_count = line.next_lane(has_credit), 0
        assert lane is not None
        while lane and lane[0].record is None and lane[0].offset not in found:
            self._pop(stream, lane)
            lost_count += 1
        for place in lane:
            if place.offset not in found:
                break
            if place.record is None:
                self._hold(place, found[place.offset])
        return lost_count

    def take(self, stream: str, has_credit: bool) -> tuple[Input, Load] | None:
        """Return the stream's next record, if it may go and is at hand."""
        lane = self._lines[stream].next_lane(has_credit) if stream in self._lines else None
        if not lane or (record := lane[0].record) is None:
            return None
        self._held_bytes -= _RECORD_BYTES + len(record.data)
        return record, self._pop(stream, lane).load

    def _hold(self, place: _Place, record: Input) -> None:
        place.record = record
        self._held_bytes += _RECORD_BYTES + len(record.data)

    def _pop(self, stream: str, lane: deque[_Place]) -> _Place:
        line, place = self._lines[stream], lane.popleft()
        self.count -= 1
        if lane is line.live:
            line.live_s = line.live_s - place.load.work_s if lane else 0.0
        if not line.live and not line.backlog:
            del self._lines[stream]
        return place
