"""How messages reach a worker, and its output a web node: in one process, or through Kafka."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

from detectors.events import Event
from stream.messages import Message
from stream.replies import Rejection

if TYPE_CHECKING:
    from stream.worker import Worker

Receipt = Awaitable[object]
"""Completes once the bus has taken charge of a message."""

SILENCE_CHECK_INTERVAL_S = 0.5


class Rejected(NamedTuple):
    """A rejection, and the connection that should hear of it, if there is one."""

    rejection: Rejection
    origin: str | None


@dataclass(slots=True)
class Output:
    """What a worker made of some input."""

    events: list[Event] = field(default_factory=list)
    rejected: list[Rejected] = field(default_factory=list)


class Listener(Protocol):
    """The web node, as a bus sees it."""

    def on_output(self, output: Output) -> None: ...

    def wants_input(self, stream: str) -> bool:
        """Tell whether ``on_input`` has a use for this stream, to save decoding it."""

    def on_input(self, message: Message) -> None: ...


class Bus(Protocol):
    """Keeps each stream's messages in order, and its events too.

    The two loops run until they are cancelled, and call ``on_ready`` once nothing sent from then
    on can be missed.
    """

    async def send(self, message: Message, origin: str | None = None) -> Receipt:
        """Queue ``message``, waiting while the queue is full. ``origin`` names its connection."""

    async def run_worker(self, worker: Worker, on_ready: Callable[[], None]) -> None: ...

    async def run_listener(self, listener: Listener, on_ready: Callable[[], None]) -> None: ...

    async def is_reachable(self) -> bool: ...
