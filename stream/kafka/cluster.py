"""Starting and stopping aiokafka's clients, with plain errors and no endless waits."""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from ssl import SSLCertVerificationError
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions
from aiokafka.consumer import fetcher
from aiokafka.errors import (
    CommitFailedError,
    InvalidPartitionsError,
    KafkaConnectionError,
    KafkaError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
)
from aiokafka.helpers import create_ssl_context

from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.kafka.batches import partition_for
from heartwire.stream.kafka.client import Client
from heartwire.stream.kafka.layout import Layout, Topic, describe
from heartwire.stream.kafka.records import LenientRecords
from heartwire.stream.kafka.topics import USUAL_REPLICAS, Topics
from heartwire.stream.tls import distrust, report_distrust

logger = logging.getLogger(__name__)

# aiokafka logs every retry as an error, and at debug level the records too.
if logging.getLogger("aiokafka").level == logging.NOTSET:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
fetcher.MemoryRecords = LenientRecords

REQUEST_TIMEOUT_S = 30.0
RETRY_BACKOFF_S = 0.1
_CREATE_TIMEOUT_S = 8.0
_BATCH_BYTES = 256 << 10  # A request carries only one batch for each partition.
_STOP_TIMEOUT_S = 5.0
_ABORT_TIMEOUT_S = 1.0
# How long the group waits for a member that is in the middle of restoring.
_REBALANCE_TIMEOUT_S = 60.0

_Step = Callable[[], Awaitable[None]]


class Cluster:
    """Makes clients for the brokers at ``hosts``.

    Attributes:
        id: The cluster's own name for itself, known after `prepare`.
        found: The topics that ``role`` uses, as `prepare` last found them.
    """

    id: str

    def __init__(self, hosts: str, settings: KafkaSettings, role: str = "all") -> None:
        self.hosts = hosts
        self.settings = settings
        self.topics = Topics.named(settings.prefix)
        self.group_id = f"{settings.prefix}.workers"
        self.found: dict[str, Topic] = {}
        self._made: set[str] = set()
        self._needs_update = role != "publisher"
        self._used = self.topics.used_by(role)
        security = _security(settings)
        self._options = {"bootstrap_servers": hosts, "client_id": "heartwire"} | security
        self._distrusted: deque[SSLCertVerificationError] = deque(maxlen=1)
        if settings.tls:
            report_distrust(security["ssl_context"], self._distrusted.append)

    async def prepare(self, retention_days: float) -> None:
        """Create the missing topics, and check the others."""
        async with self.admin() as admin, asyncio.timeout(REQUEST_TIMEOUT_S):
            while True:
                with suppress_retriable():
                    layout = await self.describe(admin)
                    # The broker that is to pass the request on may be frozen.
                    async with asyncio.timeout(_CREATE_TIMEOUT_S):
                        if not await self._complete(admin, layout, retention_days):
                            break
                await asyncio.sleep(RETRY_BACKOFF_S)
            if self._needs_update:
                await self._update(admin._client, [x for x in layout.topics if x not in self._made])
        alerts = layout.topics.get(self.topics.alerts)
        if alerts and alerts.partitions != 1:
            raise ServiceError(
                f"{self.topics.alerts} must have one partition: its offsets are cursors"
            )
        wanted = self.settings.replicas or min(USUAL_REPLICAS, layout.broker_count)
        if few := [name for name, topic in layout.topics.items() if topic.replicas < wanted]:
            logger.warning("these topics have fewer than %d replicas: %s", wanted, ", ".join(few))
        self.id, self.found = layout.cluster_id, layout.topics

    async def describe(self, admin: AIOKafkaAdminClient) -> Layout:
        return await describe(admin._client, self._used)

    def partitions(self, *topics: str) -> list[TopicPartition]:
        return [
            TopicPartition(each, n) for each in topics for n in range(self.found[each].partitions)
        ]

    async def _update(self, client: Client, names: list[str]) -> None:
        """Alerts must not wait long for this, and the next `prepare` tries again."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_CREATE_TIMEOUT_S):
                await asyncio.gather(*(self.topics.update(client, x, self.settings) for x in names))
            self._needs_update = False

    async def _complete(
        self, admin: AIOKafkaAdminClient, layout: Layout, retention_days: float
    ) -> bool:
        """Ask for what ``layout`` lacks, and return whether there was anything."""
        topics = self.topics
        for name, error in layout.errors.items():
            if error is TopicAuthorizationFailedError:
                raise ServiceError(f"Kafka at {self.hosts} does not let this login use {name}")
        if layout.errors:
            # Also those of the other roles, so that any process can be the first.
            errors = (await describe(admin._client, list(topics))).errors
            if missing := [name for name in errors if errors[name] is UnknownTopicOrPartitionError]:
                await topics.create(admin, missing, self.settings, retention_days)
                self._made.update(missing)
            return True
        count, state = layout.topics[topics.input].partitions, layout.topics.get(topics.state)
        if state is None or state.partitions >= count:
            return False
        try:
            await admin.create_partitions({topics.state: NewPartitions(count)})
        except InvalidPartitionsError:
            pass  # Another worker was quicker.
        except TopicAuthorizationFailedError:
            raise ServiceError(
                f"{topics.state} must have as many partitions as {topics.input}"
            ) from None
        return True

    @contextlib.contextmanager
    def plain_errors(self) -> Iterator[None]:
        """Turn aiokafka's errors into a TransportError that names the broker."""
        try:
            yield
        except (KafkaConnectionError, TimeoutError):
            if self._distrusted:
                cause = distrust(f"Kafka at {self.hosts}", self._distrusted.pop())
                raise TransportError(cause) from None
            # aiokafka reports a failed TLS handshake or login like a closed port.
            secured = self.settings.tls or self.settings.sasl_mechanism
            hint = ", and does it accept our TLS settings and login" if secured else ""
            raise TransportError(
                f"cannot reach Kafka at {self.hosts}: is a broker running there{hint}?"
            ) from None
        except CommitFailedError:
            raise TransportError("the group has gone on without this worker") from None
        except KafkaError as error:
            raise TransportError(f"Kafka at {self.hosts} failed: {error}") from None

    @contextlib.asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        admin = AIOKafkaAdminClient(**self._options)
        Client.adopt(admin._client)
        async with self._started(admin.start, admin.close):
            yield admin

    @contextlib.asynccontextmanager
    async def producer(
        self, timeout_s: float = REQUEST_TIMEOUT_S
    ) -> AsyncIterator[AIOKafkaProducer]:
        # Idempotence waits for all replicas, and keeps retries from doubling or reordering records.
        producer = AIOKafkaProducer(
            **self._options,
            enable_idempotence=True,
            partitioner=partition_for,
            max_batch_size=_BATCH_BYTES,
            request_timeout_ms=round(timeout_s * 1000),  # How long a record may wait for a leader.
        )
        Client.adopt(producer.client)

        def abort_steps() -> list[_Step]:
            return [producer._sender.close, producer.client.close]

        async with self._started(producer.start, producer.stop, abort_steps):
            yield producer

    @contextlib.asynccontextmanager
    async def consumer(
        self, group_id: str | None = None, *, unhurried: bool = False
    ) -> AsyncIterator[AIOKafkaConsumer]:
        """An ``unhurried`` one has the broker gather records for the length of each fetch."""
        consumer = AIOKafkaConsumer(
            **self._options,
            group_id=group_id,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            # Otherwise one gateway's open transaction would hold up everyone on its partition.
            isolation_level="read_uncommitted",
            request_timeout_ms=round(REQUEST_TIMEOUT_S * 1000),
            # A partition that missed the fetch in flight waits this long for the next one.
            fetch_max_wait_ms=50,
            fetch_min_bytes=_BATCH_BYTES if unhurried else 1,
            heartbeat_interval_ms=500,
            session_timeout_ms=round(self.settings.session_timeout_s * 1000),
            rebalance_timeout_ms=round(_REBALANCE_TIMEOUT_S * 1000),
        )
        Client.adopt(consumer._client)

        def abort_steps() -> list[_Step]:
            steps = [consumer._fetcher.close] if consumer._fetcher else []
            if group_id and (group := consumer._coordinator):
                steps += [group._stop_heartbeat_task, group._stop_commit_offsets_refresh_task]
            return [*steps, consumer._client.close]

        async with self._started(consumer.start, consumer.stop, abort_steps):
            yield consumer

    @contextlib.asynccontextmanager
    async def _started(
        self, start: _Step, stop: _Step, abort_steps: Callable[[], list[_Step]] = list
    ) -> AsyncIterator[None]:
        """aiokafka cannot stop without its broker and has no public way to abort, hence the steps.

        Left running, a producer would send stale records and a consumer would keep its partitions.
        """
        try:
            with self.plain_errors():
                try:
                    async with asyncio.timeout(REQUEST_TIMEOUT_S):
                        await start()
                except ValueError:
                    cause = f"Kafka hosts are HOST:PORT,..., not {self.hosts!r}"
                    raise TransportError(cause) from None
                yield
        finally:
            if not await _succeeds(stop, _STOP_TIMEOUT_S):
                for step in abort_steps():
                    await _succeeds(step, _ABORT_TIMEOUT_S)


