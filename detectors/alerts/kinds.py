"""Every kind of alert: how urgent it is, what it implies, and whether noise can fake it."""

from typing import NamedTuple

from heartwire.detectors.events import Priority


class AlertKind(NamedTuple):
    """One row of `ALERT_KINDS`.

    Attributes:
        absorbs: The lesser kinds that say nothing more while this one is raised.
        clean_s: How long the signal must have been free of noise before it is raised, which is
            about as far back as its evidence reaches. None if noise never holds it back.
        needs_poor_state: Only a signal reported as ``poor`` holds it back, not a doubtful second.
    """

    priority: Priority
    absorbs: tuple[str, ...] = ()
    clean_s: float | None = None
    needs_poor_state: bool = False


_ECTOPY = ("bigeminy", "trigeminy", "frequent_pvc")
_RATE = ("tachycardia", "bradycardia")

# Gravest first.
ALERT_KINDS = {
    "asystole": AlertKind("high", ("pause", "bradycardia", "poor_signal")),
    "vf": AlertKind("high", ("vt", "svt", "pause", "af", "poor_signal", *_RATE, *_ECTOPY)),
    "vt": AlertKind("high", ("svt", "tachycardia", *_ECTOPY), clean_s=3.0, needs_poor_state=True),
    "pause": AlertKind("medium", clean_s=4.0),
    "svt": AlertKind("medium", ("tachycardia",), clean_s=6.0),
    "tachycardia": AlertKind("medium", clean_s=6.0),
    "bradycardia": AlertKind("medium", clean_s=6.0),
    "af": AlertKind("medium", clean_s=10.0),
    "st_episode": AlertKind("medium", clean_s=10.0),
    "bigeminy": AlertKind("low", ("trigeminy", "frequent_pvc"), clean_s=6.0),
    "trigeminy": AlertKind("low", ("frequent_pvc",), clean_s=8.0),
    "frequent_pvc": AlertKind("low", clean_s=6.0),
    "signal_lost": AlertKind("medium", ("poor_signal",)),
    "poor_signal": AlertKind("low"),
    "no_data": AlertKind("medium"),
}
