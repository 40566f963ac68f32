"""The ``[limits]`` table of the settings: how much a service holds, and for how long."""

import math

import msgspec

from heartwire.detectors.errors import InputError


class Limits(msgspec.Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """All times are on the wall clock.

    Attributes:
        max_streams: A worker with this many streams in memory opens no new one.
        max_connections: A web node with this many websockets accepts no more.
        messages_per_s: A connection that publishes faster is closed.
        no_data_s: The silence that raises ``no_data``.
        idle_s: The silence after which a stream leaves memory, until its next message.
        forget_s: The silence after which a stream is ended.
        late_s: An alert is late if its signal took this long to arrive and be analysed.
        checkpoint_s: How often each stream is saved, and so how much a crash replays.
        retention_days: How long alerts and acknowledgements are kept.
        history_hours: How long a node with a data folder keeps signals and events. 0 is off.
        history_gb: The most disk that those may take.
    """

    max_streams: int = 10_000
    max_connections: int = 1_000
    messages_per_s: float = 20_000.0
    no_data_s: float = 10.0
    idle_s: float = 300.0
    forget_s: float = 86_400.0
    late_s: float = 10.0
    checkpoint_s: float = 60.0
    retention_days: float = 30.0
    history_hours: float = 24.0
    history_gb: float = 10.0

    def __post_init__(self) -> None:
        for name, value in msgspec.structs.asdict(self).items():
            if not 0 < value < math.inf and (name, value) != ("history_hours", 0):
                raise InputError(f"{name} must be a finite number above 0, not {value}")
