"""Hands what comes off the bus to the connections that asked for it, never waiting for one."""

import contextlib
import itertools
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec
import numpy as np

from heartwire.detectors.events import Alert, Event
from heartwire.stream.backend import Output
from heartwire.stream.bus import Demand, Encoded
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.events import End, Erasure, ServedEvent, StoredEvent
from heartwire.stream.history.orders import BACKGROUND
from heartwire.stream.history.recorder import Recorder
from heartwire.stream.messages import EndMessage, Message, RrMessage, Sampled, Series, encode
from heartwire.stream.metrics import Metrics
from heartwire.stream.query import TIMED_TYPES
from heartwire.stream.replies import WorkerReply
from heartwire.stream.store import AlertStore, Entry, Stored
from heartwire.stream.web.fan_out import FanOut
from heartwire.stream.web.mailbox import Mailbox
from heartwire.stream.web.presence import Presence
from heartwire.stream.web.recent import RecentPast, read_input

# A tenth of a microvolt: finer digits would double the traffic and show nothing.
_WAVEFORM_DECIMALS = {"V": 7, "mV": 4, "uV": 1, "g": 4, "mg": 1, "m/s2": 3}
_REMEMBERED_KINDS = (Sampled, RrMessage, EndMessage)

_HEAD_BYTES = 13  # A worker's JSON starts with the type, and this much of it tells them apart.
_TIMED_BY_HEAD = {f'{{"type":"{name}'.encode()[:_HEAD_BYTES]: name for name in TIMED_TYPES}
_PLACEMENTS_HEAD = b'{"type":"placements"'[:_HEAD_BYTES]

_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(ServedEvent).decode


