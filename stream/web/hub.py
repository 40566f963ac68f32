"""Hands what comes off the bus to the connections that asked for it, never waiting for one."""

import contextlib
import itertools
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec
import numpy as np

from heartwire.detectors.events import Alert, Event
from heartwire.stream.backend import Output
from heartwire.stream.events import StoredEvent
from heartwire.stream.history.recorder import Recorder
from heartwire.stream.messages import EndMessage, Message, RrMessage, Sampled, Series, encode
from heartwire.stream.metrics import Metrics
from heartwire.stream.replies import Answer, Rejection
from heartwire.stream.store import AlertStore, Entry, Stored
from heartwire.stream.web.fan_out import FanOut
from heartwire.stream.web.mailbox import Mailbox
from heartwire.stream.web.recent import RecentPast

# A tenth of a microvolt: finer digits would double the traffic and show nothing.
_WAVEFORM_DECIMALS = {"V": 7, "mV": 4, "uV": 1, "g": 4, "mg": 1, "m/s2": 3}
_REMEMBERED_KINDS = (Sampled, RrMessage, EndMessage)

_encode = msgspec.json.Encoder().encode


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
        self._metrics = metrics
        self._fan_out = FanOut()
        self._waiting: dict[str, Callable[[Rejection | Answer], None]] = {}
        node = uuid.uuid4().hex[:12]
        self._origins = (f"{node}-{number}" for number in itertools.count())
        metrics.subscribers.set_function(lambda: self.subscriber_count)

    @property
    def subscriber_count(self) -> int:
        return self._fan_out.subscriber_count

    @contextlib.contextmanager
    def delivering_to(self, mailbox: Mailbox) -> Iterator[None]:
        self._fan_out.join(mailbox)
        try:
            yield
        finally:
            self._fan_out.leave(mailbox)
            self._metrics.slow_subscribers.inc(mailbox.overflowed.is_set())

    @contextlib.contextmanager
    def origin(self, on_reply: Callable[[Rejection | Answer], None]) -> Iterator[str]:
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
        for event in output.events:
            if isinstance(event, StoredEvent):
                if stored := new.pop(event.id, None):
                    self._hand_out(stored)
            else:
                item, type_name = _encode(event), event.type
                self._recent.add_event(event, type_name, item)
                self._fan_out.post(event.stream, type_name, item)
                if self._recorder:
                    self._recorder.add_event(event.stream, item)
        self._fan_out.flush()

        for body, origin in output.replies:
            if origin is not None and origin in self._waiting:
                self._waiting[origin](body)

    def on_entries(self, entries: Sequence[Entry]) -> None:
        for stored in self.store.add(entries).values():
            self._hand_out(stored)

    def recall(self, mailbox: Mailbox, seconds: int) -> Iterator[bytes]:
        """Return the standing events, and the last ``seconds``, that this subscriber wants."""
        items = self._recent.recall(mailbox.wants, seconds)
        return (each if isinstance(each, bytes) else _to_json(each) for each in items)

    def on_input(self, messages: Iterable[Message]) -> None:
        fan_out = self._fan_out
        for message in messages:
            if isinstance(message, _REMEMBERED_KINDS):
                self._recent.add_input(message)
            if not isinstance(message, Sampled):
                continue
            if fan_out.wanting(message.stream, message.type):
                fan_out.post(message.stream, message.type, _to_json(message))
            if self._recorder:
                self._recorder.add_input(message.stream, encode(message))
        fan_out.flush()

    def on_past(self, message: Message | None, events: Iterable[Event]) -> None:
        assert self.history is not None
        if isinstance(message, Sampled):
            self.history.add_input(message.stream, encode(message))
        for event in events:
            if isinstance(event, Alert):
                self.store.add_past([event])
            else:
                self.history.add_event(event.stream, _encode(event))

    def forget(self, stream: str) -> None:
        self._recent.forget(stream)

    def _hand_out(self, stored: Stored) -> None:
        self._fan_out.flush()  # What came before it stays before it.
        if stored.type == "erasure":
            self.forget(stored.stream)
            if self.history:
                self.history.erase(stored.stream, stored.cursor)
        item = stored.to_json()
        for group in self._fan_out.wanting(stored.stream, stored.type):
            for mailbox in group.mailboxes:
                mailbox.put(item, stored.type)


def _to_json(message: Sampled) -> bytes:
    decimals = _WAVEFORM_DECIMALS.get(getattr(message, "unit", ""))

    def rounded(series: Series) -> Series:
        samples = message.to_array(series)
        if decimals is None:  # A pulse has no unit, so it keeps seven digits.
            return [float(f"{each:.7g}") for each in samples.tolist()]
        with np.errstate(over="ignore", invalid="ignore"):
            return list(samples.round(decimals).tolist())

    return _encode(message.converted(rounded, None))
