"""Who asked for a change, and when."""

from typing import NamedTuple, Self

from heartwire.detectors.events import event_id
from heartwire.stream.backend import Input
from heartwire.stream.requests import SignedRequest

# It goes into a checkpoint, and one that Kafka would refuse must not stall its partition.
_MAX_NAME_LENGTH = 256


class Signature(NamedTuple):
    """It comes from the stream's log alone, so that a replay gives the same event."""

    id: str
    t: float
    by: str | None

    @classmethod
    def of(cls, request: SignedRequest, record: Input, event_type: str) -> Self:
        t, by = round(record.received_t, 3), request.by and request.by[:_MAX_NAME_LENGTH]
        return cls(f"{event_id(request.stream, event_type, t)}.{record.offset}", t, by)
