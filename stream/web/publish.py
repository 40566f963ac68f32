"""The /v1/publish route."""

import asyncio
import contextlib
from collections import deque

import msgspec
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from detectors.errors import InputError
from stream.admission import check_message
from stream.bus import Bus, Receipt
from stream.messages import decode, stream_of
from stream.metrics import Metrics
from stream.replies import Ack, Rejection
from stream.tasks import until_first
from stream.web.hub import Hub

_MAX_IN_FLIGHT = 256
_MAX_UNSENT_REJECTIONS = 256


class PublisherSession:
    """Moves one connection's messages onto the bus, and answers it.

    Reading never waits for writing, so a gateway that ignores its replies keeps flowing.
    """

    def __init__(
        self, connection: ServerConnection, bus: Bus, metrics: Metrics, *, send_acks: bool
    ) -> None:
        self._connection = connection
        self._bus = bus
        self._metrics = metrics
        self._send_acks = send_acks
        self._in_flight: asyncio.Queue[Receipt | None] = asyncio.Queue(_MAX_IN_FLIGHT)
        self._rejections: deque[Rejection] = deque(maxlen=_MAX_UNSENT_REJECTIONS)
        self._settled_count = 0
        self._has_news = asyncio.Event()

    async def serve(self, hub: Hub) -> None:
        with hub.publisher(self._reject) as origin:
            await until_first(self._read(origin), self._settle(), self._reply())

    async def _read(self, origin: str) -> None:
        while True:
            data = await self._connection.recv(decode=False)
            receipt = None
            try:
                message = decode(data)
                check_message(message)
            except InputError as error:
                self._metrics.rejected.inc()
                self._reject(Rejection(stream=stream_of(data), reason=str(error)))
            else:
                receipt = await self._bus.send(message, origin)
            await self._in_flight.put(receipt)

    async def _settle(self) -> None:
        while True:
            if (receipt := await self._in_flight.get()) is not None:
                await asyncio.shield(receipt)
            self._settled_count += 1
            if self._send_acks:
                self._has_news.set()

    async def _reply(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            # Rejections go first, so that an ack also says that none is still to come.
            replies: list[Rejection | Ack] = [*self._rejections]
            self._rejections.clear()
            if self._send_acks:
                replies.append(Ack(count=self._settled_count))
            # A publisher may hang up while messages that it sent are still to be read.
            with contextlib.suppress(ConnectionClosed):
                for reply in replies:
                    await self._connection.send(msgspec.json.encode(reply), text=True)

    def _reject(self, rejection: Rejection) -> None:
        self._rejections.append(rejection)
        self._has_news.set()
