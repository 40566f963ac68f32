"""The events that come from the service, and not from a monitor."""

from heartwire.detectors.events import AnyEvent, Event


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


ServedEvent = AnyEvent | Acknowledgement | End
