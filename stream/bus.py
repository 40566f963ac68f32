"""How messages reach a worker, and its output a web node: in one process, or through Kafka."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import msgspec

from heartwire.detectors.events import Event
from heartwire.stream.events import Acknowledgement
from heartwire.stream.messages import Message
from heartwire.stream.replies import Answer, Rejection
from heartwire.stream.requests import Search
from heartwire.stream.store import AlertStore, Entry

if TYPE_CHECKING:
    from heartwire.stream.worker import Worker

Receipt = Awaitable[object]
"""Completes once the bus has taken charge of a message, so that no crash can lose it."""

UPKEEP_INTERVAL_S = 0.1
COMMIT_INTERVAL_S = 1.0
SILENCE_CHECK_INTERVAL_S = 0.5
WIND_DOWN_TIMEOUT_S = 30.0


class Sender(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Where a message came from.

    Attributes:
        origin: Names the connection or request that waits for a reply.
        session: Names a publisher across its connections.
        number: The message's place in that session, which tells one that was sent again.
    """

    origin: str | None = None
    session: str | None = None
    number: int = 0


NOBODY = Sender()


class Input(NamedTuple):
    """A record of the input log: a Kafka partition, or the journal of a single process."""

    partition: int
    offset: int
    key: str | None
    data: bytes
    received_t: float
    sender: Sender = NOBODY


class Reply(NamedTuple):
    """What became of an input, and who should hear of it."""

    body: Rejection | Answer
    origin: str | None


@dataclass(slots=True)
class Output:
    """What a worker made of some input."""

    events: list[Event] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)


class Progress(NamedTuple):
    """How far a partition has come. Each is the offset of the first input that is not.

    Attributes:
        saved: In the checkpoints, so a new owner starts here.
        delivered: Its output was acknowledged, so a new owner need not send that again.
    """

    saved: int
    delivered: int


class Backing(Protocol):
    """A bus, as its worker sees it. Each call returns only once its effect is durable."""

    async def deliver(self, output: Output) -> None: ...

    async def write_checkpoints(self, checkpoints: Sequence[tuple[int, str, bytes | None]]) -> None:
        """Store each partition's and stream's bytes. None deletes."""

    async def read_checkpoints(
        self, partition: int, streams: Collection[str]
    ) -> dict[str, bytes]: ...

    async def commit(self, progress: dict[int, Progress]) -> None: ...


class Listener(Protocol):
    """The web node, as a bus sees it."""

    store: AlertStore

    def on_output(self, output: Output) -> None:
        """Take events and replies. Alerts among them get the store's next cursors."""

    def on_entries(self, entries: Sequence[Entry]) -> None:
        """Take alerts and acknowledgements whose cursors the bus has decided."""

    def on_input(self, messages: Iterable[Message | Search]) -> None: ...


class Bus(Protocol):
    """Keeps each stream's messages in order, and its events too.

    The two loops run until they are cancelled, and call ``on_ready`` once nothing sent from then
    on can be missed.
    """

    async def send(self, message: Message | Search, sender: Sender = NOBODY) -> Receipt:
        """Queue ``message``, waiting while the queue is full."""

    async def acknowledge(self, acknowledgement: Acknowledgement) -> None:
        """Store it, and have every web node hear of it."""

    async def run_worker(
        self, new_worker: Callable[[Backing], Worker], on_ready: Callable[[], None]
    ) -> None: ...

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None: ...

    async def newest_cursor(self) -> int:
        """Return the highest cursor that any web node can have given out."""

    async def why_not_ready(self) -> str | None: ...
