"""The bus of a single process: a bounded queue into the worker, and a call out of it."""

import asyncio
import time
from collections.abc import Callable
from typing import NamedTuple

from stream.bus import SILENCE_CHECK_INTERVAL_S, Listener, Output, Receipt
from stream.messages import Message
from stream.worker import Worker

_QUEUE_LENGTH = 256
_ONLY_PARTITION = 0


class _Letter(NamedTuple):
    message: Message
    origin: str | None
    receipt: asyncio.Future[None]


class _SilenceCheck(NamedTuple):
    """Queued behind all that arrived before ``as_of_s``, so a backlog cannot pass for silence."""

    as_of_s: float


class LocalBus:
    """A receipt completes when the message has been analysed and its output handed on."""

    def __init__(self) -> None:
        self._queue: asyncio.Queue[_Letter | _SilenceCheck] = asyncio.Queue(_QUEUE_LENGTH)
        self._listeners: list[Listener] = []

    async def send(self, message: Message, origin: str | None = None) -> Receipt:
        receipt = asyncio.get_running_loop().create_future()
        await self._queue.put(_Letter(message, origin, receipt))
        return receipt

    async def run_worker(self, worker: Worker, on_ready: Callable[[], None]) -> None:
        checks = asyncio.create_task(self._queue_silence_checks())
        on_ready()
        try:
            while True:
                self._process(worker, await self._queue.get())
                # Taking from a queue that has items never yields, which would starve the sockets.
                await asyncio.sleep(0)
        except asyncio.CancelledError:
            while not self._queue.empty():
                self._process(worker, self._queue.get_nowait())
            # The monitors end with this process, and nothing could clear their alerts later.
            self._deliver(worker.end_all())
            raise
        finally:
            checks.cancel()

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None:
        self._listeners.append(listener)
        on_ready()
        try:
            await asyncio.Future()
        finally:
            self._listeners.remove(listener)

    async def is_reachable(self) -> bool:
        return True

    def _process(self, worker: Worker, item: _Letter | _SilenceCheck) -> None:
        if isinstance(item, _SilenceCheck):
            self._deliver(worker.check_silence({_ONLY_PARTITION}, item.as_of_s))
            return
        output = worker.process(item.message, _ONLY_PARTITION, item.origin)
        if not output.rejected:
            for listener in self._listeners:
                listener.on_input(item.message)
        self._deliver(output)
        if not item.receipt.cancelled():
            item.receipt.set_result(None)

    def _deliver(self, output: Output) -> None:
        for listener in self._listeners:
            listener.on_output(output)

    async def _queue_silence_checks(self) -> None:
        while True:
            # Read before the sleep: after a stall, what waits in the sockets gets in first.
            as_of_s = time.monotonic()
            await asyncio.sleep(SILENCE_CHECK_INTERVAL_S)
            await self._queue.put(_SilenceCheck(as_of_s))
