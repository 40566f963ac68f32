"""Which streams are being analysed: enough to list a ward without following every rate."""

import math
import time
from collections.abc import Callable

import msgspec

from heartwire.stream.envelope import VERSION

SILENT_AFTER_S = 5.0
CHECK_INTERVAL_S = 0.5


class Presence:
    """A stream is live while its features come. One that is silent for ``idle_s`` is forgotten."""

    def __init__(self, idle_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._idle_s = idle_s
        self._clock = clock
        self._live: dict[str, float] = {}  # When each was last heard.
        self._silent: dict[str, float] = {}
        self._check_due_s = -math.inf

    def hear(self, stream: str) -> bool:
        """Note that features have come, and tell whether the stream was not live until now."""
        is_news = stream not in self._live
        self._live[stream] = self._clock()
        if is_news:
            self._silent.pop(stream, None)
        return is_news

    def forget(self, stream: str) -> None:
        self._live.pop(stream, None)
        self._silent.pop(stream, None)

    def newly_silent(self) -> list[str]:
        if (now_s := self._clock()) < self._check_due_s:
            return []
        self._check_due_s = now_s + CHECK_INTERVAL_S
        fallen = [each for each, heard_s in self._live.items() if now_s - heard_s > SILENT_AFTER_S]
        self._silent = {x: at_s for x, at_s in self._silent.items() if now_s - at_s < self._idle_s}
        self._silent |= {stream: self._live.pop(stream) for stream in fallen}
        return fallen

    def streams(self) -> list[str]:
        return [*self._live, *self._silent]

    def report(self, stream: str) -> bytes:
        heard_s = self._silent.get(stream)
        silent_s = None if heard_s is None else round(self._clock() - heard_s, 1)
        fields = {"type": "presence", "v": VERSION, "stream": stream, "silent_s": silent_s}
        return msgspec.json.encode(fields)
