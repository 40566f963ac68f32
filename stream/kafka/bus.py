"""The Kafka side of the bus interface."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TYPE_CHECKING, Self

import msgspec

from heartwire.stream.backend import NOBODY, Sender, WorkerBackend
from heartwire.stream.bus import WIND_DOWN_TIMEOUT_S, Listener
from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import TransportError
from heartwire.stream.events import Acknowledgement
from heartwire.stream.kafka.backend import KafkaBackend
from heartwire.stream.kafka.cluster import REQUEST_TIMEOUT_S, Cluster
from heartwire.stream.kafka.feed import Feed
from heartwire.stream.kafka.group_member import GroupMember
from heartwire.stream.kafka.outbox import Outbox
from heartwire.stream.limits import Limits
from heartwire.stream.messages import Message, encode
from heartwire.stream.requests import Search
from heartwire.stream.tasks import cancel, wind_down_on_cancel

if TYPE_CHECKING:
    from heartwire.stream.worker import Worker

logger = logging.getLogger(__name__)

_PROBE_INTERVAL_S = 5.0
_RETRY_S = 1.0


class KafkaBus:
    """A receipt completes when the broker has acknowledged the message.

    There is one way to recover: whatever fails, a loop drops all that it holds and starts again
    from what is durable, as it would after a crash.
    """

    def __init__(self, cluster: Cluster, outbox: Outbox, limits: Limits) -> None:
        self._cluster = cluster
        self._outbox = outbox
        self._limits = limits
        self._member: GroupMember | None = None
        self._feed: Feed | None = None
        self._failures: dict[str, str] = {}

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(
        cls, hosts: str, settings: KafkaSettings, limits: Limits
    ) -> AsyncIterator[Self]:
        cluster = Cluster(hosts, settings)
        await cluster.prepare(limits.retention_days)
        async with contextlib.aclosing(Outbox(cluster)) as outbox:
            bus = cls(cluster, outbox, limits)
            reporter = asyncio.create_task(bus._report_outages())
            try:
                yield bus
            finally:
                await cancel(reporter)

    async def send(
        self, message: Message | Search, sender: Sender = NOBODY
    ) -> asyncio.Future[None]:
        topic = self._cluster.topics.input
        return await self._outbox.send(topic, message.stream, encode(message), sender)

    async def acknowledge(self, acknowledgement: Acknowledgement) -> None:
        value = msgspec.json.encode(acknowledgement)
        await (await self._outbox.send(self._cluster.topics.alerts, acknowledgement.stream, value))

    async def run_worker(
        self, new_worker: Callable[[WorkerBackend], Worker], on_ready: Callable[[], None]
    ) -> None:
        cluster = self._cluster

        async def attempt(stopping: asyncio.Event, on_ready: Callable[[], None]) -> None:
            async with (
                cluster.admin() as admin,
                cluster.producer() as producer,
                cluster.consumer() as reader,
                cluster.consumer(cluster.group_id) as consumer,
            ):
                backend = KafkaBackend(cluster, admin, producer, consumer, reader)
                worker = new_worker(backend)
                self._member = GroupMember(
                    cluster.topics.input, consumer, backend, worker, on_ready
                )
                await self._member.run(stopping)

        async def work(stopping: asyncio.Event) -> None:
            await self._persist("worker", functools.partial(attempt, stopping), on_ready, stopping)

        await wind_down_on_cancel(work, WIND_DOWN_TIMEOUT_S)

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None:
        cluster = self._cluster
        listener.store.tie_to(f"{cluster.topics.alerts} in Kafka cluster {cluster.id}")

        async def attempt(on_ready: Callable[[], None]) -> None:
            async with (
                cluster.consumer() as consumer,
                cluster.consumer(unhurried=True) as input_consumer,
            ):
                self._feed = Feed(cluster, consumer, input_consumer, listener)
                await self._feed.run(on_ready)

        await self._persist("web node", attempt, on_ready, asyncio.Event())

    async def newest_cursor(self) -> int:
        assert self._feed is not None
        with self._cluster.plain_errors():
            return await asyncio.wait_for(self._feed.newest_cursor(), REQUEST_TIMEOUT_S)

    async def why_not_ready(self) -> str | None:
        if not await self._outbox.is_reachable():
            return "Kafka is not answering"
        if self._failures:
            return f"recovering, after: {min(self._failures.values())}"
        if self._feed is not None and self._feed.lag_s > self._limits.late_s:
            return f"{self._feed.lag_s:.0f} s behind the workers"
        return None if self._member is None else self._member.why_not_ready()

    async def _persist(
        self,
        part: str,
        attempt: Callable[[Callable[[], None]], Awaitable[None]],
        on_ready: Callable[[], None],
        stopping: asyncio.Event,
    ) -> None:
        def ready() -> None:
            self._failures.pop(part, None)
            on_ready()

        while not stopping.is_set():
            try:
                await attempt(ready)
            except TransportError as error:
                if self._failures.get(part) != str(error):
                    logger.warning("the %s goes back to what it last saved: %s", part, error)
                self._failures[part] = str(error)
                await asyncio.sleep(_RETRY_S)

    async def _report_outages(self) -> None:
        was_reachable = True
        while True:
            await asyncio.sleep(_PROBE_INTERVAL_S)
            reachable = await self._outbox.is_reachable()
            if reachable != was_reachable:
                news = "is back" if reachable else "is not answering; still trying"
                logger.warning("Kafka at %s %s", self._cluster.hosts, news)
            was_reachable = reachable
