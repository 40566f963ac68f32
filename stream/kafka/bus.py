"""The Kafka side of the bus interface."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable, Collection, Coroutine
from typing import TYPE_CHECKING, Any, Self

import msgspec
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from heartwire.stream.backend import HEARTBEAT, HEARTBEAT_KEY, NOBODY, Sender, WorkerBackend
from heartwire.stream.bus import WIND_DOWN_TIMEOUT_S, Listener
from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.events import Acknowledgement
from heartwire.stream.kafka.backend import KafkaBackend
from heartwire.stream.kafka.cluster import REQUEST_TIMEOUT_S, Cluster
from heartwire.stream.kafka.cursors import BASE_HEADER
from heartwire.stream.kafka.feed import Feed
from heartwire.stream.kafka.group_member import GroupMember
from heartwire.stream.kafka.history_feed import HistoryFeed
from heartwire.stream.kafka.input_feed import InputFeed
from heartwire.stream.kafka.outbox import Outbox
from heartwire.stream.kafka.records import sender_headers
from heartwire.stream.limits import Limits
from heartwire.stream.messages import Message, encode
from heartwire.stream.requests import WorkerRequest
from heartwire.stream.tasks import cancel, until_first, wind_down_on_cancel

if TYPE_CHECKING:
    from heartwire.stream.worker import Worker

logger = logging.getLogger(__name__)

# Longer than Kafka takes to replace a broker. After it, a websocket publisher is sent away.
DELIVERY_TIMEOUT_S = 20.0
_PROBE_INTERVAL_S = 1.0
_PROBE_TIMEOUT_S = 3.0
_REMINDER_CHECK_INTERVAL_S = 1.0
_RETRY_S = 1.0
# Well within the time that a client gives a handshake.
_COVER_TIMEOUT_S = 5.0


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
        self._input_feed: InputFeed | None = None
        self._failures: dict[str, str] = {}
        self._is_reachable = True
        self._topics_changed = asyncio.Event()

    @classmethod
    @contextlib.asynccontextmanager
    async def connect(
        cls, hosts: str, settings: KafkaSettings, limits: Limits, role: str
    ) -> AsyncIterator[Self]:
        cluster = Cluster(hosts, settings, role)
        await cluster.prepare(limits.retention_days)
        async with contextlib.aclosing(Outbox(cluster, DELIVERY_TIMEOUT_S)) as outbox:
            bus = cls(cluster, outbox, limits)
            watcher = asyncio.create_task(bus._watch_for_ever())
            try:
                yield bus
            finally:
                await cancel(watcher)

    @property
    def partition_count(self) -> int:
        return self._cluster.found[self._cluster.topics.input].partitions

    async def send(
        self, message: Message | WorkerRequest, sender: Sender = NOBODY
    ) -> asyncio.Future[None]:
        topic, headers = self._cluster.topics.input, sender_headers(sender)
        return await self._outbox.send(topic, message.stream, encode(message), headers)

    async def send_heartbeat(self, partition: int, sender: Sender) -> None:
        topic, headers = self._cluster.topics.input, sender_headers(sender)
        await self._outbox.send(topic, HEARTBEAT_KEY, HEARTBEAT, headers, partition)

    async def acknowledge(self, acknowledgement: Acknowledgement) -> None:
        await self._add_to_alerts(acknowledgement.stream, msgspec.json.encode(acknowledgement))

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
        self._input_feed = input_feed = InputFeed(cluster, listener)

        async def attempt(on_ready: Callable[[], None]) -> None:
            async with (
                cluster.consumer() as asker,
                cluster.consumer() as for_alerts,
                cluster.consumer() as for_events,
                cluster.consumer() as for_input,
                contextlib.AsyncExitStack() as resources,
            ):
                feed = Feed(cluster, asker, for_alerts, for_events, listener)
                await input_feed.connect(for_input, asker)
                has_alerts = asyncio.Event()

                async def feed_input() -> None:
                    await has_alerts.wait()  # They tell whose input has been erased.
                    await input_feed.run()

                beside = []
                if history := listener.history:
                    reader = await resources.enter_async_context(cluster.consumer(unhurried=True))
                    history_feed = HistoryFeed(cluster, reader, history)
                    beside.append(history_feed.run(await history_feed.find_ends()))

                def ready() -> None:
                    self._feed = feed
                    has_alerts.set()
                    on_ready()

                try:
                    await until_first(feed.run(ready), feed_input(), self._remind(feed), *beside)
                finally:
                    self._feed = None

        await self._persist("web node", attempt, on_ready, asyncio.Event())

    async def catch_up(self) -> None:
        if self._feed is None:
            raise TransportError("this node is starting again from what it has stored")
        with self._cluster.plain_errors():
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                await self._feed.catch_up()

    async def cover(self, streams: Collection[str] | None) -> None:
        """Alerts must not wait for a waveform. If this gives up, the input follows when it can."""
        if self._feed is not None and self._input_feed is not None and self._is_reachable:
            with contextlib.suppress(KafkaError, TimeoutError):
                async with asyncio.timeout(_COVER_TIMEOUT_S):
                    await self._input_feed.cover(streams)

    def why_not_ready(self) -> str | None:
        if not self._is_reachable:
            return "Kafka is not answering"
        if self._failures:
            cause = self._failures.get("topics") or min(self._failures.values())
            return f"recovering, after: {cause}"
        if self._feed is not None and self._feed.lag_s > self._limits.late_s:
            return f"{self._feed.lag_s:.0f} s behind the workers"
        return None if self._member is None else self._member.why_not_ready()

    async def _add_to_alerts(self, key: str, value: bytes) -> None:
        await (await self._outbox.send(self._cluster.topics.alerts, key, value, [BASE_HEADER]))

    async def _remind(self, feed: Feed) -> None:
        while True:
            await asyncio.sleep(_REMINDER_CHECK_INTERVAL_S)
            if self._feed is feed and (reminder := feed.cursors.due_reminder()):
                with contextlib.suppress(TransportError):
                    await self._add_to_alerts("cursors", reminder)
                    await self.catch_up()

    async def _persist(
        self,
        part: str,
        attempt: Callable[[Callable[[], None]], Coroutine[Any, Any, None]],
        on_ready: Callable[[], None],
        stopping: asyncio.Event,
    ) -> None:
        def ready() -> None:
            self._failures.pop(part, None)
            on_ready()

        async def fail_on(topics_changed: asyncio.Event) -> None:
            await topics_changed.wait()
            raise TransportError("the topics have changed")

        while not stopping.is_set():
            try:
                await until_first(attempt(ready), fail_on(self._topics_changed))
            except TransportError as error:
                if self._failures.get(part) != str(error):
                    logger.warning("the %s goes back to what it last saved: %s", part, error)
                self._failures[part] = str(error)
                await asyncio.sleep(_RETRY_S)

    async def _watch_for_ever(self) -> None:
        while True:
            try:
                async with self._cluster.admin() as admin:
                    while True:
                        await self._watch(admin)
                        await asyncio.sleep(_PROBE_INTERVAL_S)
            except TransportError:
                self._set_reachable(False)
                await asyncio.sleep(_RETRY_S)

    async def _watch(self, admin: AIOKafkaAdminClient) -> None:
        """Notice an outage, and topics that were deleted, made again or given more partitions."""
        cluster = self._cluster
        async with asyncio.timeout(_PROBE_TIMEOUT_S):
            layout = await cluster.describe(admin)
        self._set_reachable(True)
        if layout.has(cluster.found) and not self._topics_changed.is_set():
            return
        self._topics_changed.set()
        try:
            await cluster.prepare(self._limits.retention_days)
        except ServiceError as error:
            if self._failures.get("topics") != str(error):
                logger.error("%s", error)
            self._failures["topics"] = str(error)
        else:
            self._failures.pop("topics", None)
            self._topics_changed = asyncio.Event()

    def _set_reachable(self, is_reachable: bool) -> None:
        if is_reachable != self._is_reachable:
            news = "is back" if is_reachable else "is not answering; still trying"
            logger.warning("Kafka at %s %s", self._cluster.hosts, news)
        self._is_reachable = is_reachable
