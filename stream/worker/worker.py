"""The order in which things become durable. It is all in this file.

1. The output of some input is delivered.
2. A stream's checkpoint is written, holding the offset that it has reached.
3. The partition is committed, up to its oldest input that is in no checkpoint yet.

A new owner restores the checkpoints, reads from the commit, and skips for each stream what its
checkpoint already holds. So a crash at any point repeats some output, under the same ids, and
loses none. Once a step has raised, a worker is ahead of what is durable and must be thrown away.

An erasure alone is saved before it is delivered, so that no crash repeats what it has erased.
"""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable, Iterable, Sequence

from heartwire.detectors.events import Event
from heartwire.detectors.settings import Settings
from heartwire.stream.backend import HEARTBEAT, Input, Output, Progress, WorkerBackend
from heartwire.stream.limits import Limits
from heartwire.stream.metrics import Metrics
from heartwire.stream.tasks import Turn
from heartwire.stream.worker.partition import Partition
from heartwire.stream.worker.processor import Processor
from heartwire.stream.worker.tracked import TrackedStream

logger = logging.getLogger(__name__)

# Bounds how many checkpoints are in memory, and on their way, at once.
_STREAMS_PER_STEP = 16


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
        metrics.streams.set_function(lambda: self._processor.stream_count)
        metrics.partitions.set_function(lambda: len(self._partitions))
        metrics.lag_s.set_function(lambda: self.lag_s)

    @property
    def progress(self) -> dict[int, Progress]:
        return {number: partition.progress for number, partition in self._partitions.items()}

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
        self._partitions[number] = partition = Partition(progress)
        output = Output()
        for name, data in checkpoints:
            stream = self._processor.restore(partition, name, data, output)
            if stream.offset > end_offset:
                # The input log has been replaced, and new input must not pass for old.
                stream.offset = 0
                partition.mark_changed(stream, self._clock())
            if stream.erasure is not None:
                await self._deliver_erasure(partition, stream, None)
            if stream.no_data is not None:
                output.events.append(stream.no_data)  # See `check_silence`.
                self._evict_if_idle(partition, name, self._clock())
            await asyncio.sleep(0)
        await self._deliver(output)

    def report_expired(self, number: int, count: int) -> None:
        """Say that ``count`` records of a partition were deleted before any worker read them."""
        self._metrics.expired.inc(count)
        logger.error("%d records of partition %d expired before they were analysed", count, number)

    def release(self, number: int) -> None:
        """Forget a partition that another worker may have had."""
        del self._partitions[number]

    async def analyse(self, records: Sequence[Input]) -> None:
        """Step 1. An empty batch says that nothing is waiting."""
        output = Output()
        arrivals_t = [
            each.received_t
            for each in records
            if each.offset >= self._partitions[each.partition].replay_end and each.data != HEARTBEAT
        ]
        oldest_t = min(arrivals_t) if arrivals_t else None
        self._set_lag(0.0 if oldest_t is None else time.time() - oldest_t)
        for number, partition in self._partitions.items():
            if partition.evicted:
                keys = [r.key for r in records if r.partition == number and r.data != HEARTBEAT]
                await self._wake(number, keys, output)
        turn = Turn()
        for record in records:
            self._processor.process(record, output)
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
        if oldest_t is not None:
            self._metrics.latency_s.observe(max(time.time() - oldest_t, 0.0))

    async def keep_up(self) -> None:
        """Step 2, as far as it is due."""
        now_s, interval_s = self._clock(), self._limits.checkpoint_s
        elapsed_s, self._upkeep_s = now_s - self._upkeep_s, now_s
        await self._save(
            (number, name)
            for number, partition in self._partitions.items()
            for name in partition.due(now_s, elapsed_s, interval_s)
        )

    async def save_all(self) -> None:
        """Steps 2 and 3 for every stream, so that the next owner has nothing to replay."""
        await self._save(
            (number, name) for number, each in self._partitions.items() for name in each.unsaved()
        )
        await self.commit(self.progress)

    async def commit(self, progress: dict[int, Progress]) -> None:
        """Step 3. It may run beside the other calls, if ``progress`` was read between two."""
        await self._backend.commit(progress)
        for number, (saved, _) in progress.items():
            self._partitions[number].committed = saved

    async def check_silence(self, number: int, as_of_s: float) -> None:
        """Raise ``no_data`` for silent streams, evict the idle, and end the long silent.

        All that reached the partition before ``as_of_s`` must have been analysed.
        """
        partition, limits = self._partitions[number], self._limits
        silent = [x for x in partition.live.values() if as_of_s - x.led_s >= limits.no_data_s]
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
            self._evict_if_idle(partition, stream.name, as_of_s)
        await self._forget(number, as_of_s)
        await self._delete_ended(number, as_of_s)

    async def end_all(self) -> None:
        """End every stream, for a process whose checkpoints will not outlive it."""
        for number, partition in self._partitions.items():
            names = [*partition.live, *partition.evicted]
            for first in range(0, len(names), _STREAMS_PER_STEP):
                step = names[first : first + _STREAMS_PER_STEP]
                await self._end(number, step, "the monitor stopped")
                await asyncio.sleep(0)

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
        if stream and as_of_s - stream.heard_s >= self._limits.idle_s and partition.is_saved(name):
            partition.evicted[name] = partition.live.pop(name).heard_s

    async def _wake(self, number: int, names: Iterable[str | None], output: Output) -> None:
        """Bring back those of ``names`` that are evicted."""
        partition = self._partitions[number]
        if evicted := {name for name in names if name is not None and name in partition.evicted}:
            checkpoints = await self._backend.read_checkpoints(number, evicted)
            for name in evicted:
                stream = self._processor.restore(
                    partition, name, checkpoints.get(name, b""), output
                )
                stream.heard_s = stream.led_s = partition.evicted.pop(name)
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

    async def _delete_ended(self, number: int, as_of_s: float) -> None:
        # Not before the commit has passed a stream's end: a replay would start it anew mid-signal.
        partition = self._partitions[number]
        names = [
            name
            for name, stream in partition.ended.items()
            if as_of_s - stream.heard_s >= self._limits.idle_s
            and stream.offset <= partition.committed
            and partition.is_saved(name)
        ]
        if names:
            await self._backend.write_checkpoints([(number, name, None) for name in names])
        for name in names:
            del partition.ended[name]

    def _set_lag(self, lag_s: float) -> None:
        was_behind, self.lag_s = self.why_not_ready(), max(lag_s, 0.0)
        behind = self.why_not_ready()
        if behind and not was_behind:
            logger.warning("this worker is %s; its alerts are marked as late", behind)
        elif was_behind and not behind:
            logger.warning("this worker has caught up")
