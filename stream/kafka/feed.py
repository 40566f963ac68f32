"""The workers' output, as a web node reads it. It joins no group: every node needs every alert."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from typing import Any

import msgspec
from aiokafka import AIOKafkaConsumer
from aiokafka.errors import KafkaError

from heartwire.stream.backend import Output, Reply
from heartwire.stream.bus import Listener
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.errors import TransportError
from heartwire.stream.events import Erasure, StoredEvent
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.cursors import Cursors
from heartwire.stream.kafka.reader import Batch, Pace, Reader
from heartwire.stream.kafka.records import key_of, sender_of
from heartwire.stream.replies import WorkerReply
from heartwire.stream.store import Entry
from heartwire.stream.tasks import until_first

_MAX_BATCH_RECORDS = 512
_POLL_MS = 200
# Each reader may wait for the other. The events give up first, as an erasure follows its end.
_ERASURE_WAIT_S, _END_WAIT_S = 1.0, 0.25
_END_HEAD = b'{"type":"end"'
_LONGEST_REST_S = 0.1

_entry_decoder = msgspec.json.Decoder(StoredEvent)
_reply_decoder = msgspec.json.Decoder(WorkerReply)


class Feed:
    """Gives a listener the alerts that its store lacks, and then all output as it happens.

    Alerts and replies have a connection of their own, so that no other event can hold them up.
    Every partition of the events is read, since any may hold a new stream or a change of quality.

    Args:
        asker: For all but the readers' fetches, behind which a question would have to wait.

    Attributes:
        lag_s: The age of the events now being passed on.
        cursors: How the alerts are numbered.
    """

    def __init__(
        self,
        cluster: Cluster,
        asker: AIOKafkaConsumer,
        for_alerts: AIOKafkaConsumer,
        for_events: AIOKafkaConsumer,
        listener: Listener,
    ) -> None:
        self.lag_s = 0.0
        self._cluster = cluster
        self._topics = cluster.topics
        self._asker = asker
        self._urgent = Reader(for_alerts, self._take_urgent)
        self._events = Reader(for_events, self._take_events)
        self._listener = listener
        [self._alerts] = cluster.partitions(self._topics.alerts)
        self._log_id = cluster.found[self._topics.alerts].id
        self.cursors = Cursors(listener.store.base_of(self._log_id))
        self._replaced_cursor = 0  # The last that the store has from an earlier topic.
        self._position = 0  # The listener has all alerts below this offset.
        self._pace = Pace(_LONGEST_REST_S)

    async def run(self, on_ready: Callable[[], None]) -> None:
        end = await self._alerts_end()
        if self.cursors.base is None or self.cursors.base + end < self._listener.store.last_cursor:
            await self._find_base(end)
        base = self.cursors.base
        self._position = 0 if base is None else max(self._listener.store.last_cursor - base, 0)
        self._urgent.add({self._alerts: self._position})
        await until_first(self._urgent.run(), self._follow_the_rest(end, on_ready))

    async def catch_up(self) -> None:
        await self._urgent.reach({self._alerts: await self._alerts_end()})

    async def _follow_the_rest(self, alerts_end: int, on_ready: Callable[[], None]) -> None:
        cluster, topics = self._cluster, self._topics
        replies = cluster.partitions(topics.rejected, topics.answers)
        self._urgent.add(await self._asker.end_offsets(replies))
        await self._urgent.reach({self._alerts: alerts_end})
        self._events.add(await self._asker.end_offsets(cluster.partitions(topics.events)))
        on_ready()
        await self._events.run()

    async def _alerts_end(self) -> int:
        return int((await self._asker.end_offsets([self._alerts]))[self._alerts])

    async def _find_base(self, end: int) -> None:
        """Look ahead for it. That of an empty topic is left until its first record comes."""
        alerts, store = self._alerts, self._listener.store
        if store.has_followed_another(self._log_id) or store.last_cursor > end:
            self._replaced_cursor = store.last_cursor
        self.cursors, first = Cursors(), None
        if not end:
            return
        async with self._cluster.consumer() as consumer:
            consumer.assign([alerts])
            consumer.seek(alerts, 0)
            while self.cursors.base is None and await consumer.position(alerts) < end:
                batch = await consumer.getmany(timeout_ms=_POLL_MS, max_records=_MAX_BATCH_RECORDS)
                for record in batch.get(alerts, ()):
                    first = first or record
                    self.cursors.learn(record)
                await asyncio.sleep(0)
        if first is not None:
            self._settle_base(first, end)

    def _settle_base(self, first: Any, end: int) -> None:
        base = self.cursors.settle(first, end, self._replaced_cursor)
        self._listener.store.follow(self._log_id, base)

    async def _take_urgent(self, batch: Batch) -> None:
        output, entries = Output(), list[Entry]()
        for partition, records in batch.items():
            for record in records:
                with contextlib.suppress(*UNREADABLE):  # A newer worker may send newer events.
                    if partition == self._alerts:
                        entries.append(self._to_entry(record))
                    elif origin := sender_of(record).origin:
                        body = _reply_decoder.decode(record.value or b"")
                        output.replies.append(Reply(body, origin))
        if self._events.positions and any(isinstance(each.event, Erasure) for each in entries):
            await self._let_events_pass()
        if entries:
            self._listener.on_entries(entries)
        if output.replies:
            self._listener.on_output(output)

    def _to_entry(self, record: Any) -> Entry:
        if record.offset < self._position:
            raise TransportError(f"the offsets of {self._topics.alerts} have gone back")
        self._position = record.offset + 1
        is_first = self.cursors.base is None
        self.cursors.learn(record)
        if is_first:
            self._settle_base(record, record.offset + 1)
        cursor = (self.cursors.base or 0) + record.offset + 1
        return Entry(cursor, record.timestamp / 1000, _entry_decoder.decode(record.value or b""))

    async def _let_events_pass(self) -> None:
        """So that a subscriber hears of an erasure after the last events of the stream."""
        with contextlib.suppress(TimeoutError, KafkaError):
            async with asyncio.timeout(_ERASURE_WAIT_S):
                await self._events.reach(await self._asker.end_offsets([*self._events.positions]))

    async def _let_alerts_pass(self) -> None:
        """So that a subscriber which reads up to an ``end`` hears its last alerts cleared."""
        with contextlib.suppress(TimeoutError, KafkaError):
            async with asyncio.timeout(_END_WAIT_S):
                await self.catch_up()

    async def _take_events(self, batch: Batch) -> None:
        oldest_ms = min((records[0].timestamp for records in batch.values()), default=None)
        self.lag_s = 0.0 if oldest_ms is None else max(time.time() - oldest_ms / 1000, 0.0)
        events = [
            (key_of(record) or "", record.timestamp, record.value or b"")
            for records in batch.values()
            for record in records
        ]
        if any(data.startswith(_END_HEAD) for _, _, data in events):
            await self._let_alerts_pass()
        rest_s = self._pace.rest_after(self._listener.on_encoded_events(events))
        self._events.rest_s = 0.0 if self._listener.demand.timed is None else rest_s
