"""Publishing straight to Kafka, as a gateway would."""

import asyncio
from collections import deque
from types import TracebackType
from typing import Self

from heartwire.stream.admission import check_message
from heartwire.stream.config import KafkaSettings
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.outbox import Outbox
from heartwire.stream.limits import Limits
from heartwire.stream.messages import Message, encode

_MAX_IN_FLIGHT = 1024
_DELIVERY_TIMEOUT_S = 60.0


class KafkaPublisher:
    """Sends messages to ``heartwire.in``. Leaving the block waits until the broker has them all.

    What only a worker can find wrong with a message is reported on ``heartwire.rejected``.
    """

    def __init__(self, hosts: str, settings: KafkaSettings | None = None) -> None:
        self._cluster = Cluster(hosts, settings or KafkaSettings(), "publisher")
        self._outbox = Outbox(self._cluster, _DELIVERY_TIMEOUT_S)
        self._receipts: deque[asyncio.Future[None]] = deque()

    async def __aenter__(self) -> Self:
        await self._cluster.prepare(Limits().retention_days)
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
            await self._outbox.aclose()

    async def send(self, message: Message) -> None:
        """Queue ``message``.

        Raises:
            InputError: If no worker would take it.
            TransportError: If this or an earlier message was refused, or not taken within a minute.
        """
        check_message(message)
        await self._settle(leave=_MAX_IN_FLIGHT)
        topic = self._cluster.topics.input
        self._receipts.append(await self._outbox.send(topic, message.stream, encode(message)))

    async def flush(self) -> None:
        """Wait until the broker has acknowledged every message sent so far."""
        await self._settle(leave=0)

    async def _settle(self, *, leave: int) -> None:
        while self._receipts and (len(self._receipts) > leave or self._receipts[0].done()):
            await self._receipts.popleft()
