"""Reads the input and the events into a web node's history, from where that left off.

It has a consumer of its own, and so can wait for a slow disk while Kafka holds the backlog.
"""

import asyncio

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from heartwire.stream.backend import HEARTBEAT
from heartwire.stream.envelope import UNREADABLE, Reader, is_stream_id
from heartwire.stream.history.recorder import Recorder
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.records import flaw_of, key_of
from heartwire.stream.requests import EraseRequest

_MAX_BATCH_RECORDS = 512
_POLL_MS = 200
_HEAD_BYTES = 24  # What we encode starts with its type.

_erase_reader: Reader[EraseRequest] = Reader(EraseRequest)


class HistoryFeed:
    def __init__(self, cluster: Cluster, consumer: AIOKafkaConsumer, history: Recorder) -> None:
        self._cluster = cluster
        self._consumer = consumer
        self._history = history

    async def find_ends(self) -> dict[TopicPartition, int]:
        """Return where the topics end now, which is where a new history begins."""
        topics = self._cluster.topics
        self._consumer.assign(partitions := self._cluster.partitions(topics.input, topics.events))
        self._consumer.pause(*partitions)
        return dict(await self._consumer.end_offsets(partitions))

    async def run(self, ends: dict[TopicPartition, int]) -> None:
        consumer, history = self._consumer, self._history
        await history.is_open.wait()
        saved, history.positions = history.positions, {}
        for partition, end in ends.items():
            # A partition that was added, or made anew, has nothing from before our time.
            start = min(saved.get(name := self._name(partition), 0 if saved else end), end)
            history.positions[name] = start
            consumer.seek(partition, start)
        consumer.resume(*ends)
        while True:
            await history.room()
            batch = await consumer.getmany(timeout_ms=_POLL_MS, max_records=_MAX_BATCH_RECORDS)
            for partition, records in batch.items():
                take = _take_input if partition.topic == self._cluster.topics.input else _take_event
                for record in records:
                    if record.value and is_stream_id(stream := key_of(record) or ""):
                        take(history, stream, record)
                history.positions[self._name(partition)] = records[-1].offset + 1
            await asyncio.sleep(0)

    def _name(self, partition: TopicPartition) -> str:
        return f"{partition.topic}/{self._cluster.found[partition.topic].id}/{partition.partition}"


# An erasure reaches the node among the alerts, but either of these topics may lag behind them.


def _take_input(history: Recorder, stream: str, record: ConsumerRecord) -> None:
    if flaw_of(record):
        return
    if b"erase" in record.value[:_HEAD_BYTES] and _is_erase(record.value):
        history.erase(stream)
    elif record.value != HEARTBEAT:
        history.add_input(stream, record.value)


def _take_event(history: Recorder, stream: str, record: ConsumerRecord) -> None:
    if record.value.startswith(b'{"type":"erasure"'):
        history.erase(stream)
    else:
        history.add_event(stream, record.value)


def _is_erase(data: bytes) -> bool:
    try:
        _erase_reader.read(data)
    except UNREADABLE:
        return False
    return True
