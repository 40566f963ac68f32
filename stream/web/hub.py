"""Hands what comes off the bus to the connections that asked for it, never waiting for one."""

import asyncio
import contextlib
import itertools
import uuid
from collections import deque
from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from detectors.events import Alert
from stream.bus import Output
from stream.messages import EcgMessage, EndMessage, Message, encode_json
from stream.metrics import Metrics
from stream.query import RELAYED_TYPES, Query
from stream.replies import Rejection
from stream.store import AlertStore

MAX_QUEUED_BYTES = 4 << 20
_FRAME_BYTES = 64 << 10

# A tenth of a microvolt: finer digits would double the traffic and show nothing.
_WAVEFORM_DECIMALS = {"V": 7, "mV": 4, "uV": 1}


class Mailbox:
    """One subscriber's bounded queue. Half full, it sheds the waveform; full, it gives up."""

    def __init__(self, query: Query, max_bytes: int = MAX_QUEUED_BYTES) -> None:
        self.query = query
        self.overflowed = asyncio.Event()
        self._max_bytes = max_bytes
        self._items: deque[bytes] = deque()
        self._queued_bytes = 0
        self._filled = asyncio.Event()

    def put(self, item: bytes, *, expendable: bool = False) -> None:
        needed_bytes = self._queued_bytes + len(item)
        if self.overflowed.is_set() or (expendable and needed_bytes > self._max_bytes // 2):
            return
        if needed_bytes > self._max_bytes:
            self.overflowed.set()
            return
        self._items.append(item)
        self._queued_bytes = needed_bytes
        self._filled.set()

    async def take(self) -> list[bytes]:
        """Wait for an item, and return about a frame's worth of the oldest."""
        await self._filled.wait()
        items, taken_bytes = [], 0
        while self._items and taken_bytes < _FRAME_BYTES:
            items.append(self._items.popleft())
            taken_bytes += len(items[-1])
        self._queued_bytes -= taken_bytes
        if not self._items:
            self._filled.clear()
        return items


class Hub:
    """The bus's listener. An alert is in the store before any subscriber sees it."""

    def __init__(self, store: AlertStore, metrics: Metrics) -> None:
        self.store = store
        self._mailboxes: set[Mailbox] = set()
        self._publishers: dict[str, Callable[[Rejection], None]] = {}
        node = uuid.uuid4().hex[:12]
        self._origins = (f"{node}-{number}" for number in itertools.count())
        metrics.subscribers.set_function(lambda: len(self._mailboxes))

    @contextlib.contextmanager
    def subscriber(self, query: Query) -> Iterator[Mailbox]:
        mailbox = Mailbox(query)
        self._mailboxes.add(mailbox)
        try:
            yield mailbox
        finally:
            self._mailboxes.remove(mailbox)

    @contextlib.contextmanager
    def publisher(self, on_rejection: Callable[[Rejection], None]) -> Iterator[str]:
        """Give an origin to send messages under; their rejections go to ``on_rejection``."""
        origin = next(self._origins)
        self._publishers[origin] = on_rejection
        try:
            yield origin
        finally:
            del self._publishers[origin]

    def on_output(self, output: Output) -> None:
        alerts = [event for event in output.events if isinstance(event, Alert)]
        new_alerts = self.store.add(alerts) if alerts else {}
        for event in output.events:
            if not (mailboxes := self._matching(event.stream, event.type)):
                continue
            if not isinstance(event, Alert):
                item = msgspec.json.encode(event)
            elif stored := new_alerts.pop(event.id, None):
                item = stored.to_json()
            else:
                continue
            for mailbox in mailboxes:
                mailbox.put(item)

        for rejection, origin in output.rejected:
            if origin is not None and origin in self._publishers:
                self._publishers[origin](rejection)

    def wants_input(self, stream: str) -> bool:
        return any(self._matching(stream, type_name) for type_name in RELAYED_TYPES)

    def on_input(self, message: Message) -> None:
        if isinstance(message, EndMessage):
            for mailbox in self._matching(message.stream, "end"):
                mailbox.put(encode_json(message))
        elif isinstance(message, EcgMessage) and (boxes := self._matching(message.stream, "ecg")):
            item = encode_json(_rounded(message))
            for mailbox in boxes:
                mailbox.put(item, expendable=True)

    def _matching(self, stream: str, type_name: str) -> list[Mailbox]:
        return [each for each in self._mailboxes if each.query.matches(stream, type_name)]


def _rounded(message: EcgMessage) -> EcgMessage:
    with np.errstate(over="ignore"):
        samples = message.to_array().round(_WAVEFORM_DECIMALS[message.unit])
    return msgspec.structs.replace(message, samples=samples.tolist(), dtype=None)
