"""The bounds on what a worker holds."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Times are on the wall clock, counted from a stream's last accepted message.

    Attributes:
        max_streams: Messages that would open one stream more are rejected.
        no_data_s: The silence that raises ``no_data``.
        forget_s: The silence after which a stream is ended and its memory freed.
    """

    max_streams: int = 10_000
    no_data_s: float = 10.0
    forget_s: float = 3600.0