@contextlib.contextmanager
def suppress_retriable() -> Iterator[None]:
    """Pass over a timeout, and the errors that Kafka marks as worth another try."""
    try:
        yield
    except TimeoutError:
        pass
    except KafkaError as error:
        if not error.retriable:
            raise


async def _succeeds(step: _Step, timeout_s: float) -> bool:
    # In a task of its own: when aiokafka stops amid a retry, it lets a CancelledError escape.
    task = asyncio.ensure_future(step())
    try:
        await asyncio.wait([task], timeout=timeout_s)
        return task.done() and not task.cancelled() and task.exception() is None
    finally:
        task.cancel()


def _security(settings: KafkaSettings) -> dict[str, Any]:
    protocol = "SSL" if settings.tls else "PLAINTEXT"
    options: dict[str, Any] = {"security_protocol": protocol}
    if settings.tls:
        try:
            options["ssl_context"] = create_ssl_context(
                cafile=settings.ca_file, certfile=settings.cert_file, keyfile=settings.key_file
            )
        except OSError as error:
            files = filter(None, (settings.ca_file, settings.cert_file, settings.key_file))
            raise ServiceError(f"cannot use {', '.join(files)} for Kafka's TLS: {error}") from None
    if settings.sasl_mechanism:
        options |= {
            "security_protocol": f"SASL_{protocol}",
            "sasl_mechanism": settings.sasl_mechanism,
            "sasl_plain_username": settings.username,
            "sasl_plain_password": settings.password,
        }
    return options
