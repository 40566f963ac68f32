"""What a publisher or a reviewer is told."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, Self, cast

import msgspec

from heartwire.detectors.intake.delivery import REASONS, Reason
from heartwire.stream.envelope import VERSION

# A reason may quote the publisher's own text, which can be as long as its message.
_MAX_REASON_LENGTH = 400
_CONFLICT = "another device is sending under this id: give each an id of its own"


class Rejection(msgspec.Struct, kw_only=True, tag_field="type", tag="error"):
    """A message or request was not used. ``stream`` is None if not even that could be read."""

    v: int = VERSION
    stream: str | None
    reason: str
    ref: int | msgspec.UnsetType = msgspec.UNSET

    def __post_init__(self) -> None:
        self.reason = self.reason[:_MAX_REASON_LENGTH]

    def __str__(self) -> str:
        return self.reason if self.stream is None else f"{self.stream}: {self.reason}"


class Answer(msgspec.Struct, kw_only=True, tag_field="type", tag="answer"):
    """A request was carried out. ``ref`` repeats the number that the asker gave it."""

    v: int = VERSION
    stream: str | None
    result: Any = None
    ref: int | msgspec.UnsetType = msgspec.UNSET


class Caution(msgspec.Struct, kw_only=True, tag_field="type", tag="warning"):
    """Messages were taken, but all is not well with them.

    Attributes:
        left_out: How many of their samples or intervals were not analysed, by reason. No two
            warnings count the same.
        conflict: Whether another device is sending under the same id.
    """

    v: int = VERSION
    stream: str
    reason: str
    left_out: dict[str, int] = {}
    conflict: bool = False

    @classmethod
    def of(cls, stream: str, left_out: Mapping[Reason, int], *, conflict: bool = False) -> Self:
        reason = "; ".join([_CONFLICT] * conflict + [describe_left_out(left_out)] * bool(left_out))
        counts = cast(dict[str, int], dict(left_out))
        return cls(stream=stream, reason=reason, left_out=counts, conflict=conflict)

    def joined(self, later: Self) -> Self:
        counts = cast(Counter[Reason], Counter(self.left_out) + Counter(later.left_out))
        return self.of(self.stream, counts, conflict=self.conflict or later.conflict)


class Analysed(msgspec.Struct, kw_only=True, tag_field="type", tag="analysed"):
    """A worker has reached the ``end`` of a backlog, and has sent every warning about it."""

    v: int = VERSION
    stream: str


WorkerReply = Rejection | Answer | Caution | Analysed


class Ack(msgspec.Struct, kw_only=True, tag_field="type", tag="ack"):
    """The publisher's first ``count`` messages were each taken or rejected."""

    v: int = VERSION
    count: int


def describe_left_out(counts: Mapping[Reason, int]) -> str:
    # A newer worker may know more reasons.
    return "; ".join(f"{REASONS.get(x, x)} ({count:,} left out)" for x, count in counts.items())
