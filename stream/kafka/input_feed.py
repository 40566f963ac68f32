"""Reads only those partitions of the input that hold samples which a subscriber wants.

The others stay in Kafka. When one is wanted, its recent past is read into the node's memory before
the subscriber joins, so the past meets the present just as if it had been read all along.

A producer may choose partitions by any hash, so a stream is looked for where it was last seen, or
else where ours would put it. While a wanted stream is not arriving there, all partitions are read.
"""

import asyncio
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from heartwire.stream.backend import HEARTBEAT
from heartwire.stream.bus import Encoded, Listener
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.kafka.batches import partition_for
from heartwire.stream.kafka.cluster import Cluster, suppress_retriable
from heartwire.stream.kafka.reader import Batch, Pace, Reader
from heartwire.stream.kafka.records import key_of
from heartwire.stream.messages import SignalMessage, decode
from heartwire.stream.tasks import until_first

LOOK_BACK_S = 600.0
LOOK_BACK_RECORDS = 250_000  # Over the partitions opened together: about what the node can keep.
MISSING_AFTER_S = 2.0
LINGER_S = 30.0  # Scrolling a ward closes one subscription and opens the next.
# A waveform is drawn some way behind, so it need not hurry.
_SHORTEST_REST_S, _LONGEST_REST_S = 0.05, 0.25
_REVIEW_INTERVAL_S = 0.5


@dataclass(slots=True)
class _Place:
    """The partition of a stream's latest signal, and the stamp of its latest record there."""

    number: int
    stamp_ms: int


class InputFeed:
    """Outlives a connection, so that after a failure it carries on where it was."""

    def __init__(self, cluster: Cluster, listener: Listener) -> None:
        self._cluster = cluster
        self._listener = listener
        self._topic_id: str | None = None
        self._partitions: list[TopicPartition] = []
        self._left_at: dict[TopicPartition, int] = {}
        self._backlog_ends: dict[TopicPartition, int] = {}
        self._needed_s: dict[TopicPartition, float] = {}
        self._places: dict[str, _Place] = {}
        self._pace = Pace(_LONGEST_REST_S)
        self._opening = asyncio.Lock()

    async def connect(self, consumer: AIOKafkaConsumer, asker: AIOKafkaConsumer) -> None:
        """Fetch through ``consumer``, and ask for offsets through ``asker``, which never waits."""
        topic = self._cluster.topics.input
        self._asker, self._partitions = asker, self._cluster.partitions(topic)
        self._reader = Reader(consumer, self._take)
        ends = await asker.end_offsets(self._partitions)
        if self._topic_id is None:
            self._left_at = dict(ends)  # The past starts when the node does.
        elif self._topic_id != self._cluster.found[topic].id:
            self._left_at, self._places = {}, {}
        self._topic_id = self._cluster.found[topic].id

    async def run(self) -> None:
        try:
            await until_first(self._reader.run(), self._follow_demand(), self._forget_places())
        finally:
            self._left_at.update(self._reader.positions)

    async def cover(self, streams: Collection[str] | None) -> None:
        """Return once the listener has the past of ``streams``, or of all, and hears the rest."""
        if streams is not None:
            await self._catch_up({self._likeliest_partition(each) for each in streams})
        await self._catch_up(self._partitions_needed(streams))

    async def _catch_up(self, partitions: Collection[TopicPartition]) -> None:
        await self._open(partitions)
        await self._reader.reach({each: self._backlog_ends[each] for each in partitions})

    async def _follow_demand(self) -> None:
        while True:
            with suppress_retriable():
                await self._open(self._partitions_needed(self._listener.demand.sampled))
            for partition, position in list(self._reader.positions.items()):
                if time.monotonic() - self._needed_s[partition] > LINGER_S:
                    self._left_at[partition] = position
                    self._reader.remove(partition)
            await asyncio.sleep(_REVIEW_INTERVAL_S)

    async def _forget_places(self) -> None:
        while True:
            await asyncio.sleep(LOOK_BACK_S)
            oldest_ms = 1000 * (time.time() - LOOK_BACK_S)
            for stream in [x for x, place in self._places.items() if place.stamp_ms < oldest_ms]:
                self._listener.forget_input(stream)
                del self._places[stream]

    def _likeliest_partition(self, stream: str) -> TopicPartition:
        if place := self._places.get(stream):
            return self._partitions[place.number]
        return self._partitions[partition_for(stream.encode(), range(len(self._partitions)))]

    def _partitions_needed(self, streams: Collection[str] | None) -> Collection[TopicPartition]:
        oldest_ms = 1000 * (time.time() - MISSING_AFTER_S)
        places = [self._places.get(each) for each in streams or ()]
        if streams is None or not all(each and each.stamp_ms > oldest_ms for each in places):
            return self._partitions
        return {self._partitions[each.number] for each in places if each}

    async def _open(self, partitions: Collection[TopicPartition]) -> None:
        self._needed_s |= dict.fromkeys(partitions, time.monotonic())
        if all(each in self._reader.positions for each in partitions):
            return
        async with self._opening:
            if not (closed := [each for each in partitions if each not in self._reader.positions]):
                return
            since = dict.fromkeys(closed, round(1000 * (time.time() - LOOK_BACK_S)))
            firsts = await self._asker.offsets_for_times(since)
            ends, starts = await self._asker.end_offsets(closed), {}
            for partition in closed:
                left_at = min(self._left_at.get(partition, 0), ends[partition])
                first = firsts[partition].offset if firsts.get(partition) else 0
                share = LOOK_BACK_RECORDS // len(closed)
                starts[partition] = max(left_at, first, ends[partition] - share)
            self._forget_in(x.partition for x in closed if starts[x] > self._left_at.get(x, 0))
            self._backlog_ends |= ends
            self._reader.add(starts)

    def _forget_in(self, numbers: Iterable[int]) -> None:
        """What was read of these partitions before does not join on to what is read next."""
        skipping = set(numbers)
        for stream, place in self._places.items():
            if place.number in skipping:
                self._listener.forget_input(stream)

    async def _take(self, batch: Batch) -> None:
        places, taken = self._places, list[Encoded]()
        for partition, records in batch.items():
            number = partition.partition
            for record in records:
                stream, data, stamp_ms = key_of(record), record.value, record.timestamp
                if not stream or not data or data == HEARTBEAT:
                    continue
                place = places.get(stream)
                if place and place.number == number:
                    place.stamp_ms = stamp_ms
                elif place and self._is_outdated(record, partition, place):
                    continue
                elif _is_signal_of(stream, data):  # A request goes by our hash, whatever its own.
                    places[stream] = _Place(number, stamp_ms)
                taken.append((stream, stamp_ms, data))
        unwanted_count = self._listener.on_encoded_input(taken)
        self._reader.rest_s = max(self._pace.rest_after(unwanted_count), _SHORTEST_REST_S)

    def _is_outdated(self, record: Any, partition: TopicPartition, place: _Place) -> bool:
        """Tell a record from before its stream moved, which must not follow those from after."""
        is_backlog = record.offset < self._backlog_ends[partition]
        return bool(is_backlog and record.timestamp < place.stamp_ms)


def _is_signal_of(stream: str, data: bytes) -> bool:
    try:
        message = decode(data)
    except UNREADABLE:
        return False
    return isinstance(message, SignalMessage) and message.stream == stream
