"""The producer of a web node or a publisher."""

import asyncio
import contextlib

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from heartwire.stream.backend import NOBODY, Sender
from heartwire.stream.errors import TransportError
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.topics import sender_headers

_PROBE_TIMEOUT_S = 3.0


class Outbox:
    """An idempotent producer can stay broken after a failed delivery, so it is then replaced."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._producer: AIOKafkaProducer | None = None
        self._resources = contextlib.AsyncExitStack()
        self._opening = asyncio.Lock()

    async def aclose(self) -> None:
        self._producer = None
        await self._resources.aclose()

    async def send(
        self, topic: str, stream: str, value: bytes, sender: Sender = NOBODY
    ) -> asyncio.Future[None]:
        """Queue a record. The receipt completes when the broker has acknowledged it."""
        producer = self._producer or await self._open()
        receipt: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def settle(delivery: asyncio.Future[object]) -> None:
            error = "cancelled" if delivery.cancelled() else delivery.exception()
            if error is not None:
                self._discard(producer)
            if receipt.cancelled():
                return
            if error is None:
                receipt.set_result(None)
            else:
                hosts = self._cluster.hosts
                receipt.set_exception(TransportError(f"Kafka at {hosts} failed: {error}"))
                receipt.exception()  # Its sender may have left on an earlier one.

        with self._cluster.plain_errors():
            try:
                headers = sender_headers(sender)
                delivery = await producer.send(topic, value, stream.encode(), headers=headers)
            except KafkaError:
                self._discard(producer)
                raise
        delivery.add_done_callback(settle)
        return receipt

    async def is_reachable(self) -> bool:
        try:
            async with asyncio.timeout(_PROBE_TIMEOUT_S):
                await (self._producer or await self._open()).client.fetch_all_metadata()
        except (KafkaError, TransportError, TimeoutError):
            return False
        return True

    async def _open(self) -> AIOKafkaProducer:
        async with self._opening:
            if self._producer is None:
                await self._resources.aclose()
                self._producer = await self._resources.enter_async_context(self._cluster.producer())
            return self._producer

    def _discard(self, producer: AIOKafkaProducer) -> None:
        if self._producer is producer:
            self._producer = None
