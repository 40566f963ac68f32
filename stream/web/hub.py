"""Hands what comes off the bus to the connections that asked for it, never waiting for one."""

import contextlib
import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence

import msgspec
import numpy as np

from detectors.events import Alert
from stream.acknowledgement import Acknowledgement
from stream.bus import Output
from stream.messages import EcgMessage, EndMessage, Message, RrMessage, encode_json
from stream.metrics import Metrics
from stream.replies import Answer, Rejection
from stream.requests import Search
from stream.store import AlertStore, Entry, Stored
from stream.web.mailbox import Mailbox
from stream.web.recent import RecentPast

# A tenth of a microvolt: finer digits would double the traffic and show nothing.
_WAVEFORM_DECIMALS = {"V": 7, "mV": 4, "uV": 1}
_STORED_KINDS = (Alert, Acknowledgement)


class Hub:
    """The bus's listener. An alert is in the store before any subscriber sees it."""

    def __init__(self, store: AlertStore, metrics: Metrics, *, idle_s: float) -> None:
        self.store = store
        self._recent = RecentPast(idle_s)
        self._metrics = metrics
        self._mailboxes: set[Mailbox] = set()
        self._waiting: dict[str, Callable[[Rejection | Answer], None]] = {}
        node = uuid.uuid4().hex[:12]
        self._origins = (f"{node}-{number}" for number in itertools.count())
        metrics.subscribers.set_function(lambda: len(self._mailboxes))

    @contextlib.contextmanager
    def delivering_to(self, mailbox: Mailbox) -> Iterator[None]:
        self._mailboxes.add(mailbox)
        try:
            yield
        finally:
            self._mailboxes.remove(mailbox)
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
        to_store = [event for event in output.events if isinstance(event, _STORED_KINDS)]
        new = self.store.add(self.store.number(to_store)) if to_store else {}
        for event in output.events:
            if isinstance(event, _STORED_KINDS):
                if stored := new.pop(event.id, None):
                    self._hand_out(stored)
            else:
                item, type_name = msgspec.json.encode(event), event.type
                self._recent.add_event(event, type_name, item)
                for mailbox in self._matching(event.stream, type_name):
                    mailbox.put(item, type_name)

        for body, origin in output.replies:
            if origin is not None and origin in self._waiting:
                self._waiting[origin](body)

    def on_entries(self, entries: Sequence[Entry]) -> None:
        for stored in self.store.add(entries).values():
            self._hand_out(stored)

    def recall(self, mailbox: Mailbox, seconds: int) -> Iterator[bytes]:
        """Return the standing events, and the last ``seconds``, that this subscriber wants."""
        items = self._recent.recall(mailbox.wants, seconds)
        return (each if isinstance(each, bytes) else encode_json(_rounded(each)) for each in items)

    def on_input(self, message: Message | Search) -> None:
        if isinstance(message, EcgMessage | RrMessage | EndMessage):
            self._recent.add_input(message)
        if isinstance(message, EndMessage):
            for mailbox in self._matching(message.stream, "end"):
                mailbox.put(encode_json(message), "end")
        elif isinstance(message, EcgMessage) and (boxes := self._matching(message.stream, "ecg")):
            item = encode_json(_rounded(message))
            for mailbox in boxes:
                mailbox.put(item, "ecg")

    def _hand_out(self, stored: Stored) -> None:
        item = stored.to_json()
        for mailbox in self._matching(stored.stream, stored.type):
            if stored.cursor > mailbox.seen_cursor:
                mailbox.put(item, stored.type)

    def _matching(self, stream: str, type_name: str) -> list[Mailbox]:
        return [each for each in self._mailboxes if each.wants(stream, type_name)]


def _rounded(message: EcgMessage) -> EcgMessage:
    with np.errstate(over="ignore", invalid="ignore"):
        samples = message.to_array().round(_WAVEFORM_DECIMALS[message.unit])
    return msgspec.structs.replace(message, samples=samples.tolist(), dtype=None)
