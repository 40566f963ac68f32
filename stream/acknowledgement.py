"""The one event that comes from a person and not from a signal."""

from detectors.events import Event


class Acknowledgement(Event, kw_only=True, tag="acknowledgement"):
    """A reviewer has seen an alert. ``t`` and ``at`` are the wall time.

    Attributes:
        alert: The alert's id. A later step of its episode is acknowledged anew.
        by: The name of the reviewer's token, or None on a server without tokens.
    """

    alert: str
    episode: str
    by: str | None
