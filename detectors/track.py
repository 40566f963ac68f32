"""One signal's way from its samples to its events."""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import proxy

from heartwire.detectors.alerts.manager import AlertManager
from heartwire.detectors.companions import Companions
from heartwire.detectors.context import Context
from heartwire.detectors.intake.ecg import EcgIntake
from heartwire.detectors.intake.ppg import PpgIntake
from heartwire.detectors.intake.rr import RrIntake
from heartwire.detectors.leads.finder import BeatFinder
from heartwire.detectors.leads.lead import Leads
from heartwire.detectors.pipeline import Pipeline
from heartwire.detectors.plan import plan
from heartwire.detectors.plugins import load_detector
from heartwire.detectors.pulse.detector import PulseDetector
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.settings import Settings
from heartwire.detectors.snapshot import Kind, Snapshot
from heartwire.detectors.state import Stateful, restore, store
from heartwire.detectors.timeline import Timeline
from heartwire.detectors.totals import Totals
from heartwire.detectors.weights import Weights


class Track:
    """An intake and its stages, on the clock of their signal.

    Whatever points back up is weak, so no cycle outlives a monitor.
    """

    def __init__(
        self,
        kind: Kind,
        reporter: Reporter,
        *,
        settings: Settings,
        only: tuple[str, ...] | None,
        weights: Callable[[str], Weights],
        companions: Companions,
        saved: Snapshot | None,
    ) -> None:
        self.kind, self.reporter = kind, reporter
        self.totals = totals = Totals()
        self.timeline = timeline = Timeline(reporter, totals)
        stages = plan(settings.stage_classes, kind, only=only)
        kinds = [each for stage in stages for each in stage.raises]
        self.alerts = AlertManager(reporter, kinds, settings.alerts_off)
        self.intake: EcgIntake | RrIntake | PpgIntake
        leads = None if kind == "rr" else Leads()
        if leads is None:
            self.intake = RrIntake(timeline, totals)
        else:
            self.intake = (EcgIntake if kind == "ecg" else PpgIntake)(timeline, totals, leads)
        self._core: dict[str, Stateful] = {
            "totals": totals,
            "timeline": timeline,
            "alerts": self.alerts,
            "intake": self.intake,
        }
        if saved:
            for name, part in self._core.items():
                restore(part, saved.core[name])

        context = Context(
            settings=settings,
            reporter=reporter,
            alerts=self.alerts,
            weights=weights,
            announce=partial(Timeline.labelled_beat, proxy(timeline)),
            companions=companions,
            ecg_leads=leads if kind == "ecg" else None,
            pulse_signal=leads.main.ecg if leads and kind == "ppg" else None,
        )
        self._pipeline = pipeline = Pipeline(context, stages, saved)
        self.components: dict[str, Any] = pipeline.components
        if isinstance(intake := self.intake, EcgIntake):
            intake.connect(
                BeatFinder(intake.leads, pipeline, load_detector(settings.detector), saved)
            )
        elif isinstance(intake, PpgIntake):
            intake.connect(pipeline.add(PulseDetector, saved), self.components["pulse"])
        timeline.connect(pipeline.hooks())
        if saved:
            timeline.catch_up(pipeline.hooks(of_newcomers=True))

    @property
    def end_t(self) -> float:
        return self.reporter.stamp(self.intake.end_s)

    def flush(self) -> None:
        self.intake.flush()
        self.timeline.end()

    def save(self, saved: Snapshot) -> None:
        saved.kind = self.kind
        saved.core |= {name: store(part) for name, part in self._core.items()}
        saved.stages, saved.switched_off = self._pipeline.save(), self._pipeline.switched_off
