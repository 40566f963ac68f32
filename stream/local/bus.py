"""A bounded queue into the worker, and a call out of it."""

from __future__ import annotations

import asyncio
import functools
import math
import time
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NamedTuple

from heartwire.stream.backend import HEARTBEAT, HEARTBEAT_KEY, NOBODY, Output, Sender, WorkerBackend
from heartwire.stream.bus import (
    COMMIT_INTERVAL_S,
    SILENCE_CHECK_INTERVAL_S,
    UPKEEP_INTERVAL_S,
    WIND_DOWN_TIMEOUT_S,
    Listener,
    Receipt,
)
from heartwire.stream.database import Database
from heartwire.stream.events import Acknowledgement
from heartwire.stream.local.journal import PARTITION, Journal
from heartwire.stream.messages import Message, encode
from heartwire.stream.requests import WorkerRequest
from heartwire.stream.tasks import cancel, wind_down_on_cancel

if TYPE_CHECKING:
    from heartwire.stream.worker import Worker

_QUEUE_LENGTH = 256
_BATCH_LENGTH = 128


class _Queued(NamedTuple):
    message: Message | WorkerRequest | None  # None is a heartbeat.
    received_t: float
    sender: Sender
    receipt: asyncio.Future[None]


class _Tick(NamedTuple):
    """Queued behind all that arrived before its time, so that a backlog cannot pass for silence."""

    silence_as_of_s: float | None


class LocalBus:
    """A receipt completes when the message is in the journal and its output has been handed on."""

    partition_count = 1

    def __init__(self, database: Database, listener: Listener) -> None:
        listener.store.tie_to("a single process")
        self._database = database
        self._listener = listener
        self._journal = Journal(database, listener.on_output)
        self._queue: asyncio.Queue[_Queued | _Tick] = asyncio.Queue(_QUEUE_LENGTH)
        self._worker: Worker | None = None
        self._commit_due_s = 0.0

    async def send(self, message: Message | WorkerRequest, sender: Sender = NOBODY) -> Receipt:
        return await self._enqueue(message, sender)

    async def send_heartbeat(self, partition: int, sender: Sender) -> None:
        await self._enqueue(None, sender)

    async def acknowledge(self, acknowledgement: Acknowledgement) -> None:
        self._listener.on_output(Output([acknowledgement]))

    async def run_worker(
        self, new_worker: Callable[[WorkerBackend], Worker], on_ready: Callable[[], None]
    ) -> None:
        self._worker = worker = new_worker(journal := self._journal)
        await worker.take_over(
            PARTITION, journal.progress, journal.checkpoints(), journal.end_offset
        )
        for records in journal.unsaved_input(_BATCH_LENGTH):
            await worker.analyse(records)
            await asyncio.sleep(0)
        await worker.analyse([])
        on_ready()
        await wind_down_on_cancel(functools.partial(self._work, worker), WIND_DOWN_TIMEOUT_S)

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None:
        on_ready()
        await asyncio.Future()

    async def catch_up(self) -> None:
        pass

    async def cover(self, streams: Collection[str] | None) -> None:
        pass

    def why_not_ready(self) -> str | None:
        return None if self._worker is None else self._worker.why_not_ready()

    async def _enqueue(self, message: Message | WorkerRequest | None, sender: Sender) -> Receipt:
        receipt = asyncio.get_running_loop().create_future()
        await self._queue.put(_Queued(message, time.time(), sender, receipt))
        return receipt

    async def _work(self, worker: Worker, stopping: asyncio.Event) -> None:
        ticker = asyncio.create_task(self._queue_ticks())
        try:
            while not stopping.is_set():
                first = await self._queue.get()
                await self._handle(worker, [first, *self._take(_BATCH_LENGTH - 1)])
                # Taking from a queue that has items never yields, which would starve the sockets.
                await asyncio.sleep(0)
        finally:
            await cancel(ticker)
        await self._handle(worker, self._take(_QUEUE_LENGTH))
        await (worker.end_all() if self._database.is_temporary else worker.save_all())

    def _take(self, limit: int) -> list[_Queued | _Tick]:
        return [self._queue.get_nowait() for _ in range(min(limit, self._queue.qsize()))]

    async def _handle(self, worker: Worker, items: list[_Queued | _Tick]) -> None:
        letters = [each for each in items if isinstance(each, _Queued)]
        records = self._journal.append(
            (message.stream, encode(message), received_t, sender)
            if message
            else (HEARTBEAT_KEY, HEARTBEAT, received_t, sender)
            for message, received_t, sender, _ in letters
        )
        self._listener.on_input(x.message for x in letters if isinstance(x.message, Message))
        await worker.analyse(records)
        for letter in letters:
            if not letter.receipt.cancelled():
                letter.receipt.set_result(None)
        for tick in (each for each in items if isinstance(each, _Tick)):
            if tick.silence_as_of_s is not None:
                await worker.check_silence(PARTITION, tick.silence_as_of_s)
            await worker.keep_up()
            if time.monotonic() >= self._commit_due_s:
                self._commit_due_s = time.monotonic() + COMMIT_INTERVAL_S
                await worker.commit(worker.progress)

    async def _queue_ticks(self) -> None:
        while True:
            # Read before the sleeps: after a stall, what waits in the sockets gets in first.
            as_of_s = time.monotonic()
            for _ in range(math.ceil(SILENCE_CHECK_INTERVAL_S / UPKEEP_INTERVAL_S)):
                await self._queue.put(_Tick(None))
                await asyncio.sleep(UPKEEP_INTERVAL_S)
            await self._queue.put(_Tick(as_of_s))
