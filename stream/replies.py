"""What a publisher is told."""

import msgspec

from stream.messages import VERSION

# A reason may quote the publisher's own text, which can be as long as its message.
_MAX_REASON_LENGTH = 400


class Rejection(msgspec.Struct, kw_only=True, tag_field="type", tag="error"):
    """A message was not used. ``stream`` is None if not even that could be read."""

    v: int = VERSION
    stream: str | None
    reason: str

    def __post_init__(self) -> None:
        self.reason = self.reason[:_MAX_REASON_LENGTH]

    def __str__(self) -> str:
        return self.reason if self.stream is None else f"{self.stream}: {self.reason}"


class Ack(msgspec.Struct, kw_only=True, tag_field="type", tag="ack"):
    """The first ``count`` messages of this connection were each taken or rejected."""

    v: int = VERSION
    count: int
