"""Publish to a Heartwire server, and subscribe to it."""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence
from types import TracebackType
from typing import Self
from urllib.parse import urlsplit

import msgspec
from numpy.typing import ArrayLike
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    ConnectionClosedError,
    InvalidStatus,
    WebSocketException,
)

from detectors.errors import InputError
from detectors.events import AnyEvent
from stream.errors import TransportError
from stream.messages import (
    EcgMessage,
    EndMessage,
    Message,
    RrMessage,
    check_stream_id,
    ecg_message,
    encode,
)
from stream.query import EVENT_TYPES, RELAYED_TYPES, Query
from stream.replies import Ack, Rejection
from stream.tasks import cancel

DEFAULT_URL = "http://127.0.0.1:8765"

Received = AnyEvent | EcgMessage | EndMessage

_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}
_ROUTES = ("/v1/publish", "/v1/subscribe")
_MAX_FRAME_BYTES = 8 << 20
_MAX_UNACKNOWLEDGED = 256
# Long enough for a server that is still compiling its kernels.
_ACK_TIMEOUT_S = 120.0


class RejectedError(InputError):
    """The server did not use a message. The connection is still good.

    Attributes:
        stream: The stream that the message was for, if the server could tell.
        reason: The cause, in the server's words.
    """

    def __init__(self, stream: str | None, reason: str) -> None:
        super().__init__(stream, reason)
        self.stream = stream
        self.reason = reason

    def __str__(self) -> str:
        return self.reason if self.stream is None else f"{self.stream}: {self.reason}"


class Publisher:
    """Sends any number of streams over one connection::

        async with Publisher("http://127.0.0.1:8765") as publisher:
            await publisher.send_ecg("bed-4", samples_mv, t=time.time(), fs=250)

    Sending does not wait for an answer, so a rejection is raised by a later call: the next send,
    :meth:`flush`, or the end of the block, which flushes.

    Raises:
        RejectedError: For an earlier message. The one being sent has gone out all the same.
        TransportError: If the server cannot be reached, or the connection is lost.
    """

    _connection: ClientConnection
    _reader: asyncio.Task[None]

    def __init__(self, url: str = DEFAULT_URL) -> None:
        self._url = url
        self._sent_count = 0
        self._acknowledged_count = 0
        self._rejections: deque[Rejection] = deque(maxlen=_MAX_UNACKNOWLEDGED)
        self._progress = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._connection = await _connect(self._url, "/v1/publish", "ack=1")
        self._sent_count = self._acknowledged_count = 0
        self._reader = asyncio.create_task(self._read_replies())
        return self

    async def __aexit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                await self.flush()
        finally:
            await self._connection.close()
            await cancel(self._reader)

    async def send(self, message: Message) -> None:
        """Send ``message``, waiting only while the server is far behind."""
        data = encode(message)
        self._sent_count += 1
        try:
            await self._connection.send(data)
        except ConnectionClosed as closed:
            raise _lost(self._url, closed) from None
        await self._wait_for_acks(self._sent_count - _MAX_UNACKNOWLEDGED)

    async def send_ecg(
        self,
        stream: str,
        samples: ArrayLike,
        *,
        t: float,
        fs: float,
        unit: str = "mV",
        contact: bool = True,
        lead: str | None = None,
    ) -> None:
        """Send samples, the first taken at Unix time ``t``. NaN is a missing sample."""
        await self.send(
            ecg_message(stream, samples, t=t, fs=fs, unit=unit, contact=contact, lead=lead)
        )

    async def send_rr(
        self, stream: str, rr_ms: Sequence[float], *, t: float, contact: bool = True
    ) -> None:
        """Send beat-to-beat intervals, the first starting at Unix time ``t``."""
        intervals = [float(each) for each in rr_ms]
        await self.send(
            RrMessage(stream=stream, t=float(t), rr_ms=intervals, contact=bool(contact))
        )

    async def end(self, stream: str) -> None:
        """Say that ``stream`` is over, so that its silence raises no alert."""
        await self.send(EndMessage(stream=stream))

    async def flush(self) -> None:
        """Wait until the server has taken or rejected every message sent so far."""
        await self._wait_for_acks(self._sent_count)

    async def _wait_for_acks(self, count: int) -> None:
        while self._acknowledged_count < count:
            if self._reader.done():
                self._reader.result()
            self._progress.clear()
            try:
                await asyncio.wait_for(self._progress.wait(), _ACK_TIMEOUT_S)
            except TimeoutError:
                raise TransportError(f"{self._url} has stopped taking messages") from None
        if self._rejections:
            rejection = self._rejections.popleft()
            raise RejectedError(rejection.stream, rejection.reason)

    async def _read_replies(self) -> None:
        try:
            while True:
                frame = await self._connection.recv(decode=False)
                # A newer server may have other things to say.
                with contextlib.suppress(msgspec.ValidationError):
                    reply = _reply_decoder.decode(frame)
                    if isinstance(reply, Ack):
                        self._acknowledged_count = reply.count
                        self._progress.set()
                    else:
                        self._rejections.append(reply)
        except ConnectionClosed as closed:
            raise _lost(self._url, closed) from None
        finally:
            self._progress.set()


