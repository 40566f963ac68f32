"""Holds uploads back before the journal, so that live input passes them and nothing overflows."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from heartwire.stream.envelope import Envelope
from heartwire.stream.load import LIGHT_S, SLICE_S, Load
from heartwire.stream.messages import RrMessage, Sampled

# A signal is an upload once it is this far ahead of a sensor at this many times real speed.
_LEAD_S = 30.0
_FASTEST_LIVE_PACE = 2.0


class Throttle:
    """Lets light, live input straight through, and of the rest one slice of work at a time.

    Args:
        room: Returns once an upload can be stored.
    """

    def __init__(self, room: Callable[[], Awaitable[None]]) -> None:
        self._room = room
        self._work_s = 0.0
        self._renewed = asyncio.Event()
        self._line = asyncio.Lock()
        self._uploads = asyncio.Lock()
        self._due_s: dict[tuple[str, type, str | None], float] = {}

    @property
    def is_spent(self) -> bool:
        return self._work_s >= SLICE_S

    def renew(self) -> None:
        self._work_s = 0.0
        self._renewed.set()

    def forget_idle(self) -> None:
        now_s = time.monotonic()
        self._due_s = {signal: due_s for signal, due_s in self._due_s.items() if due_s > now_s}

    async def admit(self, message: Envelope, load: Load, publisher: str | None) -> None:
        if load.is_fresh and not load.is_flagged and load.work_s <= LIGHT_S:
            return None
        # Without the flag it may be a live wearer that is catching up, who is only slowed down.
        patience_s = None if load.is_flagged else self._lead_s(message, publisher)
        if patience_s is None or patience_s > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience_s), self._uploads:
                    await self._room()
                    return await self._spend(load)
        elif load.work_s <= LIGHT_S:
            return None
        return await self._spend(load)

    async def _spend(self, load: Load) -> None:
        async with self._line:
            while self.is_spent:
                self._renewed.clear()
                await self._renewed.wait()
            self._work_s += load.work_s

    def _lead_s(self, message: Envelope, publisher: str | None) -> float:
        """Return how much too early ``message`` is to be live."""
        if isinstance(message, Sampled):
            duration_s = message.sample_count / message.fs
        elif isinstance(message, RrMessage):
            duration_s = len(message.rr_ms)  # Their values are not checked yet.
        else:
            return 0.0
        now_s, signal = time.monotonic(), (message.stream, type(message), publisher)
        ahead_s = max(self._due_s.get(signal, now_s) - now_s, 0.0)
        self._due_s[signal] = now_s + min(ahead_s, _LEAD_S) + duration_s / _FASTEST_LIVE_PACE
        return ahead_s - _LEAD_S
