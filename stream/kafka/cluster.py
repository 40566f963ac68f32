"""Starting and stopping aiokafka's clients, with plain errors and no endless waits."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CommitFailedError, KafkaConnectionError, KafkaError
from aiokafka.helpers import create_ssl_context

from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.kafka.batches import partition_for
from heartwire.stream.kafka.topics import Topics

# aiokafka logs every retry as an error, and at debug level the records too.
if logging.getLogger("aiokafka").level == logging.NOTSET:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)

REQUEST_TIMEOUT_S = 30.0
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
    """

    id: str

    def __init__(self, hosts: str, settings: KafkaSettings) -> None:
        self.hosts = hosts
        self.settings = settings
        self.topics = Topics.named(settings.prefix)
        self.group_id = f"{settings.prefix}.workers"
        self._partition_counts: dict[str, int] = {}
        self._options = {"bootstrap_servers": hosts, "client_id": "heartwire"} | _security(settings)

    async def prepare(self, retention_days: float) -> None:
        """Create the missing topics, and check the others."""
        async with self.admin() as admin, asyncio.timeout(REQUEST_TIMEOUT_S):
            self._partition_counts = await self.topics.create_missing(
                admin, self.settings.partitions, retention_days
            )
            self.id = (await admin.describe_cluster())["cluster_id"]

    def partitions(self, *topics: str) -> list[TopicPartition]:
        counts = self._partition_counts
        return [TopicPartition(each, number) for each in topics for number in range(counts[each])]

    @contextlib.contextmanager
    def plain_errors(self) -> Iterator[None]:
        """Turn aiokafka's errors into a TransportError that names the broker."""
        try:
            yield
        except (KafkaConnectionError, TimeoutError):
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
        async with self._started(admin.start, admin.close):
            yield admin

    @contextlib.asynccontextmanager
    async def producer(self) -> AsyncIterator[AIOKafkaProducer]:
        # Idempotence waits for all replicas, and keeps retries from doubling or reordering records.
        producer = AIOKafkaProducer(
            **self._options,
            enable_idempotence=True,
            partitioner=partition_for,
            max_batch_size=_BATCH_BYTES,
        )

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
            isolation_level="read_committed",
            # A partition that missed the fetch in flight waits this long for the next one.
            fetch_max_wait_ms=50,
            fetch_min_bytes=_BATCH_BYTES if unhurried else 1,
            heartbeat_interval_ms=500,
            session_timeout_ms=round(self.settings.session_timeout_s * 1000),
            rebalance_timeout_ms=round(_REBALANCE_TIMEOUT_S * 1000),
        )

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
                    await asyncio.wait_for(start(), REQUEST_TIMEOUT_S)
                except ValueError:
                    cause = f"Kafka hosts are HOST:PORT,..., not {self.hosts!r}"
                    raise TransportError(cause) from None
                yield
        finally:
            if not await _succeeds(stop, _STOP_TIMEOUT_S):
                for step in abort_steps():
                    await _succeeds(step, _ABORT_TIMEOUT_S)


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
