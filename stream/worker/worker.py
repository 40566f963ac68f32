"""The order in which things become durable. It is all in this file.

1. The output of some input is delivered.
2. A stream's checkpoint is written, holding the offset that it has reached.
3. The partition is committed, up to its oldest input that is in no checkpoint yet.

A new owner restores the checkpoints, reads from the commit, and skips for each stream what its
checkpoint already holds. So a crash at any point repeats some output, under the same ids, and
loses none. Once a step has raised, a worker is ahead of what is durable and must be thrown away.

Input that is set aside is in no checkpoint, so the commit waits for it as well.

An erasure alone is saved before it is delivered, so that no crash repeats what it has erased.
"""

import asyncio
import heapq
import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from heartwire.detectors.events import Event
from heartwire.detectors.settings import Settings
from heartwire.stream.backend import HEARTBEAT, Input, Output, Progress, WorkerBackend
from heartwire.stream.limits import Limits
from heartwire.stream.load import LIGHT_S, SLICE_S, Load, load_of
from heartwire.stream.metrics import Metrics
from heartwire.stream.tasks import Turn
from heartwire.stream.worker.partition import Partition
from heartwire.stream.worker.processor import Processor
from heartwire.stream.worker.tracked import TrackedStream

logger = logging.getLogger(__name__)

# Bounds how many checkpoints are in memory, and on their way, at once.
_STREAMS_PER_STEP = 16
_SWEEP_INTERVAL_S = 60.0
_MOST_RETIRED = 100_000  # In a partition. Each takes about 130 bytes of memory, and 500 on disk.
_MOST_DELETED = 4096
_LONGEST_TURN_S = 0.025  # Each stream that is served waits for the broker.