class Hub:
    """The bus's listener. An alert is in the store before any subscriber sees it.

    Args:
        records: Whether to pass all that it hears to ``history``. Kafka feeds that directly.
    """

    def __init__(
        self,
        store: AlertStore,
        metrics: Metrics,
        *,
        idle_s: float,
        history: Recorder | None = None,
        records: bool = False,
    ) -> None:
        self.store = store
        self.history = history
        self._recorder = history if records else None
        if history:
            for erasure in store.erasures():  # A crash may have come between the two stores.
                history.erase(erasure.stream, erasure.cursor)
        self._recent = RecentPast(idle_s)
        self._presence = Presence(idle_s)
        self._metrics = metrics
        self._fan_out = FanOut()
        self._waiting: dict[str, Callable[[WorkerReply], None]] = {}
        node = uuid.uuid4().hex[:12]
        self._origins = (f"{node}-{number}" for number in itertools.count())
        metrics.subscribers.set_function(lambda: self.subscriber_count)

    @property
    def subscriber_count(self) -> int:
        return self._fan_out.subscriber_count

    @property
    def demand(self) -> Demand:
        return self._fan_out.demand

    @contextlib.contextmanager
    def delivering_to(self, mailbox: Mailbox) -> Iterator[None]:
        self.report_silence()
        self._fan_out.join(mailbox)
        try:
            yield
        finally:
            self._fan_out.leave(mailbox)
            self._metrics.slow_subscribers.inc(mailbox.overflowed.is_set())

    @contextlib.contextmanager
    def origin(self, on_reply: Callable[[WorkerReply], None]) -> Iterator[str]:
        """Give an origin to send under; the worker's replies to it go to ``on_reply``."""
        origin = next(self._origins)
        self._waiting[origin] = on_reply
        try:
            yield origin
        finally:
            del self._waiting[origin]

    def on_output(self, output: Output) -> None:
        to_store = [event for event in output.events if isinstance(event, StoredEvent)]
        new = self.store.add(self.store.number(to_store)) if to_store else {}
        now_ms = _now_ms()
        if self._recorder:
            _record_placements(self._recorder, output)
        for event in output.events:
            if isinstance(event, StoredEvent):
                if stored := new.pop(event.id, None):
                    self._hand_out(stored, event)
            else:
                self._take_event(event, now_ms, item := _encode(event))
                if self._recorder:
                    self._recorder.add_event(event.stream, item)
        self.report_silence()

        for body, origin in output.replies:
            if origin is not None and origin in self._waiting:
                self._waiting[origin](body)

    def on_entries(self, entries: Sequence[Entry]) -> None:
        new = self.store.add(entries)
        for entry in entries:
            if stored := new.pop(entry.event.id, None):
                self._hand_out(stored, entry.event)

    def on_encoded_events(self, records: Iterable[Encoded]) -> int:
        timed, remember, unwanted_count = self.demand.timed, self._recent.add_timed, 0
        for stream, stamp_ms, data in records:
            if (head := data[:_HEAD_BYTES]) == _PLACEMENTS_HEAD:  # Only history has a use for them.
                unwanted_count += 1
                continue
            type_name = _TIMED_BY_HEAD.get(head)
            if type_name and (
                (timed is not None and stream not in timed)
                or not self._fan_out.wanting(stream, type_name)
            ):
                unwanted_count += 1
                if BACKGROUND not in data:
                    remember(stream, stamp_ms, data)
                    if type_name == "features":
                        self._hear(stream)
                continue
            try:
                event = _decode(data)
            except UNREADABLE:  # A newer worker may send newer events.
                continue
            if isinstance(event, Erasure):  # These may lag behind its copy among the alerts.
                self._erase(event)
            elif not isinstance(event, StoredEvent):
                self._take_event(event, stamp_ms, data)
        self.report_silence()
        return unwanted_count

    def report_silence(self) -> None:
        """Tell of the streams that have fallen silent, and pass on all that is posted."""
        for stream in self._presence.newly_silent():
            self._fan_out.post(stream, "presence", self._presence.report(stream))
        self._fan_out.flush()

    def note_outage(self) -> None:
        self._recent.note_outage()

    def recall(self, mailbox: Mailbox) -> Iterator[bytes]:
        """Return what this subscriber wants of the presence, standing events and recent past."""
        query, presence = mailbox.query, self._presence
        streams = presence.streams() if query.presence else ()
        reports = [presence.report(each) for each in streams if mailbox.wants(each, "presence")]
        items = () if query.recent_s is None else self._recent.recall(mailbox.wants, query.recent_s)
        return itertools.chain(reports, (x if isinstance(x, bytes) else _to_json(x) for x in items))

    def on_input(self, messages: Iterable[Message]) -> None:
        now_ms, kept = _now_ms(), [x for x in messages if isinstance(x, _REMEMBERED_KINDS)]
        records = [(message.stream, now_ms, encode(message)) for message in kept]
        are_present = self._recent.add_input(records)
        for message, (stream, _, data), is_present in zip(kept, records, are_present, strict=True):
            if isinstance(message, Sampled):
                if is_present:
                    self._relay(message)
                if self._recorder:
                    self._recorder.add_input(stream, data)
        self._fan_out.flush()

    def on_encoded_input(self, records: Sequence[Encoded]) -> int:
        present = itertools.compress(records, self._recent.add_input(records))
        sampled = self.demand.sampled
        wanted = [each for each in present if sampled is None or each[0] in sampled]
        for stream, _, data in wanted:
            if isinstance(message := read_input(stream, data), Sampled):
                self._relay(message)
        self._fan_out.flush()
        return len(records) - len(wanted)

    def on_past(self, message: Message | None, output: Output) -> None:
        """Store a message from before the service began, and what a monitor made of it."""
        assert self.history is not None
        if isinstance(message, Sampled):
            self.history.add_input(message.stream, encode(message))
        _record_placements(self.history, output)
        for event in output.events:
            if isinstance(event, Alert):
                self.store.add_past([event])
            else:
                self.history.add_event(event.stream, _encode(event))

    def forget_input(self, stream: str) -> None:
        self._recent.forget_input(stream)

    def _relay(self, message: Sampled) -> None:
        if self._fan_out.wanting(message.stream, message.type):
            self._fan_out.post(message.stream, message.type, _to_json(message))

    def _take_event(self, event: Event, stamp_ms: int, item: bytes) -> None:
        stream, type_name = event.stream, event.type
        if not event.background:
            if type_name in TIMED_TYPES:
                self._recent.add_timed(stream, stamp_ms, item)
            else:
                self._recent.add_standing(event, item)
            if type_name == "features":
                self._hear(stream)
            elif isinstance(event, End):
                self._presence.forget(stream)
        self._fan_out.post(stream, type_name, item)

    def _hear(self, stream: str) -> None:
        if self._presence.hear(stream):
            self._fan_out.post(stream, "presence", self._presence.report(stream))

    def _erase(self, erasure: Erasure) -> None:
        self._recent.erase(erasure)
        self._presence.forget(erasure.stream)

    def _hand_out(self, stored: Stored, event: Event) -> None:
        self._fan_out.flush()  # What came before it stays before it.
        if isinstance(event, Erasure):
            self._erase(event)
            if self.history:
                self.history.erase(stored.stream, stored.cursor)
        item = stored.to_json()
        for group in self._fan_out.wanting(stored.stream, stored.type):
            for mailbox in group.mailboxes:
                mailbox.put(item, stored.type)


def _record_placements(history: Recorder, output: Output) -> None:
    for share in output.placements_by_stream():
        history.add_event(share.stream, _encode(share))


def _now_ms() -> int:
    return time.time_ns() // 1_000_000 + 1  # Rounded up, so as to follow an erasure just made.


def _to_json(message: Sampled) -> bytes:
    decimals = _WAVEFORM_DECIMALS.get(getattr(message, "unit", ""))

    def rounded(series: Series) -> Series:
        samples = message.to_array(series)
        if decimals is None:  # A pulse has no unit, so it keeps seven digits.
            return [float(f"{each:.7g}") for each in samples.tolist()]
        with np.errstate(over="ignore", invalid="ignore"):
            return list(samples.round(decimals).tolist())

    return _encode(message.converted(rounded, None))
