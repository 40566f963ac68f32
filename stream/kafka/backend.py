"""A worker's durable side on Kafka: its output, its checkpoints and its commits."""

import asyncio
import math
import time
import uuid
from collections.abc import AsyncIterator, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CommitFailedError
from aiokafka.structs import OffsetAndMetadata

from heartwire.detectors.errors import SnapshotError
from heartwire.detectors.events import Alert
from heartwire.stream import checkpoint
from heartwire.stream.backend import Output, Progress, Sender
from heartwire.stream.envelope import UNREADABLE, is_stream_id
from heartwire.stream.errors import TransportError
from heartwire.stream.kafka.batches import queue_batches
from heartwire.stream.kafka.cluster import REQUEST_TIMEOUT_S, Cluster
from heartwire.stream.kafka.topics import key_of, sender_headers
from heartwire.stream.replies import Rejection
from heartwire.stream.tasks import Turn

_encode = msgspec.json.Encoder().encode


class _Note(msgspec.Struct, kw_only=True):
    """The metadata of a committed offset."""

    v: int = 1
    owner: str = ""
    delivered: int = 0


class Commit(NamedTuple):
    """What the group last recorded for a partition."""

    progress: Progress
    is_ours: bool


class _Record(NamedTuple):
    topic: str
    key: str | None
    value: bytes | None
    partition: int | None = None
    headers: list[tuple[str, bytes]] | None = None


