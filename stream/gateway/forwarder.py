"""Store and forward: live signal goes first, and what has had to wait follows as a backlog."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple

from heartwire.detectors.errors import InputError
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.gateway.spool import Spool
from heartwire.stream.gateway.warner import Warner
from heartwire.stream.messages import (
    EndMessage,
    FeedbackMessage,
    Message,
    as_backlog,
    decode,
    encode,
)
from heartwire.stream.tasks import cancel, until_first

logger = logging.getLogger(__name__)

Send = Callable[[Message], Awaitable[None]]
Target = tuple[Send, Callable[[], Awaitable[None]]]
"""A ``send``, and a ``flush`` that waits until all that was sent has been taken."""

_LIVE_S = 30.0  # So that a monitor's restart leaves no seam in the live signal.
_UNSTORED_S = 1.0  # What is taken sooner never touches the disk, which may be an SD card.
_BACKLOG_AT_ONCE = 128
_FAREWELL_TIMEOUT_S = 2.0


class _Waiting(NamedTuple):
    message: Message
    since_t: float


class Forwarder:
    """Takes one stream's messages at once, whether or not the target can be reached.

    The backlog has a connection of its own, since a busy monitor holds that back.

    Args:
        connect: Opens a connection, which raises `TransportError` once it is lost.
    """

    def __init__(
        self,
        connect: Callable[[], AbstractAsyncContextManager[Target]],
        spool: Spool,
        *,
        retry_s: float = 1.0,
    ) -> None:
        self._connect, self._spool, self._retry_s = connect, spool, retry_s
        self._next_number = self._first_unstored = spool.next_number()
        self._live: dict[int, _Waiting] = {}
        self._backlog_from, self._backlog_end = 0, self._next_number
        self._is_connected = self._has_been_taken = False
        self._has_live, self._has_caught_up = asyncio.Event(), asyncio.Event()
        self._link_warner, self._disk_warner = Warner(logger), Warner(logger)

    async def run(self, produce: Callable[[Send], Coroutine[Any, Any, None]]) -> None:
        """Forward what ``produce`` sends, until it ends. What is left over stays in the spool.

        Raises:
            TransportError: If the target is out of reach, and has never been reached.
            InputError: If it refuses the very first messages.
        """
        live = asyncio.create_task(self._forward_live())

        async def until_live_fails() -> None:
            await asyncio.shield(live)

        try:
            await until_first(produce(self._send), self._forward_backlog(), until_live_fails())
        finally:
            try:
                # The last messages, such as an `end`, get a moment to arrive.
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                        while self._live and self._is_connected:
                            self._has_caught_up.clear()
                            await self._has_caught_up.wait()
            finally:
                await cancel(live)
                self._store()
                self._tell_what_is_left()

    async def _send(self, message: Message) -> None:
        now_t = time.time()  # A monotonic clock may stand still while a laptop sleeps.
        self._live[self._next_number] = _Waiting(message, now_t)
        self._next_number += 1
        self._has_live.set()
        if not self._is_connected or now_t - next(iter(self._live.values())).since_t > _UNSTORED_S:
            self._store()
        if not self._is_connected:
            self._age()

    def _store(self) -> None:
        numbers = range(self._first_unstored, self._next_number)
        self._first_unstored = self._next_number
        # An `end` would mean something else by the time that it came out again.
        rows = [
            (number, encode(each.message))
            for number in numbers
            if (each := self._live.get(number)) and not isinstance(each.message, EndMessage)
        ]
        with self._despite_the_disk():
            if rows and self._spool.add(rows):
                self._disk_warner.warn(
                    f"The spool {self._spool.path} is full, so the oldest signal is being dropped."
                )

    def _age(self) -> None:
        """Leave to the spool what is live no more."""
        until_t = time.time() - _LIVE_S
        old = list(itertools.takewhile(lambda x: x[1].since_t < until_t, self._live.items()))
        if old:
            self._store()
        for number, each in old:
            if not isinstance(each.message, EndMessage):
                del self._live[number]
                self._backlog_end = number + 1

    async def _forward_live(self) -> None:
        while True:
            try:
                async with self._connect() as target:
                    self._is_connected = True
                    with self._despite_the_disk():
                        self._spool.note_reached()
                    while True:
                        await self._forward_live_batch(target)
            except TransportError as error:
                if not self._spool.has_been_reached:
                    raise
                self._link_warner.warn(f"Keeping the signal in {self._spool.path}: {error}")
            finally:
                self._is_connected = False
                self._has_caught_up.clear()
            self._store()
            await asyncio.sleep(self._retry_s)

    async def _forward_live_batch(self, target: Target) -> None:
        self._has_live.clear()
        self._age()
        if batch := dict(self._live):
            refusal = await _deliver([each.message for each in batch.values()], target)
            if refusal and not self._has_been_taken:
                raise refusal
            if refusal:
                self._link_warner.warn(f"The monitor refused a message: {refusal}")
            else:
                self._link_warner.reset()
            self._has_been_taken = True
            for number in batch:
                del self._live[number]
            if stored := [x for x in batch if self._backlog_end <= x < self._first_unstored]:
                with self._despite_the_disk():
                    self._spool.remove(stored[0], stored[-1])
        self._has_caught_up.set()
        await self._has_live.wait()

    async def _forward_backlog(self) -> None:
        warner = Warner(logger)
        while True:
            await self._has_caught_up.wait()
            try:
                if self._backlog_from < self._backlog_end:
                    await self._drain(warner)
            except (TransportError, ServiceError) as error:
                warner.warn(f"The backlog has to wait: {error}")
            await asyncio.sleep(self._retry_s)

    async def _drain(self, warner: Warner) -> None:
        async with self._connect() as target:
            logger.info("Sending the backlog")
            ends: dict[str, Message] = {}
            while rows := self._spool.read(self._backlog_from, self._backlog_end, _BACKLOG_AT_ONCE):
                messages = list(_as_backlog(rows, warner))
                ends |= {x.stream: as_backlog(EndMessage(stream=x.stream)) for x in messages[-1:]}
                if refusal := await _deliver(messages, target):
                    warner.warn(f"Some of the backlog is kept until the next start: {refusal}")
                else:
                    self._spool.remove(rows[0][0], rows[-1][0])
                self._backlog_from = rows[-1][0] + 1
            self._backlog_from = self._backlog_end
            await _deliver(list(ends.values()), target)
        self._disk_warner.reset()
        logger.info("The backlog has been sent")

    def _tell_what_is_left(self) -> None:
        with self._despite_the_disk():
            if count := self._spool.count():
                logger.warning(
                    "%d messages stay in %s. The same command sends them.", count, self._spool.path
                )

    @contextlib.contextmanager
    def _despite_the_disk(self) -> Iterator[None]:
        """The live signal does not need it."""
        try:
            yield
        except ServiceError as error:
            self._disk_warner.warn(f"Signal that the monitor does not take now is lost: {error}")


def _as_backlog(rows: Sequence[tuple[int, bytes]], warner: Warner) -> Iterator[Message]:
    for _, data in rows:
        try:
            message = decode(data)
        except InputError:
            warner.warn("Left out a damaged message of the spool.")
        else:
            if not isinstance(message, FeedbackMessage):
                yield as_backlog(message)


async def _deliver(messages: Sequence[Message], target: Target) -> InputError | None:
    """Return once each has been taken or refused, with the last refusal."""
    send, flush = target
    refusal = None
    for message in messages:
        try:
            await send(message)
        except InputError as error:
            refusal = error
    while True:
        try:
            await flush()
        except InputError as error:
            refusal = error
        else:
            return refusal
