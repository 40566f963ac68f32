"""Publishing straight to Kafka, as a gateway would."""

import asyncio
import contextlib
from collections import deque
from types import TracebackType
from typing import Self

from stream.admission import check_message
from stream.kafka.bus import KafkaBus
from stream.kafka.connection import plain_errors
from stream.messages import Message

_MAX_IN_FLIGHT = 1024
_DELIVERY_TIMEOUT_S = 30.0


class KafkaPublisher:
    """Sends messages to ``heartwire.in``. Leaving the block waits until the broker has them all.

    What only a worker can find wrong with a message is reported on ``heartwire.rejected``.
    """

    _bus: KafkaBus

    def __init__(self, hosts: str) -> None:
        self._hosts = hosts
        self._receipts: deque[asyncio.Future[None]] = deque()
        self._resources = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        self._bus = await self._resources.enter_async_context(KafkaBus.connect(self._hosts))
        return self

    async def __aexit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        async with self._resources:
            if error is None:
                await self.flush()

    async def send(self, message: Message) -> None:
        """Queue ``message``.

        Raises:
            InputError: If no worker would take it.
            TransportError: If this or an earlier message could not be delivered.
        """
        check_message(message)
        self._receipts.append(await self._bus.send(message))
        await self._settle(leave=_MAX_IN_FLIGHT)

    async def flush(self) -> None:
        """Wait until the broker has acknowledged every message sent so far."""
        await self._settle(leave=0)

    async def _settle(self, *, leave: int) -> None:
        while self._receipts and (len(self._receipts) > leave or self._receipts[0].done()):
            with plain_errors(self._hosts):
                await asyncio.wait_for(self._receipts.popleft(), _DELIVERY_TIMEOUT_S)
