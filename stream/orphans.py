"""Tells an episode that a lost checkpoint left open from one that goes on beside another."""

from typing import NamedTuple

from heartwire.detectors.events import Alert

_PATIENCE_S = 3600.0


class OpenEpisode(NamedTuple):
    """``background`` and the wall time ``heard_t`` are those of its latest step."""

    onset_t: float
    wearing: int
    background: bool
    heard_t: float


def orphan_end_t(other: OpenEpisode, alert: Alert, now_t: float) -> float | None:
    """Return where ``alert`` ends another episode of its stream and kind, if it does.

    The live timeline has one episode of a kind at a time. That of a backlog or of another wearing
    ends on its own evidence, and passes for an orphan only once it has long been unheard of.
    """
    if alert.background or alert.state != "raised":
        return None
    if other.wearing == (alert.wearing or 0) and not other.background and other.onset_t <= alert.t:
        return alert.t
    return other.onset_t if now_t - other.heard_t > _PATIENCE_S else None
