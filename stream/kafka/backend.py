"""A worker's durable side on Kafka: its output, its checkpoints and its commits."""

import asyncio
import logging
import math
import time
import uuid
from collections.abc import AsyncIterator, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CommitFailedError
from aiokafka.structs import OffsetAndMetadata

from heartwire.detectors.errors import SnapshotError
from heartwire.stream import checkpoint
from heartwire.stream.backend import Input, Output, Progress, Sender
from heartwire.stream.envelope import UNREADABLE, is_stream_id
from heartwire.stream.errors import TransportError
from heartwire.stream.events import StoredEvent
from heartwire.stream.kafka.batches import queue_batches
from heartwire.stream.kafka.cluster import (
    REQUEST_TIMEOUT_S,
    RETRY_BACKOFF_S,
    Cluster,
    suppress_retriable,
)
from heartwire.stream.kafka.cursors import BASE_HEADER
from heartwire.stream.kafka.records import header_of, input_of, key_of, sender_headers
from heartwire.stream.replies import Rejection
from heartwire.stream.tasks import Turn

logger = logging.getLogger(__name__)

# The id of the input topic in which a checkpoint's offset counts.
_INPUT_HEADER = "heartwire-input"
_REREAD_BYTES = 768 << 10  # About what one fetch brings.

_encode = msgspec.json.Encoder().encode


class _Note(msgspec.Struct, kw_only=True):
    """The metadata of a committed offset."""

    v: int = 1
    owner: str = ""
    delivered: int = 0
    input_id: str = ""


class Commit(NamedTuple):
    """What the group last recorded for a partition."""

    progress: Progress | None
    is_ours: bool


@dataclass
class _Shelf:
    """What we know of one partition of the state topic.

    Attributes:
        places: The offset of each stream's checkpoint. Compaction keeps offsets.
        checked: Below this offset, each stream's last record is the right one.
        own: The offsets from there on that we have written.
    """

    places: dict[str, int]
    checked: int
    own: set[int] = field(default_factory=set)


class _Record(NamedTuple):
    topic: str
    key: str | None
    value: bytes | None
    partition: int | None = None
    headers: list[tuple[str, bytes]] | None = None


