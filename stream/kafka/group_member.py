"""A worker's place in the consumer group: fetching, and handing partitions over."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from heartwire.stream.backend import Progress
from heartwire.stream.bus import (
    COMMIT_INTERVAL_S,
    OVERDUE_S,
    SILENCE_CHECK_INTERVAL_S,
    UPKEEP_INTERVAL_S,
)
from heartwire.stream.kafka.backend import KafkaBackend
from heartwire.stream.kafka.records import input_of
from heartwire.stream.tasks import until_first

if TYPE_CHECKING:
    from heartwire.stream.worker import Worker

logger = logging.getLogger(__name__)

# A batch's first alert waits for its last record, but a backlog needs few waits for the broker.
_MAX_BATCH_RECORDS = 1024
_GUARD_INTERVAL_S = 10.0
# Live input may lie behind an upload, so reading comes before analysing that, but not for ever.
_LONGEST_READING_S = 0.5
_MOST_WAITING_RECORDS = 1_000_000


class GroupMember(ConsumerRebalanceListener):  # type: ignore[misc]
    """Feeds a worker from its partitions. Any error ends it, and the worker with it."""

    def __init__(
        self,
        topic: str,
        consumer: AIOKafkaConsumer,
        backend: KafkaBackend,
        worker: Worker,
        on_ready: Callable[[], None],
    ) -> None:
        self._topic = topic
        self._consumer = consumer
        self._backend = backend
        self._worker = worker
        self._on_ready = on_ready
        self._is_owner = False
        self._assigned: list[TopicPartition] | None = None
        self._upkeep_due_s = self._turn_due_s = 0.0
        # A time, and the offset at which the partition ended just after it.
        self._marks: dict[TopicPartition, tuple[float, int]] = {}
        self._caught_up_s: dict[TopicPartition, float] = {}
        # Held through each step. Rebalances come from another task, and wait for it.
        self._turn = asyncio.Lock()

    def why_not_ready(self) -> str | None:
        if not self._is_owner:
            return "the group is rebalancing"
        stuck_s = time.monotonic() - min(self._caught_up_s.values(), default=math.inf)
        stuck = f"has not reached the end of its input for {stuck_s:.0f} s"
        return self._worker.why_not_ready() or (stuck if stuck_s > OVERDUE_S else None)

    async def run(self, stopping: asyncio.Event) -> None:
        self._consumer.subscribe([self._topic], listener=self)
        await until_first(
            self._work(stopping),
            self._commit_regularly(),
            self._mark_ends(),
            self._guard_regularly(),
        )

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        # No checkpoints here: every rebalance revokes everything, and most of it comes back.
        async with self._turn:
            was_owner, self._is_owner, self._assigned = self._is_owner, False, None
            if was_owner:
                with contextlib.suppress(KafkaError, TimeoutError):
                    await self._worker.commit(self._worker.progress)

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # aiokafka swallows a listener's errors, so restoring is left to `_work`.
        self._assigned = sorted(assigned)
        self._consumer.pause(*self._assigned)

    async def _work(self, stopping: asyncio.Event) -> None:
        while not stopping.is_set():
            batch = await self._fetch(stopping)
            async with self._turn:
                try:
                    if self._assigned is not None:
                        await self._take_over(self._assigned)
                    elif self._is_owner:
                        await self._step(batch)
                except BaseException:
                    self._is_owner = False  # So that a revocation commits nothing.
                    raise
            await asyncio.sleep(0)
        async with self._turn:
            was_owner, self._is_owner = self._is_owner, False
            if was_owner:
                await self._worker.save_all()

    async def _fetch(self, stopping: asyncio.Event) -> dict[TopicPartition, list[ConsumerRecord]]:
        batch: dict[TopicPartition, list[ConsumerRecord]] = {}

        async def fetch() -> None:
            timeout_ms = 0 if self._may_take_turn() else round(UPKEEP_INTERVAL_S * 1000)
            batch.update(
                await self._consumer.getmany(timeout_ms=timeout_ms, max_records=_MAX_BATCH_RECORDS)
            )

        if not self._is_owner:  # During a rebalance the fetch ignores its timeout.
            await until_first(fetch(), stopping.wait())
        elif self._worker.waiting_count < _MOST_WAITING_RECORDS:
            await fetch()
        return batch

    def _may_take_turn(self) -> bool:
        """Tell whether input is set aside, and it is time for some of it."""
        if not self._is_owner or not (count := self._worker.waiting_count):
            return False
        if count >= _MOST_WAITING_RECORDS or time.monotonic() > self._turn_due_s:
            return True
        owned = self._caught_up_s.keys() & self._consumer.assignment()
        return all(self._unread_count(each) <= 1 for each in owned)

    def _unread_count(self, partition: TopicPartition) -> int:
        """As of the last fetch. A transaction's marker is never read, and may be among them."""
        end_offset: int = self._consumer.highwater(partition) or 0
        return end_offset - self._worker.next_offset(partition.partition)

    async def _step(self, batch: dict[TopicPartition, list[ConsumerRecord]]) -> None:
        records = [input_of(each) for records in batch.values() for each in records]
        await self._worker.analyse(records, may_set_aside=True)
        if self._may_take_turn():
            await self._worker.take_turn()
            self._turn_due_s = time.monotonic() + _LONGEST_READING_S
        if time.monotonic() < self._upkeep_due_s:
            return
        await self._worker.keep_up()
        for partition, (as_of_s, end_offset) in list(self._marks.items()):
            if await self._consumer.position(partition) >= end_offset:
                del self._marks[partition]
                self._caught_up_s[partition] = as_of_s
                await self._worker.check_silence(partition.partition, as_of_s)
        self._upkeep_due_s = time.monotonic() + UPKEEP_INTERVAL_S

    async def _take_over(self, assigned: list[TopicPartition]) -> None:
        worker, backend, consumer = self._worker, self._backend, self._consumer
        commits = await backend.read_commits(each.partition for each in assigned)
        # Every owner commits first of all, so our name there means that none came between.
        kept = {
            number for number in worker.progress if number in commits and commits[number].is_ours
        }
        for number in worker.progress.keys() - kept:
            worker.release(number)
            backend.release(number)

        ends = await consumer.end_offsets(assigned) if assigned else {}
        beginnings = await consumer.beginning_offsets(assigned) if assigned else {}
        starts = worker.progress
        for partition in (each for each in assigned if each.partition not in kept):
            progress, first = commits[partition.partition].progress, beginnings[partition]
            if progress is None or progress.delivered > ends[partition]:  # A new topic.
                progress = Progress(first, first)
            elif progress.delivered < first:
                worker.report_expired(partition.partition, first - progress.delivered)
            starts[partition.partition] = Progress(*(max(each, first) for each in progress))
        await backend.commit(starts)

        for partition in assigned:
            if (number := partition.partition) not in kept:
                checkpoints = await backend.read_all_checkpoints(number)
                await worker.take_over(number, starts[number], checkpoints.items(), ends[partition])
            consumer.seek(partition, worker.next_offset(number))
        consumer.resume(*assigned)
        self._marks.clear()
        self._caught_up_s = dict.fromkeys(assigned, time.monotonic())
        self._is_owner, self._assigned = True, None
        logger.info("analysing partitions %s", sorted(commits))
        self._on_ready()

    async def _commit_regularly(self) -> None:
        """Beside the steps, since the broker takes its time and no event need wait for that."""
        while True:
            await asyncio.sleep(COMMIT_INTERVAL_S)
            async with self._turn:
                if not self._is_owner:
                    continue
                progress = self._worker.progress
            await self._worker.commit(progress)

    async def _guard_regularly(self) -> None:
        while True:
            await asyncio.sleep(_GUARD_INTERVAL_S)
            # Looking needs no turn: a write of ours that is under way only causes a closer look.
            if self._is_owner and (suspects := await self._backend.find_foreign_writes()):
                async with self._turn:
                    for number in suspects if self._is_owner else ():
                        await self._backend.undo_foreign_writes(number)

    async def _mark_ends(self) -> None:
        """A partition's streams are judged as of a moment only once all it held then is done."""
        while True:
            # Read before the sleep, to leave time for what is on its way to the broker.
            as_of_s = time.monotonic()
            await asyncio.sleep(SILENCE_CHECK_INTERVAL_S)
            if self._is_owner and (unmarked := self._consumer.assignment() - self._marks.keys()):
                with contextlib.suppress(KafkaError, TimeoutError):
                    ends = await self._consumer.end_offsets(list(unmarked))
                    for partition in ends.keys() & self._consumer.assignment():
                        self._marks[partition] = as_of_s, ends[partition]
