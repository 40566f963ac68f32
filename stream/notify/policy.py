"""What is sent, and when."""

from typing import NamedTuple, get_args

from heartwire.detectors.events import Priority

PRIORITIES: tuple[Priority, ...] = get_args(Priority)
# While one of these lasts, a wearer is not being monitored, or not as one person.
OFFLINE_KINDS = frozenset({"no_data", "signal_lost", "conflict"})


def rank(priority: Priority | None) -> int:
    """Lower is graver, and no priority at all comes last."""
    return len(PRIORITIES) if priority is None else PRIORITIES.index(priority)


class Policy(NamedTuple):
    """The choices of the command line, and the waits that it leaves alone.

    Attributes:
        priority: The least that is sent.
        after_s: How long a reviewer has to acknowledge an alert. With None, all are sent at once.
        offline_s: One of `OFFLINE_KINDS` that lasts this long is sent whatever its priority.
        fold_s: How long an address rests after a message, unless something graver comes.
        away_s: How long the monitor may be without a good heartbeat before that is told.
        silence_s: A connection that brings nothing for this long is given up for a new one.
        hang_s: A delivery that takes this long has failed.
        farewell_s: How long stopping waits for the deliveries that are under way.
    """

    priority: Priority = "high"
    after_s: float | None = None
    offline_s: float = 300.0
    fold_s: float = 10.0
    away_s: float = 15.0
    silence_s: float = 10.0
    reconnect_s: float = 1.0
    first_retry_s: float = 1.0
    longest_retry_s: float = 60.0
    hang_s: float = 120.0
    farewell_s: float = 5.0
