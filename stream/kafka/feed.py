"""What a web node reads from Kafka. It joins no group, since every node needs every partition."""

import asyncio
import time
from collections.abc import Awaitable, Callable

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from heartwire.stream.admission import check_message
from heartwire.stream.backend import Output, Reply
from heartwire.stream.bus import Listener
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.errors import TransportError
from heartwire.stream.events import Erasure, ServedEvent, StoredEvent
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.cursors import Cursors
from heartwire.stream.kafka.records import flaw_of, key_of, sender_of
from heartwire.stream.messages import decode
from heartwire.stream.replies import Answer, Rejection
from heartwire.stream.store import Entry
from heartwire.stream.tasks import until_first

_MAX_BATCH_RECORDS = 512
_POLL_MS = 200
_CATCH_UP_POLL_S = 0.01

_event_decoder = msgspec.json.Decoder(ServedEvent)
_entry_decoder = msgspec.json.Decoder(StoredEvent)
_reply_decoder = msgspec.json.Decoder(Rejection | Answer)


class Feed:
    """Gives a listener the alerts that its store lacks, and then everything as it happens.

    The input is wanted only for its waveform, so it has a consumer that need not hurry.

    Attributes:
        lag_s: The age of the events now being passed on.
        cursors: How the alerts are numbered.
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
        self._log_id = cluster.found[self._topics.alerts].id
        self.cursors = Cursors(listener.store.base_of(self._log_id))
        self._replaced_cursor = 0  # The last that the store has from an earlier topic.
        self._position = 0  # The listener has all alerts below this offset.

    async def run(self, on_ready: Callable[[], None]) -> None:
        consumer, topics, alerts = self._consumer, self._topics, self._alerts
        outputs = self._cluster.partitions(topics.events, topics.rejected, topics.answers)
        inputs = self._cluster.partitions(topics.input)
        consumer.assign([alerts, *outputs])
        consumer.pause(*outputs)
        end = await self._alerts_end()
        if self.cursors.base is None or self.cursors.base + end < self._listener.store.last_cursor:
            await self._find_base(end)
        base = self.cursors.base
        self._position = 0 if base is None else max(self._listener.store.last_cursor - base, 0)
        consumer.seek(alerts, self._position)
        while await consumer.position(alerts) < end:
            await self._forward_output()
            await asyncio.sleep(0)

        ends = await consumer.end_offsets([*outputs, *inputs])
        self._input_consumer.assign(inputs)
        for partition, offset in ends.items():
            (self._input_consumer if partition in inputs else consumer).seek(partition, offset)
        consumer.resume(*outputs)
        on_ready()
        await until_first(_for_ever(self._forward_output), _for_ever(self._forward_input))

    async def catch_up(self) -> None:
        end = await self._alerts_end()
        while self._position < end:  # noqa: ASYNC110
            await asyncio.sleep(_CATCH_UP_POLL_S)

    async def _alerts_end(self) -> int:
        return int((await self._consumer.end_offsets([self._alerts]))[self._alerts])

    async def _find_base(self, end: int) -> None:
        """Look ahead for it. That of an empty topic is left until its first record comes."""
        consumer, alerts, store = self._consumer, self._alerts, self._listener.store
        if store.has_followed_another(self._log_id) or store.last_cursor > end:
            self._replaced_cursor = store.last_cursor
        self.cursors, first = Cursors(), None
        consumer.seek(alerts, 0)
        while self.cursors.base is None and await consumer.position(alerts) < end:
            for record in (await _fetch(consumer)).get(alerts, ()):
                first = first or record
                self.cursors.learn(record)
            await asyncio.sleep(0)
        if first is not None:
            self._settle_base(first, end)

    def _settle_base(self, first: ConsumerRecord, end: int) -> None:
        base = self.cursors.settle(first, end, self._replaced_cursor)
        self._listener.store.follow(self._log_id, base)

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
        self._position = await self._consumer.position(self._alerts)

    async def _forward_input(self) -> None:
        messages = []
        for records in (await _fetch(self._input_consumer)).values():
            for record in records:
                try:
                    check_message(message := decode(record.value or b""))
                except UNREADABLE:  # Bad input is the worker's to report.
                    continue
                if message.stream == key_of(record) and not flaw_of(record):
                    messages.append(message)
        self._listener.on_input(messages)

    def _sort(self, record: ConsumerRecord, output: Output, entries: list[Entry]) -> None:
        topics, data = self._topics, record.value or b""
        if record.topic == topics.events:
            if not isinstance(event := _event_decoder.decode(data), StoredEvent):
                output.events.append(event)
            elif isinstance(event, Erasure):  # These may lag behind its copy among the alerts.
                output.events = [each for each in output.events if each.stream != event.stream]
                self._listener.forget(event.stream)
        elif record.topic == topics.alerts:
            if record.offset < self._position:
                raise TransportError(f"the offsets of {topics.alerts} have gone back")
            is_first = self.cursors.base is None
            self.cursors.learn(record)
            if is_first:
                self._settle_base(record, record.offset + 1)
            cursor = (self.cursors.base or 0) + record.offset + 1
            entries.append(Entry(cursor, record.timestamp / 1000, _entry_decoder.decode(data)))
        elif origin := sender_of(record).origin:
            output.replies.append(Reply(_reply_decoder.decode(data), origin))


async def _fetch(consumer: AIOKafkaConsumer) -> dict[TopicPartition, list[ConsumerRecord]]:
    return dict(await consumer.getmany(timeout_ms=_POLL_MS, max_records=_MAX_BATCH_RECORDS))


async def _for_ever(step: Callable[[], Awaitable[None]]) -> None:
    while True:
        await step()
        # A backlog is fetched without yielding, which would starve the subscribers' sockets.
        await asyncio.sleep(0)