class Worker:
    """Analyses the partitions that its bus hands it. Make one call at a time, `commit` apart.

    Attributes:
        lag_s: How long the input now being analysed had waited.
    """

    def __init__(
        self,
        backend: WorkerBackend,
        settings: Settings,
        limits: Limits,
        metrics: Metrics,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.lag_s = 0.0
        self._backend = backend
        self._limits = limits
        self._metrics = metrics
        self._clock = clock
        self._processor = Processor(settings, limits, metrics, clock)
        self._partitions = self._processor.partitions
        self._upkeep_s = clock()
        self._turns = itertools.count()
        metrics.streams.set_function(lambda: self._processor.stream_count)
        metrics.partitions.set_function(lambda: len(self._partitions))
        metrics.lag_s.set_function(lambda: self.lag_s)
        metrics.waiting.set_function(lambda: self.waiting_count)
        metrics.waiting_s.set_function(self._longest_wait_s)

    @property
    def progress(self) -> dict[int, Progress]:
        return {number: partition.progress for number, partition in self._partitions.items()}

    @property
    def waiting_count(self) -> int:
        """How many records are set aside."""
        return sum(partition.waiting.count for partition in self._partitions.values())

    def next_offset(self, number: int) -> int:
        """Return where a partition's input must carry on."""
        return self._partitions[number].next_offset

    def why_not_ready(self) -> str | None:
        return f"{self.lag_s:.0f} s behind its input" if self.lag_s > self._limits.late_s else None

    async def take_over(
        self,
        number: int,
        progress: Progress,
        checkpoints: Iterable[tuple[str, bytes]],
        end_offset: int,
    ) -> None:
        """Become a partition's owner. ``end_offset`` is where its input ends now."""
        self._partitions[number] = partition = Partition(progress, end_offset)
        output = Output()
        for name, data in checkpoints:
            stream = self._processor.restore(partition, name, data, output)
            if max(stream.offsets) > end_offset:
                # The input log has been replaced, and new input must not pass for old.
                stream.offsets = [0, 0]
                partition.mark_changed(stream, self._clock())
            if stream.erasure is not None:
                await self._deliver_erasure(partition, stream, None)
            if stream.no_data is not None:
                output.events.append(stream.no_data)  # See `check_silence`.
                self._evict_if_idle(partition, name, self._clock())
            if stream.monitor is None:
                self._retire_if_idle(partition, stream, self._clock())
            await asyncio.sleep(0)
        await self._deliver(output)

    def report_expired(self, number: int, count: int) -> None:
        """Say that ``count`` records of a partition were deleted before any worker read them."""
        self._metrics.expired.inc(count)
        logger.error("%d records of partition %d expired before they were analysed", count, number)

    def release(self, number: int) -> None:
        """Forget a partition that another worker may have had."""
        del self._partitions[number]

    async def analyse(self, records: Sequence[Input], *, may_set_aside: bool = False) -> None:
        """Step 1. An empty batch says that nothing is waiting.

        Args:
            may_set_aside: Leave uploads to `take_turn`. It is for a log that cannot hold them back.
        """
        output = Output()
        arrivals_t = [
            each.received_t
            for each in records
            if each.offset >= self._partitions[each.partition].replay_end and each.data != HEARTBEAT
        ]
        oldest_t = min(arrivals_t) if arrivals_t else None
        self._set_lag(0.0 if oldest_t is None else time.time() - oldest_t)
        for number, partition in self._partitions.items():
            if partition.evicted or partition.retired:
                keys = [r.key for r in records if r.partition == number and r.data != HEARTBEAT]
                await self._wake(number, keys, output)
        await self._deliver(output)
        inputs = ((each, load_of(each.data, each.received_t)) for each in records)
        await self._process(self._sort_out(inputs) if may_set_aside else inputs)
        if oldest_t is not None:
            self._metrics.latency_s.observe(max(time.time() - oldest_t, 0.0))

    async def take_turn(self) -> None:
        """Step 1 for one slice of what is set aside. Partitions take turns, and so do streams."""
        left_s, ends_s = SLICE_S, time.monotonic() + _LONGEST_TURN_S
        while left_s > 0 and time.monotonic() < ends_s:
            if not (busy := [n for n, each in self._partitions.items() if each.waiting.count]):
                return
            number = busy[next(self._turns) % len(busy)]
            name = self._partitions[number].waiting.next_turn()
            if not (done_s := await self._serve(number, name, left_s)):
                return
            left_s -= done_s

    async def keep_up(self) -> None:
        """Step 2, as far as it is due."""
        now_s, interval_s = self._clock(), self._limits.checkpoint_s
        elapsed_s, self._upkeep_s = now_s - self._upkeep_s, now_s
        await self._save(
            (number, name)
            for number, partition in self._partitions.items()
            for name in partition.due(now_s, elapsed_s, interval_s)
        )

    async def save_streams(self) -> None:
        """Step 2 for every stream."""
        await self._save(
            (number, name) for number, each in self._partitions.items() for name in each.unsaved()
        )

    async def save_all(self) -> None:
        """Steps 2 and 3 for every stream, so that the next owner has nothing to replay."""
        await self.save_streams()
        await self.commit(self.progress)

    async def commit(self, progress: dict[int, Progress]) -> None:
        """Step 3. It may run beside the other calls, if ``progress`` was read between two."""
        await self._backend.commit(progress)
        for number, (saved, _) in progress.items():
            self._partitions[number].committed = saved

    async def check_silence(self, number: int, as_of_s: float) -> None:
        """Raise ``no_data`` for silent streams, evict the idle, and end the long silent.

        All that reached the partition before ``as_of_s`` must have been analysed or set aside.
        """
        partition, limits = self._partitions[number], self._limits
        silent = [
            stream
            for name, stream in partition.live.items()
            if as_of_s - stream.led_s >= limits.no_data_s and not partition.waiting.has_live(name)
        ]
        # No replay would raise these again, so they are saved first and sent again on a takeover.
        raised: list[Event] = [
            each.raise_no_data(patience_s)
            for each in silent
            if each.wants_no_data
            and as_of_s - each.led_s >= (patience_s := each.patience_s(limits))
        ]
        await self._save((number, alert.stream) for alert in raised)
        self._processor.count(raised)
        await self._deliver(Output(raised))

        for stream in silent:
            if not stream.is_only_backlog:
                self._evict_if_idle(partition, stream.name, as_of_s)
            elif as_of_s - stream.heard_s >= limits.idle_s and stream.name not in partition.waiting:
                await self._end(number, [stream.name], "the backlog broke off")
                await self._save([(number, stream.name)])
        await self._forget(number, as_of_s)
        for stream in list(partition.ended.values()):
            self._retire_if_idle(partition, stream, as_of_s)
        if as_of_s >= partition.sweep_due_s:
            partition.sweep_due_s = as_of_s + _SWEEP_INTERVAL_S
            await self._delete_retired(number, as_of_s)

    async def end_all(self) -> None:
        """End every stream, for a process whose checkpoints will not outlive it."""
        for number, partition in self._partitions.items():
            names = [*partition.live, *partition.evicted]
            for first in range(0, len(names), _STREAMS_PER_STEP):
                step = names[first : first + _STREAMS_PER_STEP]
                await self._end(number, step, "the monitor stopped")
                await asyncio.sleep(0)

    def _sort_out(self, inputs: Iterable[tuple[Input, Load]]) -> Iterator[tuple[Input, Load]]:
        """Set aside what is heavy or backlog. Give the rest, and then the light live input."""
        spent_s: dict[str, float] = {}
        set_aside: dict[str, Partition] = {}
        for record, load in inputs:
            partition, name = self._partitions[record.partition], record.key
            if name and record.data != HEARTBEAT and not partition.has_taken(record, load):
                spent_s[name] = work_s = spent_s.get(name, 0.0) + load.work_s
                if work_s > LIGHT_S or load.is_backlog or name in partition.waiting:
                    partition.waiting.add(name, record, load)
                    partition.next_offset, set_aside[name] = record.offset + 1, partition
                    continue
            yield record, load
        for name, partition in set_aside.items():
            waiting = partition.waiting
            while waiting.is_urgent(name) and (
                each := waiting.take(name, partition.has_credit(name))
            ):
                yield each

    async def _serve(self, number: int, name: str, most_s: float) -> float:
        """Analyse about ``most_s`` of a stream's waiting work, and return how much it was."""
        partition, done_s = self._partitions[number], 0.0
        waiting, stream = partition.waiting, partition.find(name)
        # Not while replaying what an earlier owner may have done with the credit that it had.
        may_renew = partition.next_offset >= partition.inherited_end and not waiting.has_live(name)
        if stream and stream.credit_s <= 0 and may_renew:
            stream.credit_s = SLICE_S
            await self._save([(number, name)])
        if (offset := waiting.unread_offset(name, partition.has_credit(name))) is not None:
            records = await self._backend.read_input(number, name, offset)
            if lost_count := waiting.fill(name, partition.has_credit(name), records):
                self.report_expired(number, lost_count)

        def take() -> Iterator[tuple[Input, Load]]:
            nonlocal done_s
            while done_s < most_s and (each := waiting.take(name, partition.has_credit(name))):
                done_s += each[1].work_s
                yield each

        await self._process(take())
        return done_s

    async def _process(self, inputs: Iterable[tuple[Input, Load]]) -> None:
        output, turn = Output(), Turn()
        for record, load in inputs:
            self._processor.process(record, load, output)
            stream = self._partitions[record.partition].ended.get(record.key or "")
            if stream is not None and stream.erasure is not None:
                await self._deliver(output)
                await self._save([(record.partition, stream.name)])
                partition, output = self._partitions[record.partition], Output()
                await self._deliver_erasure(partition, stream, record.sender.origin)
            if turn.is_over():
                await turn.share()
        self._processor.count()
        await self._deliver(output)

    def _longest_wait_s(self) -> float:
        waits_t = (each.waiting.oldest_live_t for each in self._partitions.values())
        return max(time.time() - min(waits_t, default=math.inf), 0.0)

    async def _deliver(self, output: Output) -> None:
        if output.events or output.replies or output.placements:
            await self._backend.deliver(output)

    async def _deliver_erasure(
        self, partition: Partition, stream: TrackedStream, origin: str | None
    ) -> None:
        assert stream.erasure is not None
        output = Output([stream.erasure])
        output.answer(origin, stream.name)
        self._processor.count(output.events)
        await self._deliver(output)
        stream.erasure = None
        partition.mark_changed(stream, self._clock(), urgent=True)

    async def _save(self, streams: Iterable[tuple[int, str]]) -> None:
        remaining = iter(streams)
        while step := list(itertools.islice(remaining, _STREAMS_PER_STEP)):
            checkpoints, turn = [], Turn()
            for number, name in step:
                stream = self._partitions[number].find(name)
                assert stream is not None
                checkpoints.append((number, name, self._processor.save(stream)))
                await turn.share()
            await self._backend.write_checkpoints(checkpoints)
            self._metrics.checkpoints.inc(len(step))
            for number, name in step:
                self._partitions[number].mark_saved(name)
            await turn.share()

    def _evict_if_idle(self, partition: Partition, name: str, as_of_s: float) -> None:
        stream = partition.live.get(name)
        is_idle = stream and as_of_s - stream.heard_s >= self._limits.idle_s
        if is_idle and partition.is_saved(name) and name not in partition.waiting:
            partition.evicted[name] = partition.live.pop(name).heard_s

    async def _wake(self, number: int, names: Iterable[str | None], output: Output) -> None:
        """Bring back those of ``names`` that are evicted or retired."""
        partition = self._partitions[number]
        evicted, retired = partition.evicted, partition.retired
        if away := {name for name in names if name in evicted or name in retired if name}:
            checkpoints = await self._backend.read_checkpoints(number, away)
            for name in away:
                stream = self._processor.restore(
                    partition, name, checkpoints.get(name, b""), output
                )
                stream.heard_s = stream.led_s = (evicted if name in evicted else retired).pop(name)
                await asyncio.sleep(0)

    async def _forget(self, number: int, as_of_s: float) -> None:
        forget_s = self._limits.forget_s
        evicted = self._partitions[number].evicted
        overdue = (name for name, heard_s in evicted.items() if as_of_s - heard_s >= forget_s)
        if names := list(itertools.islice(overdue, _STREAMS_PER_STEP)):
            reason = f"no longer monitored, after {forget_s:g} s without data"
            await self._end(number, names, reason)
            await self._save((number, name) for name in names)

    async def _end(self, number: int, names: list[str], reason: str) -> None:
        output = Output()
        await self._wake(number, names, output)
        for name in names:
            self._processor.end(self._partitions[number], name, reason, time.time(), output)
        self._processor.count(output.events)
        await self._deliver(output)

    def _retire_if_idle(self, partition: Partition, stream: TrackedStream, as_of_s: float) -> None:
        # Not before the commit has passed its end: without its checkpoint, a replay would start it
        # anew mid-signal.
        if (
            as_of_s - stream.heard_s >= self._limits.idle_s
            and max(stream.offsets) <= partition.committed
            and stream.name not in partition.waiting
            and partition.is_saved(stream.name)
        ):
            partition.retired[stream.name] = partition.ended.pop(stream.name).heard_s
            if not stream.next_wearing:  # It was erased, so it goes at once.
                partition.retired[stream.name] = partition.sweep_due_s = -math.inf

    async def _delete_retired(self, number: int, as_of_s: float) -> None:
        """An id may count its wearings from 0 again once nothing of the earlier ones is stored."""
        retired, limits = self._partitions[number].retired, self._limits
        kept_s = 3600 * max(24 * limits.retention_days, limits.history_hours) + limits.idle_s
        count = sum(as_of_s - heard_s >= kept_s for heard_s in retired.values())
        count = min(max(count, len(retired) - _MOST_RETIRED), _MOST_DELETED)
        if names := heapq.nsmallest(count, retired, key=retired.__getitem__):
            await self._backend.write_checkpoints([(number, name, None) for name in names])
        for name in names:
            del retired[name]

    def _set_lag(self, lag_s: float) -> None:
        was_behind, self.lag_s = self.why_not_ready(), max(lag_s, 0.0)
        behind = self.why_not_ready()
        if behind and not was_behind:
            logger.warning("this worker is %s; its alerts are marked as late", behind)
        elif was_behind and not behind:
            logger.warning("this worker has caught up")