class KafkaBackend:
    """A stream's checkpoint goes to the state partition with the number of its input partition.

    The broker refuses the commits of a worker that has been replaced, but not its records. Stale
    events are only repeats. Checkpoints are written only under a lease, which each accepted commit
    renews. One that still comes late loses to the higher offset, and the owner writes the right one
    again before compaction, which keeps a stream's last record, can reach it.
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
        self._input_id = cluster.found[self._topics.input].id
        self._shelves: dict[int, _Shelf] = {}

    async def deliver(self, output: Output) -> None:
        topics, alerts, replies = self._topics, [], []
        # Placements go first, so that none follows the end of its stream.
        events = [(each.stream.encode(), _encode(each)) for each in output.placements_by_stream()]
        for event in output.events:
            events.append((event.stream.encode(), value := _encode(event)))
            if isinstance(event, StoredEvent):
                alerts.append(_Record(topics.alerts, event.stream, value, headers=[BASE_HEADER]))
        for body, origin in output.replies:
            is_public = origin is None or isinstance(body, Rejection)
            topic = topics.rejected if is_public else topics.answers
            headers = sender_headers(Sender(origin))
            replies.append(_Record(topic, body.stream, _encode(body), headers=headers))
        await self._send(alerts, events)
        # Only now, or a heartbeat would come back past an alert that the broker keeps refusing.
        await self._send(replies)

    async def write_checkpoints(self, checkpoints: Sequence[tuple[int, str, bytes | None]]) -> None:
        if time.monotonic() > self._lease_ends_s:
            async with self._committing:
                await self._commit(self._last_progress)
        state, headers = self._topics.state, [(_INPUT_HEADER, self._input_id.encode())]
        receipts = await self._send(
            _Record(state, stream, data, number, headers) for number, stream, data in checkpoints
        )
        for (number, stream, data), receipt in zip(checkpoints, receipts, strict=True):
            (shelf := self._shelves[number]).own.add(receipt.offset)
            if data is None:
                shelf.places.pop(stream, None)
            else:
                shelf.places[stream] = receipt.offset

    async def read_checkpoints(self, partition: int, streams: Collection[str]) -> dict[str, bytes]:
        # In one pass: streams that fell silent together lie together, and come back together.
        places = {stream: self._shelves[partition].places.get(stream, 0) for stream in streams}
        found = {}
        async for record in self._read(self._topics.state, partition, min(places.values())):
            stream = key_of(record) or ""
            # If compaction has removed a record, the one that displaced it is further on.
            if stream in places and record.offset >= places[stream]:
                found[stream] = record.value or b""
                del places[stream]
                if not places:
                    break
        return found

    async def read_input(self, partition: int, stream: str, offset: int) -> list[Input]:
        records, read_bytes = [], 0
        async for record in self._read(self._topics.input, partition, offset):
            if key_of(record) == stream:
                records.append(input_of(record))
            if (read_bytes := read_bytes + len(record.value or b"")) > _REREAD_BYTES:
                break
        return records

    async def commit(self, progress: dict[int, Progress]) -> None:
        """Raises CommitFailedError if the group may have given the partitions to another."""
        async with self._committing:
            await self._commit(progress)

    async def read_commits(self, numbers: Iterable[int]) -> dict[int, Commit]:
        partitions = [TopicPartition(self._topics.input, number) for number in numbers]
        commits = {}
        for partition, (saved, metadata) in (await self._read_offsets(partitions)).items():
            try:
                note = msgspec.json.decode(metadata or "", type=_Note)
            except UNREADABLE:  # An operator's reset of the offsets leaves none.
                note = _Note()
            counts = saved >= 0 and not self._is_other_input(note.input_id)
            progress = Progress(saved, max(saved, note.delivered)) if counts else None
            commits[partition.partition] = Commit(progress, is_ours=note.owner == self._owner)
        return commits

    async def read_all_checkpoints(self, partition: int) -> dict[str, bytes]:
        """Return the most advanced checkpoint of each of a partition's streams."""
        best: dict[str, tuple[int, int, bytes]] = {}
        to_write_again: set[str] = set()
        end = 0
        async for record in self._read(self._topics.state, partition, 0):
            end = record.offset + 1
            if (stream := key_of(record)) is None or not is_stream_id(stream):
                continue
            to_write_again.discard(stream)
            if (data := record.value) is None:
                best.pop(stream, None)
                continue
            try:
                saved = checkpoint.unpack(data, stream)
            except SnapshotError:
                # It is kept to be reported. An older one would not fit the commit.
                best[stream] = -1, record.offset, data
                continue
            if self._is_other_input((header_of(record, _INPUT_HEADER) or b"").decode("latin-1")):
                saved.offset = saved.backlog_offset = 0  # Or new input would pass for old.
                data = saved.pack()
                to_write_again.add(stream)
            if stream not in best or sum(saved.offsets) >= best[stream][0]:
                best[stream] = sum(saved.offsets), record.offset, data
            else:
                to_write_again.add(stream)
        places = {stream: place for stream, (_, place, _) in best.items()}
        self._shelves[partition] = _Shelf(places, checked=end)
        if to_write_again:
            await self.write_checkpoints([(partition, s, best[s][2]) for s in to_write_again])
        return {stream: data for stream, (_, _, data) in best.items()}

    async def find_foreign_writes(self) -> list[int]:
        """Return the partitions whose state has more new records than we have written."""
        partitions = [TopicPartition(self._topics.state, number) for number in self._shelves]
        ends = await self._member.end_offsets(partitions) if partitions else {}
        suspects = []
        for (_, number), end in ends.items():
            if (shelf := self._shelves.get(number)) is None:
                continue
            if shelf.own.issuperset(range(shelf.checked, end)):
                shelf.checked = max(shelf.checked, end)
                shelf.own = {offset for offset in shelf.own if offset >= end}
            else:
                suspects.append(number)
        return suspects

    async def undo_foreign_writes(self, number: int) -> None:
        """Put our checkpoint, or our lack of one, after each that a former owner wrote late."""
        if (shelf := self._shelves.get(number)) is None:
            return
        displaced = set[str]()
        async for record in self._read(self._topics.state, number, shelf.checked):
            shelf.checked = record.offset + 1
            if record.offset in shelf.own:
                displaced.discard(key_of(record) or "")
            elif (stream := key_of(record)) and is_stream_id(stream):
                displaced.add(stream)
        if displaced:
            held = displaced & shelf.places.keys()
            ours = await self.read_checkpoints(number, held) if held else {}
            await self.write_checkpoints([(number, each, ours.get(each)) for each in displaced])
            logger.warning("undid late checkpoints of %s", ", ".join(sorted(displaced)))

    def release(self, partition: int) -> None:
        self._shelves.pop(partition, None)

    def _is_other_input(self, input_id: str) -> bool:
        return bool(input_id and self._input_id) and input_id != self._input_id

    async def _read_offsets(self, partitions: list[TopicPartition]) -> dict[TopicPartition, Any]:
        """aiokafka turns an error into an empty answer, but a real one names every partition."""
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            while partitions:
                with suppress_retriable():
                    offsets = await self._admin.list_consumer_group_offsets(
                        self._cluster.group_id, partitions=partitions
                    )
                    if offsets.keys() == set(partitions):
                        return dict(offsets)
                await asyncio.sleep(RETRY_BACKOFF_S)
        return {}

    async def _commit(self, progress: dict[int, Progress]) -> None:
        def note(delivered: int) -> str:
            fields = _Note(owner=self._owner, delivered=delivered, input_id=self._input_id)
            return _encode(fields).decode()

        offsets = {
            TopicPartition(self._topics.input, number): OffsetAndMetadata(saved, note(delivered))
            for number, (saved, delivered) in progress.items()
        }
        if not offsets:
            return
        started_s = time.monotonic()
        try:
            if not offsets.keys() <= self._member.assignment():
                raise CommitFailedError
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                await self._member.commit(offsets)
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

    async def _read(self, topic: str, number: int, start: int) -> AsyncIterator[ConsumerRecord]:
        reader, partition = self._reader, TopicPartition(topic, number)
        reader.assign([partition])
        reader.seek(partition, start)
        end = (await reader.end_offsets([partition]))[partition]
        deadline_s = time.monotonic() + REQUEST_TIMEOUT_S
        while True:
            async with asyncio.timeout(REQUEST_TIMEOUT_S):
                if await reader.position(partition) >= end:
                    return
            if records := (await reader.getmany(timeout_ms=200)).get(partition):
                for record in records:
                    yield record
                deadline_s = time.monotonic() + REQUEST_TIMEOUT_S
            elif time.monotonic() > deadline_s:
                raise TransportError(f"Kafka at {self._cluster.hosts} has stopped answering")