class KafkaBackend:
    """A stream's checkpoint goes to the state partition with the number of its input partition.

    The broker refuses the commits of a worker that has been replaced, but not its records. Stale
    events are only repeats. Against stale checkpoints there are two guards: they are written only
    under a lease, which each accepted commit renews, and a reader prefers the highest offset.
    """

    def __init__(
        self,
        cluster: Cluster,
        admin: AIOKafkaAdminClient,
        producer: AIOKafkaProducer,
        member: AIOKafkaConsumer,
        reader: AIOKafkaConsumer,
    ) -> None:
        self._cluster = cluster
        self._topics = cluster.topics
        self._admin = admin
        self._producer = producer
        self._member = member
        self._reader = reader
        self._owner = uuid.uuid4().hex
        self._lease_ends_s = -math.inf
        self._last_progress: dict[int, Progress] = {}
        self._committing = asyncio.Lock()  # Or a retried commit could undo a later one.
        # Where each stream's checkpoint is in the state topic. Compaction keeps offsets.
        self._places: dict[int, dict[str, int]] = {}

    async def deliver(self, output: Output) -> None:
        topics, events, records = self._topics, [], []
        for event in output.events:
            events.append((event.stream.encode(), value := _encode(event)))
            if isinstance(event, Alert):
                records.append(_Record(topics.alerts, event.stream, value))
        for body, origin in output.replies:
            topic = topics.rejected if isinstance(body, Rejection) else topics.answers
            headers = sender_headers(Sender(origin))
            records.append(_Record(topic, body.stream, _encode(body), headers=headers))
        await self._send(records, events)

    async def write_checkpoints(self, checkpoints: Sequence[tuple[int, str, bytes | None]]) -> None:
        if time.monotonic() > self._lease_ends_s:
            async with self._committing:
                await self._commit(self._last_progress)
        state = self._topics.state
        receipts = await self._send(
            _Record(state, stream, data, number) for number, stream, data in checkpoints
        )
        for (number, stream, data), receipt in zip(checkpoints, receipts, strict=True):
            if data is None:
                self._places[number].pop(stream, None)
            else:
                self._places[number][stream] = receipt.offset

    async def read_checkpoints(self, partition: int, streams: Collection[str]) -> dict[str, bytes]:
        # In one pass: streams that fell silent together lie together, and come back together.
        places = {stream: self._places[partition].get(stream, 0) for stream in streams}
        found = {}
        async for record in self._read_state(partition, min(places.values())):
            stream = key_of(record) or ""
            # If compaction has removed a record, the one that displaced it is further on.
            if stream in places and record.offset >= places[stream]:
                found[stream] = record.value or b""
                del places[stream]
                if not places:
                    break
        return found

    async def commit(self, progress: dict[int, Progress]) -> None:
        """Raises CommitFailedError if the group may have given the partitions to another."""
        async with self._committing:
            await self._commit(progress)

    async def read_commits(self, numbers: Iterable[int]) -> dict[int, Commit]:
        committed = await asyncio.wait_for(
            self._admin.list_consumer_group_offsets(self._cluster.group_id), REQUEST_TIMEOUT_S
        )
        commits = {}
        for number in numbers:
            offset, metadata = committed.get(TopicPartition(self._topics.input, number), (0, ""))
            try:
                note = msgspec.json.decode(metadata or "", type=_Note)
            except UNREADABLE:  # An operator's reset of the offsets leaves none.
                note = _Note()
            saved = max(offset, 0)
            progress = Progress(saved, max(saved, note.delivered))
            commits[number] = Commit(progress, is_ours=note.owner == self._owner)
        return commits

    async def read_all_checkpoints(self, partition: int) -> dict[str, bytes]:
        """Return the most advanced checkpoint of each of a partition's streams."""
        best: dict[str, tuple[int, int, bytes]] = {}
        async for record in self._read_state(partition, 0):
            if (stream := key_of(record)) is None or not is_stream_id(stream):
                continue
            if record.value is None:
                best.pop(stream, None)
                continue
            try:
                reached = checkpoint.unpack(record.value, stream).offset
            except SnapshotError:
                # It is kept to be reported. An older one would not fit the commit.
                best[stream] = -1, record.offset, record.value
                continue
            if stream not in best or reached >= best[stream][0]:
                best[stream] = reached, record.offset, record.value
        self._places[partition] = {stream: place for stream, (_, place, _) in best.items()}
        return {stream: data for stream, (_, _, data) in best.items()}

    def release(self, partition: int) -> None:
        self._places.pop(partition, None)

    async def _commit(self, progress: dict[int, Progress]) -> None:
        offsets = {
            TopicPartition(self._topics.input, number): OffsetAndMetadata(
                saved, msgspec.json.encode(_Note(owner=self._owner, delivered=delivered)).decode()
            )
            for number, (saved, delivered) in progress.items()
        }
        if not offsets:
            return
        started_s = time.monotonic()
        try:
            if not offsets.keys() <= self._member.assignment():
                raise CommitFailedError
            await asyncio.wait_for(self._member.commit(offsets), REQUEST_TIMEOUT_S)
        except BaseException:
            self._lease_ends_s = -math.inf
            raise
        # A commit counts as a heartbeat, so the group keeps this member for a whole timeout more.
        self._lease_ends_s = started_s + self._cluster.settings.session_timeout_s / 2
        self._last_progress = progress

    async def _send(
        self, records: Iterable[_Record], events: Sequence[tuple[bytes, bytes]] = ()
    ) -> list[Any]:
        """Return once the broker has acknowledged all. Only a record's own future tells that."""
        deliveries, turn = [], Turn()
        try:
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                for topic, key, value, partition, headers in records:
                    key_bytes = None if key is None else key.encode()
                    deliveries.append(
                        await self._producer.send(
                            topic, value, key_bytes, partition, headers=headers
                        )
                    )
                    await turn.share()
                if events:
                    deliveries += await queue_batches(self._producer, self._topics.events, events)
                return await asyncio.gather(*deliveries)
        except BaseException:
            for delivery in deliveries:
                delivery.cancel()
            raise

    async def _read_state(self, number: int, start: int) -> AsyncIterator[ConsumerRecord]:
        reader, partition = self._reader, TopicPartition(self._topics.state, number)
        reader.assign([partition])
        reader.seek(partition, start)
        end = (await reader.end_offsets([partition]))[partition]
        deadline_s = time.monotonic() + REQUEST_TIMEOUT_S
        while await asyncio.wait_for(reader.position(partition), REQUEST_TIMEOUT_S) < end:
            if records := (await reader.getmany(timeout_ms=200)).get(partition):
                for record in records:
                    yield record
                deadline_s = time.monotonic() + REQUEST_TIMEOUT_S
            elif time.monotonic() > deadline_s:
                raise TransportError(f"Kafka at {self._cluster.hosts} has stopped answering")
