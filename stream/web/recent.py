"""What a web node remembers of each stream, so that a new subscriber starts with a past."""

import itertools
import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from heartwire.detectors.events import Event, Finding, Quality
from heartwire.detectors.kinds import subject_of
from heartwire.stream.events import End
from heartwire.stream.messages import EndMessage, Sampled, SignalMessage
from heartwire.stream.query import SAMPLE_TYPES

TOTAL_BYTES = 128 << 20
STREAM_BYTES = 512 << 10
_ITEM_OVERHEAD_BYTES = 128
_MESSAGE_OVERHEAD_BYTES = 256
_CLOCK_RESET_S = 60.0
_TIMED_TYPES = (*SAMPLE_TYPES, "beat", "label", "features", "rhythm")

Item = bytes | Sampled
"""An event as JSON, or samples, which are smaller unencoded and seldom asked for."""

_Entry = tuple[float, str, Item, int]  # With its time, type and size.
_Kept = TypeVar("_Kept", bytes, Sampled)


class _Tail(Generic[_Kept]):
    """The newest items that fit a number of bytes."""

    def __init__(self) -> None:
        self.entries: deque[tuple[float, str, _Kept, int]] = deque()
        self._bytes = 0

    def add(self, t: float, type_name: str, item: _Kept, size_bytes: int) -> None:
        self.entries.append((t, type_name, item, size_bytes))
        self._bytes += size_bytes

    def trim(self, allowed_bytes: int) -> None:
        while self._bytes > allowed_bytes:
            self._bytes -= self.entries.popleft()[-1]


class _Past:
    """Input and events arrive apart, so each of them closes a stream with its own end."""

    def __init__(self) -> None:
        self.heard_s = 0.0
        self.forget_input()
        self.forget_events()

    def forget_input(self) -> None:
        self.input_has_ended = False
        self.newest_t: dict[str, float] = {}  # By type, as each signal has its own clock.
        self.waveform: _Tail[Sampled] = _Tail()

    def forget_events(self) -> None:
        self.events_have_ended = False
        self.standing: dict[tuple[str, str], bytes] = {}
        self.events: _Tail[bytes] = _Tail()


class RecentPast:
    """Streams share `TOTAL_BYTES` evenly. One that is silent for ``idle_s`` is forgotten."""

    def __init__(self, idle_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._idle_s = idle_s
        self._clock = clock
        self._streams: OrderedDict[str, _Past] = OrderedDict()
        self._next_idle_s = -math.inf  # No stream can be idle before then.

    def add_input(self, message: SignalMessage | EndMessage) -> None:
        past = self._hear(message.stream)
        if isinstance(message, EndMessage):
            past.input_has_ended = True
            return
        type_name = message.type
        if past.input_has_ended:
            past.forget_input()
        elif message.t < past.newest_t.get(type_name, -math.inf) - _CLOCK_RESET_S:
            past.forget_input()
            past.events.trim(0)
        past.newest_t[type_name] = message.t
        if isinstance(message, Sampled):
            packed = _packed(message)
            size_bytes = sum(map(len, packed.all_series)) + _MESSAGE_OVERHEAD_BYTES
            past.waveform.add(packed.t, type_name, packed, size_bytes)
        half_bytes = min(STREAM_BYTES, TOTAL_BYTES // len(self._streams)) // 2
        past.waveform.trim(half_bytes)
        past.events.trim(half_bytes)

    def add_event(self, event: Event, type_name: str, item: bytes) -> None:
        past = self._streams.get(event.stream) or self._hear(event.stream)
        if past.events_have_ended:
            past.forget_events()
        if isinstance(event, End):
            past.events_have_ended = True
            past.standing.clear()
        elif isinstance(event, Finding):
            past.standing[type_name, subject_of(event)] = item
        elif isinstance(event, Quality):
            # The first tells how long the stream has run, and so when slow findings are due.
            is_first = (type_name, "first") not in past.standing
            past.standing[type_name, "first" if is_first else "latest"] = item
        else:
            past.events.add(event.t, type_name, item, len(item) + _ITEM_OVERHEAD_BYTES)
            past.events.trim(STREAM_BYTES // 2)

    def forget(self, stream: str) -> None:
        self._streams.pop(stream, None)

    def recall(self, wants: Callable[[str, str], bool], seconds: int) -> Iterator[Item]:
        """Return what is remembered at this moment, however much later it is read."""
        self._forget_idle()
        parts: list[Iterator[Item]] = []
        for stream, past in self._streams.items():
            standing = past.standing.items()
            parts.append(iter([item for (name, _), item in standing if wants(stream, name)]))
            if seconds and (types := {name for name in _TIMED_TYPES if wants(stream, name)}):
                entries: list[_Entry] = [*past.waveform.entries, *past.events.entries]
                newest_t = min(past.newest_t.values(), default=-math.inf)
                newest_t = past.newest_t.get("ecg", past.newest_t.get("rr", newest_t))
                parts.append(_since(newest_t - seconds, types, entries))
        return itertools.chain.from_iterable(parts)

    def _hear(self, stream: str) -> _Past:
        now_s = self._clock()
        if now_s > self._next_idle_s:
            self._forget_idle()
        if (past := self._streams.get(stream)) is None:
            past = self._streams[stream] = _Past()
        self._streams.move_to_end(stream)
        past.heard_s = now_s
        return past

    def _forget_idle(self) -> None:
        limit_s = self._clock() - self._idle_s
        while self._streams and next(iter(self._streams.values())).heard_s < limit_s:
            self._streams.popitem(last=False)
        oldest = next(iter(self._streams.values()), None)
        self._next_idle_s = (oldest.heard_s if oldest else self._clock()) + self._idle_s


def _since(start_t: float, types: set[str], entries: list[_Entry]) -> Iterator[Item]:
    return (item for t, type_name, item, _ in entries if t >= start_t and type_name in types)


def _packed(message: Sampled) -> Sampled:
    if message.dtype in ("int16", "float32") and list not in map(type, message.all_series):
        return message
    with np.errstate(over="ignore"):
        return message.converted(lambda x: message.to_array(x).astype("<f4").tobytes(), "float32")
