"""The events that come from the service, and not from a monitor."""

from heartwire.detectors.events import Alert, AnyEvent, Event
from heartwire.stream.own_limits import Value


class Acknowledgement(Event, kw_only=True, tag="acknowledgement"):
    """A reviewer has seen an alert. ``t`` and ``at`` are the wall time.

    Attributes:
        alert: The alert's id. A later step of its episode is acknowledged anew.
        by: The name of the reviewer's token, or None on a server without tokens.
    """

    alert: str
    episode: str
    by: str | None


class End(Event, kw_only=True, tag="end"):
    """The last event of a stream, whose signal ran to ``t``. Its id is free for a new stream."""

    reason: str


class LimitsChange(Event, kw_only=True, tag="limits"):
    """A stream's own limits have changed. ``t`` and ``at`` are the wall time.

    Attributes:
        by: The name of the reviewer's token, or None on a server without tokens.
        changes: As they were asked for. None gave a setting back to the operator's.
        previous: The values that were in force for those names.
        own: All of the stream's own limits, afterwards.
        reason: Why the limits have lapsed, or None if a reviewer changed them.
    """

    by: str | None
    changes: dict[str, Value | None]
    previous: dict[str, Value]
    own: dict[str, Value]
    reason: str | None = None


class Erasure(Event, kw_only=True, tag="erasure"):
    """All that was stored of a stream until now is erased. ``t`` and ``at`` are the wall time.

    Attributes:
        by: The name of the reviewer's token, or None on a server without tokens.
    """

    by: str | None


StoredEvent = Alert | Acknowledgement | LimitsChange | Erasure
"""These get a cursor, and under Kafka go through the alerts topic."""

ServedEvent = AnyEvent | Acknowledgement | End | LimitsChange | Erasure
