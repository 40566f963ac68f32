"""The Kafka side of the bus interface."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Self

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from stream.bus import Listener
from stream.errors import TransportError
from stream.kafka import topics
from stream.kafka.connection import open_consumer, open_producer, plain_errors
from stream.kafka.feed import FEED_TOPICS, run_feed
from stream.kafka.group_member import GROUP_ID, GroupMember
from stream.messages import Message, encode
from stream.tasks import cancel

if TYPE_CHECKING:
    from stream.worker import Worker

logger = logging.getLogger(__name__)

_PROBE_TIMEOUT_S = 2.0
_PROBE_INTERVAL_S = 5.0


class KafkaBus:
    """A receipt completes when the broker has acknowledged the message."""

    def __init__(self, hosts: str, producer: AIOKafkaProducer) -> None:
        self._hosts = hosts
        self._producer = producer

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(cls, hosts: str) -> AsyncIterator[Self]:
        async with open_producer(hosts) as producer:
            bus = cls(hosts, producer)
            reporter = asyncio.create_task(bus._report_outages())
            try:
                yield bus
            finally:
                await cancel(reporter)

    async def send(self, message: Message, origin: str | None = None) -> asyncio.Future[None]:
        with plain_errors(self._hosts):
            delivery = await self._producer.send(
                topics.IN,
                encode(message),
                key=message.stream.encode(),
                headers=topics.origin_headers(origin),
            )
        receipt = asyncio.get_running_loop().create_future()

        def settle(delivery: asyncio.Future[object]) -> None:
            error = "cancelled" if delivery.cancelled() else delivery.exception()
            if receipt.cancelled():
                return
            if error is None:
                receipt.set_result(None)
            else:
                receipt.set_exception(TransportError(f"Kafka at {self._hosts} failed: {error}"))

        delivery.add_done_callback(settle)
        return receipt

    async def run_worker(self, worker: Worker, on_ready: Callable[[], None]) -> None:
        async with open_consumer(self._hosts, GROUP_ID) as consumer:
            await GroupMember(consumer, self._producer, worker, on_ready).run()

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None:
        async with open_consumer(self._hosts) as consumer:
            partitions = [
                TopicPartition(topic, number)
                for topic in FEED_TOPICS
                for number in await self._producer.partitions_for(topic)
            ]
            await run_feed(consumer, partitions, listener, on_ready)

    async def is_reachable(self) -> bool:
        try:
            await asyncio.wait_for(self._producer.client.fetch_all_metadata(), _PROBE_TIMEOUT_S)
        except (KafkaError, TimeoutError):
            return False
        return True

    async def _report_outages(self) -> None:
        was_reachable = True
        while True:
            await asyncio.sleep(_PROBE_INTERVAL_S)
            reachable = await self.is_reachable()
            if reachable != was_reachable:
                news = "is back" if reachable else "is not answering; still trying"
                logger.warning("Kafka at %s %s", self._hosts, news)
            was_reachable = reachable
