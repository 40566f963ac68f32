"""The kinds of alert and of finding. Free of numba, so that a web node can describe them."""

from collections.abc import Mapping
from typing import NamedTuple

from heartwire.detectors.events import Finding, Priority


class AlertKind(NamedTuple):
    """A kind of alert: how urgent it is, what it implies, and whether noise can fake it.

    Attributes:
        title: What a person reads. By default, the name in words.
        absorbs: The lesser kinds that say nothing more while this one is raised.
        clean_s: How long the signal must have been free of noise before it is raised, which is
            about as far back as its evidence reaches. None if noise never holds it back.
        needs_poor_state: Only a signal reported as ``poor`` holds it back, not a doubtful second.
    """

    name: str
    priority: Priority = "low"
    title: str = ""
    absorbs: tuple[str, ...] = ()
    clean_s: float | None = None
    needs_poor_state: bool = False


class FindingKind(NamedTuple):
    """A kind of slow result.

    Attributes:
        title: What a person reads. By default, the name in words.
        waits_for: What the first result needs, in words. If given, the dashboard shows how far off
            that is, from ``wait_s`` of signal plus ``wait_beats`` beats. A finding's
            ``progress_share`` says how much of that wait is over. Only then is its label shown.
        caveat: How often it is wrong, in a sentence. If given, it is shown as a research screen.
        label_titles: What a person reads for each label. By default, the label in words.
    """

    name: str
    title: str = ""
    waits_for: str = ""
    wait_s: float = 0.0
    wait_beats: int = 0
    caveat: str = ""
    label_titles: Mapping[str, str] = {}


_ECTOPY = ("bigeminy", "trigeminy", "frequent_pvc")
_FAST = ("svt", "tachycardia", *_ECTOPY)
_ORGANISED = ("vt", "pause", "af", "bradycardia", *_FAST)

# Gravest first.
_BUILT_IN = (
    AlertKind("asystole", "high", absorbs=("pause", "bradycardia", "poor_signal")),
    AlertKind("vf", "high", "Ventricular fibrillation", (*_ORGANISED, "poor_signal")),
    AlertKind("vt", "high", "Ventricular tachycardia", _FAST),
    AlertKind("pause", "medium", clean_s=4.0),
    AlertKind("svt", "medium", "Supraventricular tachycardia", ("tachycardia",), clean_s=6.0),
    AlertKind("tachycardia", "medium", clean_s=6.0),
    AlertKind("bradycardia", "medium", clean_s=6.0, needs_poor_state=True),
    AlertKind("af", "medium", "Atrial fibrillation", clean_s=10.0),
    AlertKind("st_episode", "medium", "ST episode", clean_s=10.0),
    AlertKind("bigeminy", "low", absorbs=("trigeminy", "frequent_pvc"), clean_s=6.0),
    AlertKind("trigeminy", "low", absorbs=("frequent_pvc",), clean_s=8.0),
    AlertKind("frequent_pvc", "low", "Frequent PVCs", clean_s=6.0),
    AlertKind("signal_lost", "medium", absorbs=("poor_signal",)),
    AlertKind("poor_signal", "low"),
    AlertKind("no_data", "medium"),
    AlertKind("conflict", "medium", "Two devices on one id"),
)
ALERT_KINDS = {kind.name: kind for kind in _BUILT_IN}
SWITCHED_OFF = "this kind of alert was switched off"

# Says that a stage, a detector or a learner was ``switched_off`` or ``restarted``.
STAGE_FAULT = FindingKind("stage", "Analysis fault")
# Says how much of what was sent has not been analysed, by reason.
LEFT_OUT = FindingKind("left_out", "Input left out")


def subject_of(finding: Finding) -> str:
    """Return what a later finding shares with one that it replaces: the kind, or the part hit."""
    return finding.id.rpartition(".")[0] if finding.kind == STAGE_FAULT.name else finding.kind


def alert_kinds(*names: str) -> tuple[AlertKind, ...]:
    return tuple(ALERT_KINDS[name] for name in names)