class Subscription:
    """The events of a server, as given by :func:`subscribe`.

    Attributes:
        cursor: That of the last alert yielded. Pass it as ``after`` to carry on from there.
    """

    def __init__(self, url: str, query: Query) -> None:
        self.cursor = query.after
        self._url = url
        self._query = query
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
        connection = await self._connected()
        while True:
            while not self._unread:
                self._unread += _split_frame(await self._receive(connection))
            item = self._unread.popleft()
            header = _header_decoder.decode(item)
            # A newer server may send types of event that this release does not know.
            if header.type in EVENT_TYPES or header.type in RELAYED_TYPES:
                received: Received = _received_decoder.decode(item)
                self.cursor = header.cursor or self.cursor
                return received

    async def aclose(self) -> None:
        """Disconnect."""
        if self._connection is not None:
            # The server's close frame comes behind whatever events are still on their way.
            reader = asyncio.create_task(_discard(self._connection))
            await self._connection.close()
            await cancel(reader)

    async def _connected(self) -> ClientConnection:
        if self._connection is None:
            query_string = self._query.to_query_string()
            self._connection = await _connect(self._url, "/v1/subscribe", query_string)
        return self._connection

    async def _receive(self, connection: ClientConnection) -> bytes:
        try:
            return await connection.recv(decode=False)
        except ConnectionClosedError as closed:
            raise _lost(self._url, closed) from None
        except ConnectionClosed:
            raise StopAsyncIteration from None


def subscribe(
    url: str = DEFAULT_URL,
    *,
    streams: Iterable[str] | None = None,
    types: Iterable[str] | None = None,
    after: int | None = None,
) -> Subscription:
    """Iterate over a server's events until it shuts down::

        async for alert in subscribe(url, types=["alert"]):
            print(alert.stream, alert.reason)

    The first step connects. To be connected earlier, use ``async with subscribe(...) as events``.

    Args:
        streams: The stream ids wanted; by default all.
        types: The types wanted; by default every event, but not the relayed ``ecg`` and ``end``.
        after: First replay the stored alerts that follow this cursor; 0 replays them all.

    Raises:
        TransportError: If the server cannot be reached, refuses the filter, or is lost.
    """
    query = Query(streams=_names("streams", streams), types=_names("types", types), after=after)
    for stream in query.streams or ():
        check_stream_id(stream)
    return Subscription(url, query)


class _Header(msgspec.Struct):
    type: str
    cursor: int | None = None


_header_decoder = msgspec.json.Decoder(_Header)
_received_decoder = msgspec.json.Decoder(Received)
_reply_decoder = msgspec.json.Decoder(Ack | Rejection)
_array_decoder = msgspec.json.Decoder(list[msgspec.Raw])


def _split_frame(frame: bytes) -> list[msgspec.Raw]:
    return _array_decoder.decode(frame) if frame.startswith(b"[") else [msgspec.Raw(frame)]


def _names(what: str, names: Iterable[str] | None) -> frozenset[str] | None:
    if names is None:
        return None
    if not (chosen := frozenset([names] if isinstance(names, str) else names)):
        raise InputError(f"{what} is empty, so nothing would arrive; None means all")
    return chosen


async def _discard(connection: ClientConnection) -> None:
    async for _ in connection:
        pass


async def _connect(url: str, route: str, query_string: str) -> ClientConnection:
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme not in _SCHEMES:
            raise ValueError(f"the scheme must be one of {', '.join(_SCHEMES)}")
        prefix = parts.path.rstrip("/")
        for known_route in _ROUTES:
            prefix = prefix.removesuffix(known_route)
        address = f"{_SCHEMES[parts.scheme]}://{parts.netloc}{prefix}{route}?{query_string}"
        return await connect(address, proxy=None, compression=None, max_size=_MAX_FRAME_BYTES)
    except InvalidStatus as error:
        reason = bytes(error.response.body[:200]).decode(errors="replace").strip()
        raise TransportError(f"{url} refused the connection: {reason or error}") from None
    except ConnectionRefusedError:
        raise TransportError(f"cannot reach {url}: is `heartwire serve` running?") from None
    except (OSError, ValueError, WebSocketException) as error:
        raise TransportError(f"cannot reach {url}: {str(error) or 'timed out'}") from None


def _lost(url: str, closed: ConnectionClosed) -> TransportError:
    reason = f": {closed.rcvd.reason}" if closed.rcvd and closed.rcvd.reason else ""
    return TransportError(f"lost the connection to {url}{reason}")
