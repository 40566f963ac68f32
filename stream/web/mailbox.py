"""One subscriber's bounded queue."""

import asyncio
from collections import deque

from heartwire.stream.query import SAMPLE_TYPES, Query
from heartwire.stream.web.access import Grant

MAX_QUEUED_BYTES = 4 << 20
_FRAME_BYTES = 64 << 10
# The next of these makes up for a lost one.
_EXPENDABLE_TYPES = SAMPLE_TYPES | {"features"}


class Mailbox:
    """Half full, it sheds the waveform and features; full, it gives up.

    Attributes:
        interest: Equal for mailboxes that want the same.
    """

    def __init__(self, query: Query, grant: Grant, max_bytes: int = MAX_QUEUED_BYTES) -> None:
        self.interest = query.streams, query.types, query.presence, grant.patterns
        self.overflowed = asyncio.Event()
        self.query = query
        self._grant = grant
        self._covers_all = "*" in grant.patterns
        self._max_bytes = max_bytes
        self._items: deque[bytes] = deque()
        self._queued_bytes = 0
        self._filled = asyncio.Event()

    def wants(self, stream: str, type_name: str) -> bool:
        if not self.query.matches(stream, type_name):
            return False
        return self._covers_all or self._grant.covers(stream)

    def put(self, item: bytes, type_name: str) -> None:
        needed_bytes = self._queued_bytes + len(item)
        is_shed = type_name in _EXPENDABLE_TYPES and needed_bytes > self._max_bytes // 2
        if is_shed or self.overflowed.is_set():
            return
        if needed_bytes > self._max_bytes:
            self.overflowed.set()
            return
        self._items.append(item)
        self._queued_bytes = needed_bytes
        self._filled.set()

    def put_all(self, items: list[bytes], size_bytes: int) -> bool:
        """Take them all if there is ample room, and otherwise none; tell which."""
        if self._queued_bytes + size_bytes > self._max_bytes // 2 or self.overflowed.is_set():
            return False
        self._items += items
        self._queued_bytes += size_bytes
        self._filled.set()
        return True

    @property
    def is_empty(self) -> bool:
        return not self._items

    async def take(self) -> list[bytes]:
        """Wait for an item, and return about a frame's worth of the oldest."""
        await self._filled.wait()
        items, taken_bytes = [], 0
        if self._queued_bytes <= _FRAME_BYTES:
            items, taken_bytes = list(self._items), self._queued_bytes
            self._items.clear()
        while self._items and taken_bytes < _FRAME_BYTES:
            items.append(self._items.popleft())
            taken_bytes += len(items[-1])
        self._queued_bytes -= taken_bytes
        if not self._items:
            self._filled.clear()
        return items
