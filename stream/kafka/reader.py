"""Reading partitions at the least cost for each record and each fetch.

aiokafka's consumer builds a Python object for every record, fetches ahead at a pace of its own,
and starts several tasks for each fetch. A web node passes over most records and commits nothing,
so it needs none of that.
"""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError, for_code
from aiokafka.protocol.fetch import FetchRequest

from heartwire.stream.kafka.cluster import RETRY_BACKOFF_S, suppress_retriable
from heartwire.stream.kafka.records import unpack
from heartwire.stream.tasks import cancel

# A partition that is added waits this long for the fetch in flight, if no record ends that sooner.
_LONGEST_WAIT_MS = 200
_FETCH_BYTES = 512 << 10  # What is taken in one turn of the loop.
_READ_UNCOMMITTED = 0
_BROKER_CHECK_INTERVAL_S = 0.5
_POLL_S = 0.01
_SHORTEST_REST_S = 0.002
_MANY_UNWANTED_PER_S = 3000

Batch = dict[TopicPartition, list[Any]]
"""Records with an ``offset``, a ``timestamp``, a ``key``, a ``value`` and ``headers``."""


class Pace:
    """A fetch costs as much as passing over a thousand records, so unwanted ones may gather."""

    def __init__(self, longest_rest_s: float) -> None:
        self._longest_rest_s = longest_rest_s
        self._count, self._since_s, self._rest_s = 0, time.monotonic(), 0.0

    def rest_after(self, unwanted_count: int) -> float:
        self._count += unwanted_count
        if (elapsed_s := time.monotonic() - self._since_s) > 1:
            rest_s = self._longest_rest_s * min(self._count / elapsed_s / _MANY_UNWANTED_PER_S, 1)
            self._rest_s = rest_s if rest_s > _SHORTEST_REST_S else 0.0
            self._count, self._since_s = 0, time.monotonic()
        return self._rest_s


class Reader:
    """Keeps one fetch going to each broker, and gives each answer to ``take``, even an empty one.

    Args:
        consumer: Lends its connections. It must have nothing assigned.

    Attributes:
        rest_s: The pause between fetches, in which records gather. A backlog is read without one.
    """

    def __init__(
        self, consumer: AIOKafkaConsumer, take: Callable[[Batch], Awaitable[None]]
    ) -> None:
        self.rest_s = 0.0
        self._consumer = consumer
        self._client = consumer._client
        self._take = take
        self._positions: dict[TopicPartition, int] = {}
        self._taking = asyncio.Lock()  # A partition's old and new leader may both answer.

    @property
    def positions(self) -> Mapping[TopicPartition, int]:
        """For each partition being read, the offset of the first record that is not yet taken."""
        return self._positions

    def add(self, starts: Mapping[TopicPartition, int]) -> None:
        for topic in {each.topic for each in starts}:
            self._client.add_topic(topic)
        self._positions.update(starts)

    def remove(self, partition: TopicPartition) -> None:
        del self._positions[partition]

    async def reach(self, ends: Mapping[TopicPartition, int]) -> None:
        """Wait until all below these offsets is taken, of the partitions that are being read."""
        while any(self._positions.get(each, end) < end for each, end in ends.items()):  # noqa: ASYNC110
            await asyncio.sleep(_POLL_S)

    async def run(self) -> None:
        tasks: dict[int, asyncio.Task[None]] = {}
        try:
            while True:
                for broker in self._client.cluster.brokers():
                    if broker.nodeId not in tasks:
                        tasks[broker.nodeId] = asyncio.create_task(self._read(broker.nodeId))
                done, _ = await asyncio.wait(
                    tasks.values(), timeout=_BROKER_CHECK_INTERVAL_S, return_when="FIRST_COMPLETED"
                )
                for task in done:
                    task.result()
        finally:
            await cancel(*tasks.values())

    async def _read(self, node: int) -> None:
        """The client asks for the leaders each second, so a failed fetch is just tried again."""
        leader_of = self._client.cluster.leader_for_partition
        while True:
            asked = {each: at for each, at in self._positions.items() if leader_of(each) == node}
            try:
                response = await self._client.send(node, _request(asked)) if asked else None
            except KafkaError:
                response = None
            if response is None:
                await asyncio.sleep(RETRY_BACKOFF_S)
                continue
            async with self._taking:
                rest_s = await self._take_response(response, asked)
            if rest_s:
                await asyncio.sleep(rest_s)

    async def _take_response(self, response: Any, asked: dict[TopicPartition, int]) -> float:
        """Return how long to rest."""
        batch: Batch = {}
        reached, is_behind, has_failed = {}, False, False
        for topic, answers in response.topics:
            for number, error_code, end, *_, data in answers:
                if not (error_code or data):
                    continue
                partition = TopicPartition(topic, number)
                if (start := asked[partition]) != self._positions.get(partition):
                    continue
                if not error_code:
                    records, reached[partition] = unpack(data, start)
                    is_behind |= reached[partition] < end
                    if records:
                        batch[partition] = records
                elif (error := for_code(error_code)) is OffsetOutOfRangeError:
                    with suppress_retriable():
                        reached |= await self._consumer.beginning_offsets([partition])
                elif error.retriable or error.invalid_metadata:
                    self._client.force_metadata_update()
                    has_failed = True
                else:
                    raise error(topic)
        await self._take(batch)
        for partition, offset in reached.items():
            if self._positions.get(partition) == asked[partition]:
                self._positions[partition] = offset
        return 0.0 if is_behind else RETRY_BACKOFF_S if has_failed else self.rest_s


def _request(starts: dict[TopicPartition, int]) -> FetchRequest:
    by_topic = defaultdict(list)
    # The broker fills its answer in the order asked, and no partition may starve the others.
    for (topic, number), start in sorted(starts.items(), key=lambda _: random.random()):
        by_topic[topic].append((number, start, _FETCH_BYTES))
    return FetchRequest(_LONGEST_WAIT_MS, 1, _FETCH_BYTES, _READ_UNCOMMITTED, [*by_topic.items()])
