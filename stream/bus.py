"""How messages reach a worker, and its output a web node: in one process, or through Kafka."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from heartwire.stream.backend import NOBODY, Output, Sender, WorkerBackend
from heartwire.stream.events import Acknowledgement
from heartwire.stream.messages import Message
from heartwire.stream.requests import WorkerRequest
from heartwire.stream.store import AlertStore, Entry

if TYPE_CHECKING:  # A web node has no use for the worker, which loads numba.
    from heartwire.stream.history.recorder import Recorder
    from heartwire.stream.worker import Worker

Receipt = Awaitable[object]
"""Completes once the bus has taken charge of a message, so that no crash can lose it."""

Encoded = tuple[str, int, bytes]
"""A message or an event as it travels: its stream, the bus's time for it in ms, and its bytes."""

UPKEEP_INTERVAL_S = 0.1
COMMIT_INTERVAL_S = 1.0
SILENCE_CHECK_INTERVAL_S = 0.5
WIND_DOWN_TIMEOUT_S = 30.0
OVERDUE_S = 10.0
"""With no proof for this long that a partition is being analysed, alerts count as stopped."""


class Demand(NamedTuple):
    """What a node's subscribers want between them.

    Attributes:
        sampled: The streams whose samples are wanted, or None for all.
        timed: Likewise for beats and the other frequent events.
    """

    sampled: frozenset[str] | None = frozenset()
    timed: frozenset[str] | None = frozenset()


class Listener(Protocol):
    """The web node, as a bus sees it."""

    store: AlertStore
    history: Recorder | None

    @property
    def demand(self) -> Demand: ...

    def on_output(self, output: Output) -> None:
        """Take events and replies. Alerts among them get the store's next cursors."""

    def on_entries(self, entries: Sequence[Entry]) -> None:
        """Take alerts and acknowledgements whose cursors the bus has decided."""

    def on_input(self, messages: Iterable[Message]) -> None: ...

    def on_encoded_input(self, records: Sequence[Encoded]) -> int:
        """Take input that nobody has checked, and return how much of it was not wanted."""

    def on_encoded_events(self, records: Iterable[Encoded]) -> int:
        """Take the workers' events, and return how many of the frequent ones nobody wanted."""

    def forget_input(self, stream: str) -> None:
        """Drop a stream's remembered input, because what comes next will not join on to it."""


class Bus(Protocol):
    """Keeps each stream's messages in order, and its events too.

    The two loops run until they are cancelled, and call ``on_ready`` once nothing sent from then
    on can be missed.
    """

    @property
    def partition_count(self) -> int: ...

    async def send(self, message: Message | WorkerRequest, sender: Sender = NOBODY) -> Receipt:
        """Queue ``message``, waiting while the queue is full."""

    async def send_heartbeat(self, partition: int, sender: Sender) -> None: ...

    async def acknowledge(self, acknowledgement: Acknowledgement) -> None:
        """Store it, and have every web node hear of it."""

    async def run_worker(
        self, new_worker: Callable[[WorkerBackend], Worker], on_ready: Callable[[], None]
    ) -> None: ...

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None: ...

    async def catch_up(self) -> None:
        """Return once the listener has every cursor that any web node can have given out."""

    async def cover(self, streams: Collection[str] | None) -> None:
        """Give the listener the recent input of ``streams``, or of all, and go on with it.

        That lasts for a while, and then for as long as the listener's ``demand`` names them.
        """

    def why_not_ready(self) -> str | None: ...
