"""The /v1/subscribe route."""

import asyncio
import itertools
from collections.abc import Iterator

from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers
from websockets.frames import CloseCode

from heartwire.stream.query import CURSOR_HEADER, SAMPLE_TYPES, Query
from heartwire.stream.sockets import close, discard_input
from heartwire.stream.store import Stored
from heartwire.stream.tasks import until_first
from heartwire.stream.web.access import Grant
from heartwire.stream.web.mailbox import Mailbox
from heartwire.stream.web.presence import CHECK_INTERVAL_S
from heartwire.stream.web.route import ForbiddenError, Node

_ENTRIES_PER_PAGE = 32
_RECALLED_PER_FRAME = 128
# A frame costs far more than an event in it, so the subscribers share this many. Each rests after
# one, while its next fills. An event that follows a quiet spell still goes at once.
_FRAMES_PER_S = 2000
_SHORTEST_REST_S, _LONGEST_REST_S = 0.002, 0.05
_REPORT_INTERVAL_S = 1.0


class SubscriberSession:
    """Sends what is active, or all that follows a cursor; any recent past; then what happens."""

    def __init__(self, node: Node, grant: Grant, query_string: str) -> None:
        self._node = node
        self._store = node.hub.store
        query = Query.parse(query_string)
        if "subscribe" not in grant.rights:
            raise ForbiddenError("this token lacks the subscribe right")
        # Silence would look like a wearer who is well.
        if uncovered := [stream for stream in query.streams or () if not grant.covers(stream)]:
            raise ForbiddenError(f"this token does not cover the stream {min(uncovered)!r}")
        self._mailbox = Mailbox(query, grant)
        self._query = query
        self._active = self._store.active_cursors() if query.after is None else []
        self._after = self._store.last_cursor if query.after is None else query.after

    async def prepare(self) -> None:
        """Have the bus fetch the input that this needs, before the handshake says that it will."""
        query = self._query
        # Any past is counted back from the stream's newest message.
        if query.recent_s or query.wanted_types & SAMPLE_TYPES:
            await self._node.bus.cover(query.streams)

    def add_headers(self, headers: Headers) -> None:
        headers[CURSOR_HEADER] = str(self._active[0] - 1 if self._active else self._after)

    async def serve(self, connection: ServerConnection) -> None:
        mailbox, after = self._mailbox, self._after
        if after > self._store.last_cursor:
            await self._node.bus.catch_up()
        # A cursor that no node can have given out says nothing about what the subscriber has seen.
        if after > self._store.last_cursor:
            after = 0

        hub = self._node.hub
        with hub.delivering_to(mailbox):
            # No await since the mailbox opened, so every entry is on exactly one side of this.
            pages = self._pages(after, up_to=self._store.last_cursor)
            await until_first(
                self._send(connection, pages, hub.recall(mailbox)),
                discard_input(connection),
                mailbox.overflowed.wait(),
                *([self._report_heartbeat()] if self._query.heartbeat else []),
                *([self._report_silence()] if self._query.presence else []),
            )
        if mailbox.overflowed.is_set():
            await close(connection, CloseCode.TRY_AGAIN_LATER, "too slow: resume with after=CURSOR")

    async def _report_heartbeat(self) -> None:
        while True:
            self._mailbox.put(self._node.heartbeat.report(), "heartbeat")
            await asyncio.sleep(_REPORT_INTERVAL_S)

    async def _report_silence(self) -> None:
        while True:
            await asyncio.sleep(CHECK_INTERVAL_S)
            self._node.hub.report_silence()

    def _pages(self, after: int, up_to: int) -> Iterator[list[Stored]]:
        for first in range(0, len(self._active), _ENTRIES_PER_PAGE):
            yield self._store.read_at(self._active[first : first + _ENTRIES_PER_PAGE])
        while page := self._store.read(after=after, up_to=up_to, limit=_ENTRIES_PER_PAGE):
            yield page
            after = page[-1].cursor

    async def _send(
        self, connection: ServerConnection, pages: Iterator[list[Stored]], past: Iterator[bytes]
    ) -> None:
        wants = self._mailbox.wants
        for page in pages:
            if items := [each.to_json() for each in page if wants(each.stream, each.type)]:
                await _send_frame(connection, items)
            # A long history for one subscriber must not hold up the others.
            await asyncio.sleep(0)
        while items := list(itertools.islice(past, _RECALLED_PER_FRAME)):
            await _send_frame(connection, items)
            await asyncio.sleep(0)
        while True:
            items = await self._mailbox.take()
            is_caught_up = self._mailbox.is_empty
            await _send_frame(connection, items)
            rest_s = min(self._node.hub.subscriber_count / _FRAMES_PER_S, _LONGEST_REST_S)
            if is_caught_up and rest_s >= _SHORTEST_REST_S:
                await asyncio.sleep(rest_s)


async def _send_frame(connection: ServerConnection, items: list[bytes]) -> None:
    frame = items[0] if len(items) == 1 else b"[%s]" % b",".join(items)
    await connection.send(frame, text=True)
