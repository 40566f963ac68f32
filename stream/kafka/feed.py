"""What a web node reads from Kafka. It joins no group, since every node needs every partition."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from heartwire.detectors.events import Alert, AnyEvent
from heartwire.stream.admission import check_message
from heartwire.stream.backend import Output, Reply
from heartwire.stream.bus import Listener
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.errors import ServiceError
from heartwire.stream.events import Acknowledgement, End
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.topics import key_of, sender_of
from heartwire.stream.messages import decode
from heartwire.stream.replies import Answer, Rejection
from heartwire.stream.store import Entry
from heartwire.stream.tasks import until_first

_MAX_BATCH_RECORDS = 512
_POLL_MS = 200

_event_decoder = msgspec.json.Decoder(AnyEvent | End)
_entry_decoder = msgspec.json.Decoder(Alert | Acknowledgement)
_reply_decoder = msgspec.json.Decoder(Rejection | Answer)


class Feed:
    """Gives a listener the alerts that its store lacks, and then everything as it happens.

    An alert's cursor is one past its offset in the alerts topic, so it is the same on every node.
    The input is wanted only for its waveform, so it has a consumer that need not hurry.

    Attributes:
        lag_s: The age of the events now being passed on.
    """

    def __init__(
        self,
        cluster: Cluster,
        consumer: AIOKafkaConsumer,
        input_consumer: AIOKafkaConsumer,
        listener: Listener,
    ) -> None:
        self.lag_s = 0.0
        self._cluster = cluster
        self._topics = cluster.topics
        self._consumer = consumer
        self._input_consumer = input_consumer
        self._listener = listener
        [self._alerts] = cluster.partitions(self._topics.alerts)

    async def run(self, on_ready: Callable[[], None]) -> None:
        consumer, topics, alerts = self._consumer, self._topics, self._alerts
        outputs = self._cluster.partitions(topics.events, topics.rejected, topics.answers)
        inputs = self._cluster.partitions(topics.input)
        consumer.assign([alerts, *outputs])
        consumer.pause(*outputs)
        consumer.seek(alerts, self._listener.store.last_cursor)

        if (newest := await self.newest_cursor()) < self._listener.store.last_cursor:
            raise ServiceError(
                f"the stored alerts run past the end of {topics.alerts}, so that topic has been "
                "replaced: give another --data-dir"
            )
        while await consumer.position(alerts) < newest:
            await self._forward_output()
            await asyncio.sleep(0)

        ends = await consumer.end_offsets([*outputs, *inputs])
        self._input_consumer.assign(inputs)
        for partition, offset in ends.items():
            (self._input_consumer if partition in inputs else consumer).seek(partition, offset)
        consumer.resume(*outputs)
        on_ready()
        await until_first(_for_ever(self._forward_output), _for_ever(self._forward_input))

    async def newest_cursor(self) -> int:
        return int((await self._consumer.end_offsets([self._alerts]))[self._alerts])

    async def _forward_output(self) -> None:
        # Alerts first, so that a backlog of other events cannot hold them up.
        batch = await self._consumer.getmany(self._alerts, max_records=_MAX_BATCH_RECORDS)
        batch = batch or await _fetch(self._consumer)
        output, entries, self.lag_s = Output(), list[Entry](), 0.0
        for partition, records in batch.items():
            if partition.topic == self._topics.events:
                self.lag_s = max(self.lag_s, time.time() - records[0].timestamp / 1000)
            for record in records:
                try:
                    self._sort(record, output, entries)
                except UNREADABLE:  # A newer worker may send newer events.
                    continue
        self._listener.on_entries(entries)
        self._listener.on_output(output)

    async def _forward_input(self) -> None:
        messages = []
        for records in (await _fetch(self._input_consumer)).values():
            for record in records:
                try:
                    check_message(message := decode(record.value or b""))
                except UNREADABLE:  # Bad input is the worker's to report.
                    continue
                if message.stream == key_of(record):
                    messages.append(message)
        self._listener.on_input(messages)

    def _sort(self, record: ConsumerRecord, output: Output, entries: list[Entry]) -> None:
        topics, data = self._topics, record.value or b""
        if record.topic == topics.events:
            if not isinstance(event := _event_decoder.decode(data), Alert):
                output.events.append(event)
        elif record.topic == topics.alerts:
            stored_t = record.timestamp / 1000
            entries.append(Entry(record.offset + 1, stored_t, _entry_decoder.decode(data)))
        elif origin := sender_of(record).origin:
            output.replies.append(Reply(_reply_decoder.decode(data), origin))


async def _fetch(consumer: AIOKafkaConsumer) -> dict[TopicPartition, list[ConsumerRecord]]:
    return dict(await consumer.getmany(timeout_ms=_POLL_MS, max_records=_MAX_BATCH_RECORDS))


async def _for_ever(step: Callable[[], Awaitable[None]]) -> None:
    while True:
        await step()
        # A backlog is fetched without yielding, which would starve the subscribers' sockets.
        await asyncio.sleep(0)
