"""What a web node remembers of each stream, so that a new subscriber starts with a past.

It is kept as it came, and decoded only for a subscriber that asks for it. A backlog is no part of
it, whether or not its sender says that it is one.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import msgspec

from heartwire.detectors.events import Event, Finding, Quality
from heartwire.detectors.kinds import subject_of
from heartwire.stream.admission import check_message
from heartwire.stream.bus import Encoded
from heartwire.stream.envelope import UNREADABLE, Reader
from heartwire.stream.events import End, Erasure
from heartwire.stream.messages import EndMessage, Message, Sampled, SignalMessage
from heartwire.stream.query import SAMPLE_TYPES, TIMED_TYPES
from heartwire.stream.requests import EraseRequest

TOTAL_BYTES = 128 << 20
# Samples in JSON take up to four times the room of packed ones.
STREAM_INPUT_BYTES, STREAM_EVENT_BYTES = 1 << 20, 256 << 10
_ITEM_OVERHEAD_BYTES = 128
_CLOCK_RESET_S = 60.0
_OVERTAKEN_S = 2.0  # By less than this, a message may only have changed places with the next.
_STANDSTILL_MS = 60_000  # Stamps that have not moved on for this long never will.
_IDLE_CHECK_INTERVAL_S = 10.0
_ERASURE_KEPT_S = 3600.0  # Longer than a bus reads back.

Item = bytes | Sampled
"""An event as JSON, or samples."""

_Entry = tuple[int, bytes]  # With the bus's stamp.


class _Timed(msgspec.Struct, gc=False):
    type: str
    t: float
    at: float


class _Head(msgspec.Struct, gc=False):
    type: str
    t: float | None = None
    backlog: bool = False


_timed_decoder = msgspec.json.Decoder(_Timed)
_json_head, _msgpack_head = msgspec.json.Decoder(_Head), msgspec.msgpack.Decoder(_Head)
_input_reader: Reader[Message | EraseRequest] = Reader(Message | EraseRequest)


def read_input(stream: str, data: bytes) -> Message | EraseRequest | None:
    """Return None for what a worker would not take. That is the worker's to report."""
    try:
        check_message(message := _input_reader.read(data))
    except UNREADABLE:
        return None
    return message if message.stream == stream else None


class _Tail:
    """The newest items that fit a number of bytes."""

    __slots__ = ("_bytes", "entries")

    def __init__(self) -> None:
        self.entries: deque[_Entry] = deque()
        self._bytes = 0

    def add(self, stamp_ms: int, data: bytes, allowed_bytes: int) -> None:
        self.entries.append((stamp_ms, data))
        self._bytes += len(data) + _ITEM_OVERHEAD_BYTES
        while self._bytes > allowed_bytes:
            self._bytes -= len(self.entries.popleft()[1]) + _ITEM_OVERHEAD_BYTES


