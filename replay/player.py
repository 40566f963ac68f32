"""Sends feeds at the pace of live devices, or at a multiple of it."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence

from heartwire.detectors.errors import HeartwireError, InputError
from heartwire.replay.feed import Cue, Feed
from heartwire.stream.client import RejectedError
from heartwire.stream.messages import EndMessage, Message

Send = Callable[[Message], Awaitable[None]]

_MESSAGE_INTERVAL_S = 0.2
_LONGEST_MESSAGE_S = 10.0
_CUES_PER_READ = 32
_FAREWELL_TIMEOUT_S = 2.0


def message_s_at(speed: float) -> float:
    """Return how much signal a message should hold for a stream to send about five a second."""
    return min(_MESSAGE_INTERVAL_S * speed, _LONGEST_MESSAGE_S)


async def play(
    feeds: Sequence[Feed],
    send: Send,
    *,
    speed: float = 1.0,
    on_error: Callable[[InputError], None],
) -> None:
    """Play all the feeds at once, and follow each with an ``end`` message, even if cancelled.

    Args:
        speed: Seconds of signal for each second; ``math.inf`` waits only for the receiver.
        on_error: Told once of each feed that cannot be read or is rejected. The rest play on.

    Raises:
        TransportError: If the receiver is lost.
    """
    player = _Player(send, speed, on_error)
    try:
        async with asyncio.TaskGroup() as group:
            for feed in feeds:
                group.create_task(player.play(feed))
    except* HeartwireError as errors:
        raise errors.exceptions[0] from None


class _Player:
    def __init__(self, send: Send, speed: float, on_error: Callable[[InputError], None]) -> None:
        self._send = send
        self._speed = speed
        self._on_error = on_error
        self._failed_streams: set[str] = set()
        self._started_s = time.monotonic()

    async def play(self, feed: Feed) -> None:
        end = EndMessage(stream=feed.stream)
        try:
            async for cue in read_off_loop(feed.cues):
                # Every deadline counts from the start, so one late message delays no other.
                await asyncio.sleep(self._started_s + cue.due_s / self._speed - time.monotonic())
                if feed.stream in self._failed_streams:
                    break
                await self._deliver(cue.message)
        except InputError as error:
            self._fail(feed.stream, error)
        except asyncio.CancelledError:
            # Otherwise, stopping the replay would raise `no_data` on every stream.
            with contextlib.suppress(HeartwireError, TimeoutError):
                async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                    await self._send(end)
            raise
        await self._deliver(end)

    async def _deliver(self, message: Message) -> None:
        try:
            await self._send(message)
        except RejectedError as error:  # It answers an earlier message, perhaps of another stream.
            self._fail(error.stream or message.stream, error)
        except InputError as error:
            self._fail(message.stream, error)

    def _fail(self, stream: str, error: InputError) -> None:
        if stream not in self._failed_streams:
            self._failed_streams.add(stream)
            self._on_error(error)


async def read_off_loop(cues: Iterator[Cue]) -> AsyncIterator[Cue]:
    """Read in a thread, so that one stream's disk does not hold up the others."""
    while batch := await asyncio.to_thread(list, itertools.islice(cues, _CUES_PER_READ)):
        for cue in batch:
            yield cue
