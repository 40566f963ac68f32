"""Running coroutines side by side, and as a program."""

import asyncio
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LONGEST_TURN_S = 0.01


class Turn:
    """For a long loop that never waits, and so would starve the sockets and Kafka's heartbeats."""

    def __init__(self) -> None:
        self._ends_s = time.monotonic() + _LONGEST_TURN_S

    def is_over(self) -> bool:
        return time.monotonic() > self._ends_s

    async def share(self) -> None:
        """Let the other tasks run, if they have waited long enough."""
        if self.is_over():
            await asyncio.sleep(0)
            self._ends_s = time.monotonic() + _LONGEST_TURN_S


async def until_first(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run ``coroutines`` until one returns or raises, then cancel the others."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in done:
        task.result()


async def cancel(*tasks: asyncio.Future[Any]) -> None:
    """Cancel ``tasks`` and wait until they have ended, however they end."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


async def wind_down_on_cancel(
    work: Callable[[asyncio.Event], Coroutine[Any, Any, None]], timeout_s: float
) -> None:
    """Run ``work``. Cancelling sets the event given to it, and interrupts it only after a wait."""
    stopping = asyncio.Event()
    task = asyncio.create_task(work(stopping))
    try:
        await asyncio.wait([task])
    except asyncio.CancelledError:
        stopping.set()
        await asyncio.wait([task], timeout=timeout_s)
        if task.done():
            task.result()
        raise
    finally:
        await cancel(task)
    task.result()


def run(coroutine: Coroutine[Any, Any, T]) -> T | None:
    """Run a program's main coroutine, on uvloop where it exists.

    SIGINT or SIGTERM cancels it, and once it has cleaned up the result is None. A second signal
    ends the process at once.
    """
    stopping = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal stopping
        stopping = True
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        loop.call_soon_threadsafe(main.cancel)

    with asyncio.Runner(loop_factory=_new_event_loop) as runner:
        loop = runner.get_loop()
        main = loop.create_task(coroutine)
        previous_handlers = {number: signal.signal(number, stop) for number in _STOP_SIGNALS}
        try:
            return loop.run_until_complete(main)
        except asyncio.CancelledError:
            if not stopping:
                raise
            return None
        finally:
            if not stopping:
                for number, handler in previous_handlers.items():
                    signal.signal(number, handler)


def _new_event_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()
