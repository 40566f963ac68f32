"""What the codes in events are called, for pages and reports. Without plugins, free of numba."""

from typing import NamedTuple

from heartwire.detectors.conduction import CONDUCTION
from heartwire.detectors.events import Finding
from heartwire.detectors.kinds import ALERT_KINDS, LEFT_OUT, STAGE_FAULT, FindingKind
from heartwire.detectors.screening import CARDIAC_STATE, HEART_FAILURE
from heartwire.detectors.settings import Settings
from heartwire.detectors.snapshot import Kind
from heartwire.detectors.st import ST_REFERENCE

BEAT_TITLES = {
    "N": "Normal",
    "S": "Supraventricular",
    "V": "Ventricular",
    "F": "Fusion",
    "Q": "Paced or unknown",
}
RHYTHM_TITLES = {
    "NSR": "Sinus rhythm",
    "PAC": "Atrial ectopy",
    "PVC": "Ventricular ectopy",
    "AF": "Atrial fibrillation",
    "VBI": "Ventricular bigeminy",
    "VTR": "Ventricular trigeminy",
    "ABI": "Atrial bigeminy",
    "ATR": "Atrial trigeminy",
    "PACE": "Paced",
    "unknown": "Rhythm unclear",
}


class Catalogue(NamedTuple):
    """The kinds that some settings allow. A worker's may allow more: `in_words` names those.

    Attributes:
        alerts: The titles that differ from the kind's name in words.
        findings: Those of which there is more to say than the name.
        awaited: The findings that every stream of each kind is waiting for.
    """

    alerts: dict[str, str]
    findings: dict[str, FindingKind]
    awaited: dict[Kind, list[FindingKind]]

    def tell(self, finding: Finding) -> tuple[str, str]:
        """Return a finding's title, and its result and reason, as a person should read them."""
        kind = self.findings.get(finding.kind, FindingKind(finding.kind))
        title = kind.title or in_words(kind.name)
        result = kind.label_titles.get(finding.label) or in_words(finding.label)
        if finding.progress_share < 1:
            result = "Not settled"
        told = f"{result}: {finding.reason}" if finding.reason else result
        if not kind.caveat:
            return title, told
        return f"{title} (research screen)", f"{told}. {kind.caveat}"


def catalogue(settings: Settings) -> Catalogue:
    """Describe the built-in kinds, and those of the stages that ``settings`` give any stream."""
    alerts = list(ALERT_KINDS.values())
    screens = CARDIAC_STATE, HEART_FAILURE
    findings = [STAGE_FAULT, LEFT_OUT, ST_REFERENCE, CONDUCTION, *screens]
    awaited: dict[Kind, list[FindingKind]]
    awaited = {"ecg": [CONDUCTION, *screens], "rr": [*screens], "ppg": []}
    if any(each.stages for each in settings.variants()):
        from heartwire.detectors.plan import plan

        plans = [each.stage_classes for each in settings.variants()]
        alerts += [kind for stages in plans for stage in stages for kind in stage.raises]
        findings += [kind for stages in plans for stage in stages for kind in stage.findings]
        for signal, kinds in awaited.items():
            for stage in plan(plans[0], signal):
                if all(stage in stages for stages in plans):
                    kinds += [k for k in stage.findings if k.waits_for and k not in kinds]
    return Catalogue(
        {kind.name: str(kind.title) for kind in alerts if kind.title},
        {kind.name: kind for kind in findings if kind != FindingKind(kind.name)},
        awaited,
    )


def in_words(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")
