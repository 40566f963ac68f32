"""Starting and stopping aiokafka's clients, with plain errors and no endless waits."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError

from stream.errors import TransportError
from stream.kafka import topics

logger = logging.getLogger(__name__)

# aiokafka logs every retry as an error, ten times a second. The bus reports an outage once.
if logging.getLogger("aiokafka").level == logging.NOTSET:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)

_START_TIMEOUT_S = 30.0
_STOP_TIMEOUT_S = 5.0


@contextlib.contextmanager
def plain_errors(hosts: str) -> Iterator[None]:
    """Turn aiokafka's errors into a TransportError that names the broker."""
    try:
        yield
    except (KafkaConnectionError, TimeoutError):
        raise TransportError(f"cannot reach Kafka at {hosts}: is a broker running there?") from None
    except KafkaError as error:
        raise TransportError(f"Kafka at {hosts} failed: {error}") from None


@contextlib.asynccontextmanager
async def open_producer(hosts: str) -> AsyncIterator[AIOKafkaProducer]:
    """Connect, first creating any missing topics."""
    admin = AIOKafkaAdminClient(bootstrap_servers=hosts, client_id="heartwire")
    async with _started(hosts, admin.start, admin.close):
        with plain_errors(hosts):
            await asyncio.wait_for(topics.create_missing(admin), _START_TIMEOUT_S)
    # Idempotence waits for all replicas, and keeps retries from doubling or reordering records.
    producer = AIOKafkaProducer(
        bootstrap_servers=hosts, client_id="heartwire", enable_idempotence=True
    )
    async with _started(hosts, producer.start, producer.stop):
        yield producer


@contextlib.asynccontextmanager
async def open_consumer(hosts: str, group_id: str | None = None) -> AsyncIterator[AIOKafkaConsumer]:
    consumer = AIOKafkaConsumer(
        bootstrap_servers=hosts,
        client_id="heartwire",
        group_id=group_id,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        # A partition that missed the fetch in flight waits this long for the next one.
        fetch_max_wait_ms=50,
        heartbeat_interval_ms=1000,
    )
    async with _started(hosts, consumer.start, consumer.stop):
        with plain_errors(hosts):
            yield consumer


@contextlib.asynccontextmanager
async def _started(
    hosts: str, start: Callable[[], Awaitable[None]], stop: Callable[[], Awaitable[None]]
) -> AsyncIterator[None]:
    try:
        with plain_errors(hosts):
            try:
                await asyncio.wait_for(start(), _START_TIMEOUT_S)
            except ValueError:
                raise TransportError(f"Kafka hosts are HOST:PORT,..., not {hosts!r}") from None
        yield
    finally:
        try:
            await asyncio.wait_for(stop(), _STOP_TIMEOUT_S)
        except (TimeoutError, KafkaError):
            logger.warning("left Kafka at %s without an answer from it", hosts)
