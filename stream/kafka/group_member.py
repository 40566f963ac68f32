"""A worker's place in the consumer group. The order of sending and committing is all here."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import msgspec
from aiokafka import (
    AIOKafkaConsumer,
    AIOKafkaProducer,
    ConsumerRebalanceListener,
    ConsumerRecord,
    TopicPartition,
)
from aiokafka.errors import KafkaError

from detectors.errors import InputError
from detectors.events import Alert, Event
from stream.bus import SILENCE_CHECK_INTERVAL_S, Output, Rejected
from stream.kafka import topics
from stream.messages import decode, stream_of
from stream.tasks import until_first

if TYPE_CHECKING:
    from stream.worker import Worker

logger = logging.getLogger(__name__)

GROUP_ID = "heartwire.workers"

# Analysis shares the event loop with the group's heartbeats, so a batch must be short.
_MAX_BATCH_RECORDS = 256
_POLL_MS = 200
_COMMIT_INTERVAL_S = 1.0
_COMMIT_TIMEOUT_S = 5.0


class GroupMember(ConsumerRebalanceListener):  # type: ignore[misc]
    """Feeds a worker from its partitions, at least once.

    An offset can be committed only after the broker has acknowledged all output before it.
    """

    def __init__(
        self,
        consumer: AIOKafkaConsumer,
        producer: AIOKafkaProducer,
        worker: Worker,
        on_ready: Callable[[], None],
    ) -> None:
        self._consumer = consumer
        self._producer = producer
        self._worker = worker
        self._on_ready = on_ready
        self._finished: dict[TopicPartition, int] = {}
        self._committed: dict[TopicPartition, int] = {}
        # Held from analysis until acknowledgement. Rebalances come from another task.
        self._turn = asyncio.Lock()

    async def run(self) -> None:
        self._consumer.subscribe([topics.IN], listener=self)
        try:
            await until_first(self._analyse(), self._watch_for_silence(), self._commit_regularly())
        finally:
            await self._commit()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        async with self._turn:
            await self._commit()

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # Each rebalance revokes everything. A partition that comes back keeps its monitors,
        # provided that it resumes exactly where they stopped.
        kept = {}
        try:
            for partition in self._finished.keys() & set(assigned):
                if await self._consumer.committed(partition) == self._finished[partition]:
                    kept[partition] = self._finished[partition]
        finally:
            self._worker.drop({each.partition for each in self._finished.keys() - kept.keys()})
            self._finished, self._committed = kept, dict(kept)
        logger.info("analysing partitions %s", sorted(each.partition for each in assigned))
        self._on_ready()

    async def _analyse(self) -> None:
        while True:
            batch = await self._consumer.getmany(
                timeout_ms=_POLL_MS, max_records=_MAX_BATCH_RECORDS
            )
            async with self._turn:
                outputs = [self._process(each) for records in batch.values() for each in records]
                await self._send(outputs)
                for partition, records in batch.items():
                    self._finished[partition] = records[-1].offset + 1
            await asyncio.sleep(0)

    def _process(self, record: ConsumerRecord) -> Output:
        origin, data = topics.origin_of(record), record.value or b""
        try:
            message = decode(data)
            # Under any other key, one stream would be dealt out among several workers.
            if record.key != message.stream.encode():
                raise InputError("the record's key must be the stream id")
        except InputError as error:
            reason = f"{error} (partition {record.partition}, offset {record.offset})"
            return self._worker.reject(stream_of(data), reason, origin)
        return self._worker.process(message, record.partition, origin)

    async def _send(self, outputs: list[Output]) -> None:
        """Return once the broker has acknowledged all of ``outputs``."""
        events = [event for output in outputs for event in output.events]
        rejected = [each for output in outputs for each in output.rejected]
        # Alerts are on their own topic before they join the other events: see `run_feed`.
        alerts = [event for event in events if isinstance(event, Alert)]
        await asyncio.gather(*[await self._queue_event(topics.ALERTS, each) for each in alerts])
        await asyncio.gather(
            *[await self._queue_event(topics.EVENTS, each) for each in events],
            *[await self._queue_rejection(each) for each in rejected],
        )

    async def _queue_event(self, topic: str, event: Event) -> asyncio.Future[object]:
        delivery: asyncio.Future[object] = await self._producer.send(
            topic, msgspec.json.encode(event), key=event.stream.encode()
        )
        return delivery

    async def _queue_rejection(self, rejected: Rejected) -> asyncio.Future[object]:
        rejection, origin = rejected
        delivery: asyncio.Future[object] = await self._producer.send(
            topics.REJECTED,
            msgspec.json.encode(rejection),
            key=None if rejection.stream is None else rejection.stream.encode(),
            headers=topics.origin_headers(origin),
        )
        return delivery

    async def _watch_for_silence(self) -> None:
        """Judge a partition's streams as of a moment only once all that it held then is done."""
        marks: dict[TopicPartition, tuple[float, int]] = {}
        while True:
            await asyncio.sleep(SILENCE_CHECK_INTERVAL_S)
            async with self._turn:
                marks = {each: marks[each] for each in marks.keys() & self._finished.keys()}
                for partition, (as_of_s, end_offset) in list(marks.items()):
                    if self._finished.get(partition, -1) >= end_offset:
                        del marks[partition]
                        output = self._worker.check_silence({partition.partition}, as_of_s)
                        await self._send([output])
            if unmarked := self._finished.keys() - marks.keys():
                as_of_s = time.monotonic()
                try:
                    end_offsets = await self._consumer.end_offsets(list(unmarked))
                except KafkaError as error:
                    logger.warning("cannot tell which streams are silent: %s", error)
                else:
                    marks |= {each: (as_of_s, offset) for each, offset in end_offsets.items()}

    async def _commit_regularly(self) -> None:
        while True:
            await asyncio.sleep(_COMMIT_INTERVAL_S)
            await self._commit()

    async def _commit(self) -> None:
        offsets = dict(self._finished.items() - self._committed.items())
        if not offsets:
            return
        try:
            await asyncio.wait_for(self._consumer.commit(offsets), _COMMIT_TIMEOUT_S)
        except (KafkaError, TimeoutError) as error:
            # At worst the next owner repeats these messages, and their events keep their ids.
            logger.warning("could not commit offsets: %r", error)
        else:
            self._committed |= offsets
