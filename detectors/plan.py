"""Which stages a monitor runs, and in what order. Both follow from what the stages declare."""

from collections.abc import Collection, Iterable

from heartwire.detectors.alerts.af import AfAlert
from heartwire.detectors.alerts.ectopy import BigeminyAlert, FrequentPvcAlert, TrigeminyAlert
from heartwire.detectors.alerts.manager import HeldAlerts
from heartwire.detectors.alerts.pause import PauseAlert
from heartwire.detectors.alerts.rate import BradycardiaAlert, TachycardiaAlert
from heartwire.detectors.alerts.runs import SvtAlert, VtAlert
from heartwire.detectors.alerts.vf import VfAlert
from heartwire.detectors.beats.labeller import BeatLabeller
from heartwire.detectors.conduction.finding import ConductionFinding
from heartwire.detectors.contact import Contact
from heartwire.detectors.errors import InputError
from heartwire.detectors.heart_rate import HeartRate
from heartwire.detectors.hrv.live import window_stage
from heartwire.detectors.hrv.window import FeatureWindow
from heartwire.detectors.pulse.check import PulseCheck
from heartwire.detectors.pulse.judge import PulseJudge
from heartwire.detectors.quality import SignalQuality
from heartwire.detectors.rhythm.classifier import RhythmClassifier
from heartwire.detectors.screening.cardiac_state import CardiacState
from heartwire.detectors.screening.heart_failure import HeartFailureScreen
from heartwire.detectors.silence import Silence
from heartwire.detectors.snapshot import Kind
from heartwire.detectors.st.stage import StMonitor
from heartwire.detectors.stage import Stage
from heartwire.detectors.ventricular.review import VentricularReview
from heartwire.detectors.waveform.classifier import WaveformClassifier

Plan = tuple[type[Stage], ...]
# What a stage may need beside other stages. ``qrs`` are beats timed by an ECG, ours or a strap's.
INPUTS = {"ecg": ("ecg",), "ppg": ("ppg",), "qrs": ("ecg", "rr")}


def built_in_stages(windows: Iterable[FeatureWindow]) -> Plan:
    """Return them as they run where no need decides: of the rules, the graver first."""
    return (
        *(PulseJudge, PulseCheck),
        *(BeatLabeller, WaveformClassifier, VentricularReview, VfAlert, VtAlert),
        *(Silence, Contact, SignalQuality, HeartRate),
        *(SvtAlert, BigeminyAlert, TrigeminyAlert, FrequentPvcAlert),
        *(PauseAlert, TachycardiaAlert, BradycardiaAlert, HeldAlerts),
        *(RhythmClassifier, AfAlert, ConductionFinding, StMonitor),
        *map(window_stage, windows),
        *(HeartFailureScreen, CardiacState),
    )


def plan(stages: Plan, kind: Kind, *, only: tuple[str, ...] | None = None) -> Plan:
    """Return the stages that can run, each after those that it needs.

    Args:
        only: Leave out all that can make no difference to the events of these.

    Raises:
        InputError: If a name is unknown, or stages need each other.
    """
    by_name = {stage.name: stage for stage in stages}
    runs = {name: kind in kinds for name, kinds in INPUTS.items()}

    def visit(name: str, path: tuple[str, ...]) -> bool:
        if name in path:
            raise InputError(f"stages need each other: {' needs '.join((*path, name))}")
        if name not in runs:
            if name not in by_name:
                asker = f"stage {path[-1]!r} needs" if path else "there is no stage"
                raise InputError(f"{asker} {name!r}; there are {', '.join((*INPUTS, *by_name))}")
            stage = by_name[name]
            met = {each: visit(each, (*path, name)) for each in (*stage.needs, *stage.uses)}
            runs[name] = all(met[each] for each in stage.needs)
            if kind == "ppg" and any(each.priority == "high" for each in stage.raises):
                runs[name] = False  # Probes fall off, and arms move.
        return runs[name]

    for name in (*by_name, *(only or ())):
        visit(name, ())
    ordered = tuple(by_name[name] for name, can in runs.items() if can and name not in INPUTS)
    if only is None:
        return ordered
    # The labeller heeds the quality, but cannot need it: the quality needs the labels.
    heeded = (SignalQuality.name,) if BeatLabeller.name in only else ()
    return _bearing_on((*only, *heeded), ordered)


def _bearing_on(names: Collection[str], stages: Plan) -> Plan:
    chosen = tuple(stage for stage in stages if stage.name in names or stage is PulseJudge)
    kinds = {kind.name for stage in chosen for kind in stage.raises}
    wanted = {name for stage in chosen for name in (*stage.needs, *stage.uses)}
    # Noise and graver alerts can hold an alert back.
    wanted |= {HeldAlerts.name} if kinds else set()
    wanted |= {s.name for s in stages for kind in s.raises if kinds.intersection(kind.absorbs)}
    return chosen if wanted.issubset(names) else _bearing_on(wanted.union(names), stages)