class _Input:
    """A stream's newest messages.

    Those with older stamps wait apart. They are a backlog if the newest stamps go on, and the
    present if those stand still, as when a clock is set back.
    """

    __slots__ = ("_backlog_ms", "_behind", "_newest", "_tail")

    def __init__(self) -> None:
        self._tail, self._behind = _Tail(), _Tail()
        self._newest: dict[str, tuple[float, int]] = {}  # By type, as each signal has its clock.
        self._backlog_ms = -math.inf

    def add(self, stamp_ms: int, data: bytes, head: _Head, allowed_bytes: int) -> bool:
        """Return False for a message that is known to be of a backlog."""
        goes_on = False
        if head.t is not None:
            newest_t, newest_ms = self._newest.get(head.type, (head.t, stamp_ms))
            goes_on = head.t >= newest_t - _OVERTAKEN_S
            if not goes_on and stamp_ms - newest_ms < _STANDSTILL_MS:
                self._behind.add(stamp_ms, data, allowed_bytes // 4)
                return not self._is_backlog(stamp_ms)
            self._newest[head.type] = max(head.t, newest_t) if goes_on else head.t, stamp_ms
        elif head.type in ("end", "erase"):
            self._newest.clear()
        else:
            return True
        if self._behind.entries:
            if goes_on:
                self._backlog_ms = stamp_ms
            for entry in self._set_back():
                self._tail.add(*entry, allowed_bytes)
            self._behind = _Tail()
        self._tail.add(stamp_ms, data, allowed_bytes)
        return True

    def entries(self) -> list[_Entry]:
        return [*self._tail.entries, *self._set_back()]

    def _set_back(self) -> list[_Entry]:
        return [entry for entry in self._behind.entries if not self._is_backlog(entry[0])]

    def _is_backlog(self, stamp_ms: int) -> bool:
        return stamp_ms - self._backlog_ms < _STANDSTILL_MS


class _Past:
    """Input and events arrive apart, so each of them closes a stream with its own end."""

    __slots__ = ("events", "events_have_ended", "heard_s", "input", "standing")

    def __init__(self, heard_s: float) -> None:
        self.heard_s = heard_s
        self.input = _Input()
        self.forget_events()

    def forget_events(self) -> None:
        self.events_have_ended = False
        self.standing: dict[tuple[str, str], bytes] = {}
        self.events = _Tail()


class RecentPast:
    """Streams share `TOTAL_BYTES` evenly. One that is silent for ``idle_s`` is forgotten."""

    def __init__(self, idle_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._idle_s = idle_s
        self._clock = clock
        self._streams: dict[str, _Past] = {}
        self._erased_t: dict[str, float] = {}
        self._idle_check_due_s = self._outage_s = -math.inf
        self._share_out()

    def add_input(self, records: Iterable[Encoded]) -> list[bool]:
        """Take input, which may be minutes old if the bus has read back for it.

        Returns:
            For each record, whether it may be of its stream's present.
        """
        now_s = self._tidy()
        offset_s = now_s - time.time()
        return [self._add_input(each, min(each[1] / 1000 + offset_s, now_s)) for each in records]

    def add_timed(self, stream: str, stamp_ms: int, item: bytes) -> None:
        """Take an event of one of the `TIMED_TYPES`."""
        now_s = self._clock()
        if now_s > self._idle_check_due_s:
            self._tidy()
        past = self._streams.get(stream) or self._open(stream, now_s)
        if past.events_have_ended:
            past.forget_events()
        past.heard_s = now_s
        past.events.add(stamp_ms, item, self._event_bytes)

    def add_standing(self, event: Event, item: bytes) -> None:
        """Take any other event."""
        past = self._streams.get(event.stream) or self._open(event.stream, self._tidy())
        if past.events_have_ended:
            past.forget_events()
        if isinstance(event, End):
            past.events_have_ended = True
            past.standing.clear()
        elif isinstance(event, Finding):
            past.standing["finding", subject_of(event)] = item
        elif isinstance(event, Quality):
            # The first tells how long the stream has run, and so when slow findings are due.
            is_first = ("quality", "first") not in past.standing
            past.standing["quality", "first" if is_first else "latest"] = item

    def erase(self, erasure: Erasure) -> None:
        """Forget a stream, and refuse its earlier input if the bus reads that again."""
        self._streams.pop(erasure.stream, None)
        self._erased_t[erasure.stream] = max(erasure.t, self._erased_t.get(erasure.stream, 0.0))

    def forget_input(self, stream: str) -> None:
        if past := self._streams.get(stream):
            past.input = _Input()

    def note_outage(self) -> None:
        """While no worker answers, a lack of events does not show that a stream is silent."""
        self._outage_s = self._clock()

    def recall(self, wants: Callable[[str, str], bool], seconds: int) -> Iterator[Item]:
        """Return what is remembered at this moment, however much later it is read."""
        self._idle_check_due_s = -math.inf
        self._tidy()
        parts: list[Iterator[Item]] = []
        for stream, past in self._streams.items():
            standing = past.standing.items()
            parts.append(iter([item for (name, _), item in standing if wants(stream, name)]))
            if seconds and (types := {x for x in SAMPLE_TYPES | TIMED_TYPES if wants(stream, x)}):
                entries = past.input.entries(), list(past.events.entries)
                parts.append(_last(seconds, stream, types, *entries))
        return itertools.chain.from_iterable(parts)

    def _add_input(self, record: Encoded, heard_s: float) -> bool:
        stream, stamp_ms, data = record
        if stream in self._erased_t and stamp_ms <= round(1000 * self._erased_t[stream]):
            return False
        try:
            head = (_msgpack_head if data[:1] >= b"\x80" else _json_head).decode(data)
        except UNREADABLE:
            return False
        if head.backlog:
            return False
        past = self._streams.get(stream) or self._open(stream, heard_s)
        past.heard_s = max(past.heard_s, heard_s)
        return past.input.add(stamp_ms, data, head, self._input_bytes)

    def _open(self, stream: str, heard_s: float) -> _Past:
        past = self._streams[stream] = _Past(heard_s)
        self._share_out()
        return past

    def _share_out(self) -> None:
        half_bytes = TOTAL_BYTES // max(len(self._streams), 1) // 2
        self._input_bytes = min(half_bytes * 4 // 5, STREAM_INPUT_BYTES)  # The rest waits apart.
        self._event_bytes = min(half_bytes, STREAM_EVENT_BYTES)

    def _tidy(self) -> float:
        """Forget what is due, and return the time."""
        if (now_s := self._clock()) > self._idle_check_due_s:
            self._idle_check_due_s = now_s + _IDLE_CHECK_INTERVAL_S
            if (limit_s := now_s - self._idle_s) > self._outage_s:
                for stream in [x for x, past in self._streams.items() if past.heard_s < limit_s]:
                    del self._streams[stream]
            for stream, t in list(self._erased_t.items()):
                if time.time() - t > _ERASURE_KEPT_S:
                    del self._erased_t[stream]
            self._share_out()
        return now_s


def _last(
    seconds: int, stream: str, types: set[str], inputs: list[_Entry], events: list[_Entry]
) -> Iterator[Item]:
    messages, reset_ms = _latest_run(seconds, stream, inputs)
    newest_t = {message.type: message.t for message in messages}
    earliest_t = min(newest_t.values(), default=-math.inf)
    start_t = newest_t.get("ecg", newest_t.get("rr", earliest_t)) - seconds
    yield from (
        each
        for each in messages
        if isinstance(each, Sampled) and each.t >= start_t and each.type in types
    )
    items, later_at = [], math.inf
    for stamp_ms, item in reversed(events):
        try:
            event = _timed_decoder.decode(item)
        except UNREADABLE:
            continue
        is_other_clock = stamp_ms < reset_ms or event.at > later_at + _CLOCK_RESET_S
        if is_other_clock or event.at < start_t - _CLOCK_RESET_S:
            break
        later_at = event.at
        if event.t >= start_t and event.type in types:
            items.append(item)
    yield from reversed(items)


def _latest_run(
    seconds: int, stream: str, inputs: list[_Entry]
) -> tuple[list[SignalMessage], float]:
    """Return at least the last ``seconds`` since an end or a reset, and the stamp of any reset."""
    messages: list[SignalMessage] = []
    later: dict[str, tuple[float, int]] = {}  # By type, as each signal has its own clock.
    enough_t, reset_ms = None, -math.inf
    for stamp_ms, data in reversed(inputs):
        message = read_input(stream, data)
        if isinstance(message, EraseRequest) or (isinstance(message, EndMessage) and messages):
            break
        if not isinstance(message, SignalMessage):
            continue
        later_t, later_ms = later.get(message.type, (math.inf, 0))
        if message.t > later_t + _CLOCK_RESET_S:
            reset_ms = later_ms
            break
        later[message.type] = message.t, stamp_ms
        messages.append(message)
        if message.type in ("ecg", "rr"):
            if enough_t is None:
                enough_t = message.t - seconds - _CLOCK_RESET_S
            elif message.t < enough_t:
                break
    return messages[::-1], reset_ms
