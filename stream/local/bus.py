"""A bounded queue into the worker, and a call out of it."""

from __future__ import annotations

import asyncio
import functools
import logging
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
from heartwire.stream.load import load_of
from heartwire.stream.local.disk import Disk
from heartwire.stream.local.journal import PARTITION, Journal
from heartwire.stream.local.throttle import Throttle
from heartwire.stream.messages import Message, encode
from heartwire.stream.requests import WorkerRequest
from heartwire.stream.tasks import cancel, wind_down_on_cancel

if TYPE_CHECKING:
    from heartwire.stream.worker import Worker

logger = logging.getLogger(__name__)

_WARNING_INTERVAL_S = 600.0
_QUEUE_LENGTH = 256
_BATCH_LENGTH = 128
_REST_S = 0.001


class _Queued(NamedTuple):
    message: Message | WorkerRequest | None  # None is a heartbeat.
    data: bytes
    received_t: float
    sender: Sender
    receipt: asyncio.Future[None]


class _Tick(NamedTuple):
    """Queued behind all that arrived before its time, so that a backlog cannot pass for silence."""

    silence_as_of_s: float | None


class LocalBus:
    """A receipt completes when the message is in the journal and its output has been handed on."""

    partition_count = 1

    def __init__(self, database: Database, disk: Disk, listener: Listener) -> None:
        listener.store.tie_to("a single process")
        self._database = database
        self._listener = listener
        self._journal = Journal(database, disk, listener.on_output)
        self._throttle = Throttle(self._room)
        self._queue: asyncio.Queue[_Queued | _Tick] = asyncio.Queue(_QUEUE_LENGTH)
        self._worker: Worker | None = None
        self._commit_due_s = self._warning_due_s = 0.0

    async def send(self, message: Message | WorkerRequest, sender: Sender = NOBODY) -> Receipt:
        load = load_of(data := encode(message), time.time())
        await self._throttle.admit(message, load, sender.publisher)
        return await self._enqueue(message, data, sender)

    async def send_heartbeat(self, partition: int, sender: Sender) -> None:
        await self._enqueue(None, HEARTBEAT, sender)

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
        if journal.is_choking():
            await worker.save_streams()
            journal.compact()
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

    async def _room(self) -> None:
        if (history := self._listener.history) and history.is_open.is_set():
            await history.room()
        while not self._journal.has_room():
            if time.monotonic() > self._warning_due_s:
                self._warning_due_s = time.monotonic() + _WARNING_INTERVAL_S
                logger.warning("the disk is nearly full, so uploads are held back")
            await asyncio.sleep(UPKEEP_INTERVAL_S)

    async def _enqueue(
        self, message: Message | WorkerRequest | None, data: bytes, sender: Sender
    ) -> Receipt:
        receipt = asyncio.get_running_loop().create_future()
        await self._queue.put(_Queued(message, data, time.time(), sender, receipt))
        return receipt

    async def _work(self, worker: Worker, stopping: asyncio.Event) -> None:
        ticker = asyncio.create_task(self._queue_ticks())
        try:
            while not stopping.is_set():
                first = await self._queue.get()
                await self._handle(worker, [first, *self._take(_BATCH_LENGTH - 1)])
                if self._throttle.is_spent:
                    # The live input that came meanwhile goes all its way before the next slice.
                    await asyncio.sleep(_REST_S)
                    await self._handle(worker, self._take(_QUEUE_LENGTH))
                    self._throttle.renew()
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
            (message.stream if message else HEARTBEAT_KEY, data, received_t, sender)
            for message, data, received_t, sender, _ in letters
        )
        self._listener.on_input(x.message for x in letters if isinstance(x.message, Message))
        await worker.analyse(records)
        for letter in letters:
            if not letter.receipt.cancelled():
                letter.receipt.set_result(None)
        for tick in (each for each in items if isinstance(each, _Tick)):
            if tick.silence_as_of_s is not None:
                await worker.check_silence(PARTITION, tick.silence_as_of_s)
                self._throttle.forget_idle()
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
