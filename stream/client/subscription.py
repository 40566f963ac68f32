"""The client of /v1/subscribe."""

import contextlib
import dataclasses
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from ssl import SSLContext
from typing import Self

import msgspec
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK

from heartwire.detectors.errors import InputError
from heartwire.stream.client.connection import DEFAULT_URL, Endpoint
from heartwire.stream.envelope import check_stream_id
from heartwire.stream.events import ServedEvent
from heartwire.stream.messages import AccMessage, EcgMessage, PpgMessage
from heartwire.stream.query import CURSOR_HEADER, KNOWN_TYPES, Query
from heartwire.stream.sockets import close

Received = ServedEvent | EcgMessage | PpgMessage | AccMessage

_ROUTE = "/v1/subscribe"


class HeartbeatReport(msgspec.Struct):
    """Whether alerts can flow. The first on a connection follows all the stored alerts."""

    age_s: float
    overdue: bool


class Subscription:
    """The events of a server, as given by :func:`subscribe`.

    Attributes:
        cursor: Pass it as ``after`` to carry on from the last alert or acknowledgement yielded.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        query: Query,
        reconnect_s: float,
        on_heartbeat: Callable[[HeartbeatReport], None] | None = None,
    ) -> None:
        self.cursor = query.after
        self._endpoint = endpoint
        self._query = query
        self._reconnect_s = reconnect_s
        self._on_heartbeat = on_heartbeat
        self._connection: ClientConnection | None = None
        self._unread: deque[msgspec.Raw] = deque()

    async def __aenter__(self) -> Self:
        await self._connected()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def __aiter__(self) -> AsyncIterator[Received]:
        # A loop that had to connect also disconnects, however it is left.
        async with self if self._connection is None else contextlib.nullcontext():
            with contextlib.suppress(StopAsyncIteration):
                while True:
                    yield await self.__anext__()

    async def __anext__(self) -> Received:
        while True:
            while not self._unread:
                self._unread += _split_frame(await self._receive())
            item = self._unread.popleft()
            header = _header_decoder.decode(item)
            # A newer server may send types of event that this release does not know.
            if header.type in KNOWN_TYPES:
                received: Received = _received_decoder.decode(item)
                self.cursor = header.cursor or self.cursor
                return received
            if header.type == "heartbeat" and self._on_heartbeat is not None:
                self._on_heartbeat(msgspec.json.decode(item, type=HeartbeatReport))

    async def aclose(self) -> None:
        """Disconnect."""
        self._reconnect_s = 0.0
        if self._connection is not None:
            await close(self._connection)

    async def _connected(self) -> ClientConnection:
        if self._connection is None:
            self._connection = await self._endpoint.connect(
                _ROUTE, self._query.to_query_string(), patience_s=self._reconnect_s
            )
            assert self._connection.response is not None
            # A proxy may drop the header, and then all that is stored is the safe place to resume.
            start = self._connection.response.headers.get(CURSOR_HEADER, self.cursor or 0)
            self.cursor = int(start)
        return self._connection

    async def _receive(self) -> bytes:
        while True:
            try:
                return await (await self._connected()).recv(decode=False)
            except ConnectionClosed as closed:
                if isinstance(closed, ConnectionClosedOK) and not self._reconnect_s:
                    raise StopAsyncIteration from None
                cause = self._endpoint.lost(closed)
            query_string = dataclasses.replace(self._query, after=self.cursor).to_query_string()
            self._connection = await self._endpoint.reconnect(
                _ROUTE, query_string, cause=cause, until_s=time.monotonic() + self._reconnect_s
            )


def subscribe(
    url: str = DEFAULT_URL,
    *,
    streams: Iterable[str] | None = None,
    types: Iterable[str] | None = None,
    after: int | None = None,
    token: str | None = None,
    ssl: SSLContext | None = None,
    reconnect_s: float = 0.0,
) -> Subscription:
    """Iterate over a server's events::

        async for alert in subscribe(url, types=["alert"], reconnect_s=math.inf):
            print(alert.stream, alert.reason)

    The first step connects. To be connected earlier, use ``async with subscribe(...) as events``.

    Args:
        streams: The stream ids wanted; by default all that the token covers.
        types: The types wanted; by default all but ``ecg``, ``ppg``, ``acc`` and ``end``.
        after: Start with the stored alerts that follow this cursor; 0 gives them all. By default
            it starts with those that are active.
        token: By default the value of ``HEARTWIRE_TOKEN``.
        ssl: For a server whose certificate the system does not trust.
        reconnect_s: How long to wait for a server that goes away, to resume with no alert missed
            or doubled. With 0, the iteration ends when the server shuts down.

    Raises:
        TransportError: If the server cannot be reached, refuses the request, or is lost.
    """
    query = Query(streams=_names("streams", streams), types=_names("types", types), after=after)
    for stream in query.streams or ():
        check_stream_id(stream)
    return Subscription(Endpoint(url, token, ssl), query, reconnect_s)


class _Header(msgspec.Struct):
    type: str
    cursor: int | None = None


_header_decoder = msgspec.json.Decoder(_Header)
_received_decoder = msgspec.json.Decoder(Received)
_array_decoder = msgspec.json.Decoder(list[msgspec.Raw])


def _split_frame(frame: bytes) -> list[msgspec.Raw]:
    return _array_decoder.decode(frame) if frame.startswith(b"[") else [msgspec.Raw(frame)]


def _names(what: str, names: Iterable[str] | None) -> frozenset[str] | None:
    if names is None:
        return None
    if not (chosen := frozenset([names] if isinstance(names, str) else names)):
        raise InputError(f"{what} is empty, so nothing would arrive; None means all")
    return chosen
