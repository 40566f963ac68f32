"""What passes between a bus and its worker."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import msgspec

from heartwire.detectors.events import Event, event_id, wearing_id
from heartwire.detectors.intake.delivery import Placement
from heartwire.stream.replies import Answer, Caution, WorkerReply


class Sender(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Where a message came from.

    Attributes:
        origin: Names the connection or request that waits for a reply.
        session: Names a publisher across its connections.
        number: The message's place in that session, which tells one that was sent again.
        is_connection: Whether ``origin`` is a publisher's connection, and so lasts.
    """

    origin: str | None = None
    session: str | None = None
    number: int = 0
    is_connection: bool = False

    @property
    def publisher(self) -> str | None:
        """What tells this publisher from any other, if anything does."""
        return self.session or (self.origin if self.is_connection else None)


NOBODY = Sender()

HEARTBEAT_KEY = "heartbeat"
HEARTBEAT = b'{"v":1,"type":"heartbeat","stream":"heartbeat"}'
"""A web node's input that belongs to no stream, and only asks for a reply."""


class Input(msgspec.Struct, frozen=True, gc=False):
    """A record of the input log: a Kafka partition, or the journal of a single process.

    Attributes:
        flaw: Why it must be rejected, if the bus has found a reason.
    """

    partition: int
    offset: int
    key: str | None
    data: bytes
    received_t: float
    sender: Sender = NOBODY
    flaw: str | None = None


class Reply(NamedTuple):
    """What became of an input, and who should hear of it."""

    body: WorkerReply
    origin: str | None


class Placements(msgspec.Struct, kw_only=True, tag_field="type", tag="placements", gc=False):
    """One stream's share of an output's placements, as a record of Kafka's events topic.

    It has an ``id``, a ``t`` and an ``at``, which consumers may expect of every record there.
    """

    v: int = 1
    stream: str
    id: str = ""
    t: float = 0.0
    at: float = 0.0
    placements: list[Placement]


@dataclass(slots=True)
class Output:
    """What a worker made of some input."""

    events: list[Event] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    placements: list[Placement] = field(default_factory=list)
    _warnings: dict[tuple[str | None, str], int] = field(default_factory=dict, init=False)

    def answer(self, origin: str | None, stream: str, result: object = None) -> None:
        """Say that a request was carried out, if anyone waits to hear it."""
        if origin is not None:
            self.replies.append(Reply(Answer(stream=stream, result=result), origin))

    def warn(self, origin: str | None, warning: Caution) -> None:
        """A publisher gets one warning for each stream, however many messages are concerned."""
        index = self._warnings.setdefault((origin, warning.stream), len(self.replies))
        if index == len(self.replies):
            self.replies.append(Reply(warning, origin))
        elif isinstance(earlier := self.replies[index].body, Caution):
            self.replies[index] = Reply(earlier.joined(warning), origin)

    def placements_by_stream(self) -> list[Placements]:
        shares: dict[str, list[Placement]] = {}
        for placement in self.placements:
            shares.setdefault(placement.stream, []).append(placement)
        return [_as_record(share) for share in shares.values()]


def _as_record(share: list[Placement]) -> Placements:
    first, last = share[0], share[-1]
    name = f"placements/{first.ref}/{first.first}/{len(share)}"
    id = event_id(wearing_id(first.stream, first.wearing), name, first.t)
    return Placements(stream=first.stream, id=id, t=first.t, at=last.end_t, placements=share)


class Progress(NamedTuple):
    """How far a partition has come. Each is the offset of the first input that is not.

    Attributes:
        saved: In the checkpoints, so a new owner starts here.
        delivered: Its output was acknowledged, so a new owner need not send that again.
    """

    saved: int
    delivered: int


class WorkerBackend(Protocol):
    """A bus, as its worker sees it. Each call returns only once its effect is durable."""

    async def deliver(self, output: Output) -> None: ...

    async def write_checkpoints(self, checkpoints: Sequence[tuple[int, str, bytes | None]]) -> None:
        """Store each partition's and stream's bytes. None deletes."""

    async def read_checkpoints(
        self, partition: int, streams: Collection[str]
    ) -> dict[str, bytes]: ...

    async def read_input(self, partition: int, stream: str, offset: int) -> list[Input]:
        """Read a stream's record at ``offset`` again, unless it is gone, and a few after it."""

    async def commit(self, progress: dict[int, Progress]) -> None: ...
