"""One timeline's way from its samples to its events."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast
from weakref import proxy

import numpy as np

from heartwire.detectors.alerts.manager import AlertManager
from heartwire.detectors.companions import Companions
from heartwire.detectors.context import Context
from heartwire.detectors.dispatcher import Dispatcher
from heartwire.detectors.events import Strip
from heartwire.detectors.intake.delivery import Signal
from heartwire.detectors.intake.ecg import STRIP_S, EcgIntake
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.ppg import PpgIntake
from heartwire.detectors.intake.rr import RrIntake
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.leads.finder import BeatFinder
from heartwire.detectors.leads.lead import Leads
from heartwire.detectors.motion import Motion
from heartwire.detectors.pipeline import Pipeline
from heartwire.detectors.plan import plan
from heartwire.detectors.plugins import load_detector
from heartwire.detectors.pulse.detector import PulseDetector
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.settings import Settings
from heartwire.detectors.snapshot import Kind, Snapshot
from heartwire.detectors.state import Stateful, restore, store
from heartwire.detectors.totals import Totals
from heartwire.detectors.weights import Weights


class Setup(NamedTuple):
    """What all the tracks of a stream are made from."""

    stream: str
    settings: Settings
    only: tuple[str, ...] | None
    weights: Callable[[str], Weights]

    def track(self, kind: Signal, totals: Totals, saved: Snapshot | None) -> "Track":
        if kind == "acc":
            return MotionTrack(self.stream, saved)
        return BeatTrack(kind, self, totals, saved)


class BeatTrack:
    """An intake of ECG, intervals or a pulse, and its stages, on the clock of their signal.

    Whatever points back up is weak, so no cycle outlives a monitor.
    """

    def __init__(self, kind: Kind, setup: Setup, totals: Totals, saved: Snapshot | None) -> None:
        self.kind, settings = kind, setup.settings
        self.reporter = reporter = Reporter(setup.stream, "ppg." if kind == "ppg" else "")
        if kind == "ppg":
            reporter.signals = ("ppg",)
        self.dispatcher = dispatcher = Dispatcher(reporter, totals)
        self.companions = Companions()
        stages = plan(settings.stage_classes, kind, only=setup.only)
        kinds = [*(each for stage in stages for each in stage.raises), *alert_kinds("conflict")]
        self.alerts = AlertManager(reporter, kinds, settings.alerts_off)
        self.alerts.strip = partial(BeatTrack._strip, proxy(self))
        self.intake: EcgIntake | RrIntake | PpgIntake
        self.leads = leads = None if kind == "rr" else Leads()
        if leads is None:
            self.intake = RrIntake(dispatcher, totals)
        else:
            self.intake = (EcgIntake if kind == "ecg" else PpgIntake)(dispatcher, totals, leads)
        self._core: dict[str, Stateful] = {
            "reporter": reporter,
            "dispatcher": dispatcher,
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
            weights=setup.weights,
            announce=partial(Dispatcher.labelled_beat, proxy(dispatcher)),
            companions=self.companions,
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
        dispatcher.connect(pipeline.hooks())
        if saved:
            dispatcher.catch_up(pipeline.hooks(of_newcomers=True))

    @property
    def end_t(self) -> float:
        return self.reporter.stamp(self.intake.end_s)

    @property
    def lead_count(self) -> int:
        return len(self.leads.all) if self.leads else 0

    def accompany(self, pulse: "Track | None", motion: "Track | None") -> None:
        """Let the stages consult these."""
        companions = self.companions
        companions.motion = motion.motion if isinstance(motion, MotionTrack) else None
        companions.pulse = companions.pulse_intake = None
        companions.pulse_gives_rate = False
        if pulse is not None:
            companions.pulse = cast(Any, proxy(pulse.components["pulse"]))
            companions.pulse_intake = cast(PpgIntake, proxy(pulse.intake))

    def set_pace(self, pace: float) -> None:
        if self.kind != "rr":  # A device measures intervals by itself, whoever stamps them.
            self.dispatcher.pace = pace

    def skip(self, gap_s: float) -> None:
        """Cross a gap that is no loss of the signal."""
        self.intake.finish()
        self.dispatcher.interrupt()
        self.intake.cross_gap(gap_s)
        if self.kind != "rr":  # Now, or a second could pass in which the gap is a silence.
            self.dispatcher.regain_signal()
        if self.kind == "ppg":  # They are looked up by the sender's time, which may go back.
            self.components["pulse"].pulses.clear()

    def end(self) -> None:
        self.intake.finish()
        self.dispatcher.end()
        self.alerts.clear(alert_kinds("conflict"), "the stream ended")

    def save_parts(self, saved: Snapshot) -> None:
        saved.core |= {name: store(part) for name, part in self._core.items()}
        saved.stages, saved.switched_off = self._pipeline.save(), dict(self._pipeline.switched_off)

    def _strip(self) -> Strip:
        strip, end_t = self.intake.strip(), self.reporter.stamp(self.reporter.now_s)
        if pulse := self.companions.pulse_intake:
            strip.ppg = pulse.trace(end_t - STRIP_S, end_t)
        if motion := self.companions.motion:
            strip.acc = motion.trace(end_t - STRIP_S, end_t)
        return strip


class MotionTrack(Stateful):
    """Acceleration has no beats and no stages, so this is its own intake."""

    kind: Signal = "acc"
    lead_count = 0
    stored = ("end_s",)

    def __init__(self, stream: str, saved: Snapshot | None) -> None:
        self.reporter, self.motion, self.end_s = Reporter(stream), Motion(stream), 0.0
        self.components: dict[str, Any] = {}
        for name, part in self._parts().items():
            if saved and name in saved.core:
                restore(part, saved.core[name])

    @property
    def intake(self) -> "MotionTrack":
        return self

    @property
    def end_t(self) -> float:
        return self.motion.end_t

    def take(self, packet: Packet) -> None:
        assert packet.fs is not None
        axes_g = np.array([packet.values, *packet.other_leads.values()])
        start_t = self.reporter.time_map.to_t(self.end_s)
        self.reporter.events += self.motion.push(axes_g, start_t, packet.fs)
        self.end_s += packet.duration_s

    def cross_gap(self, gap_s: float) -> None:
        self.end_s += gap_s if np.isfinite(gap_s) else 0.0

    skip = cross_gap

    def set_pace(self, pace: float) -> None:
        pass

    def end(self) -> None:
        pass

    def save_parts(self, saved: Snapshot) -> None:
        saved.core |= {name: store(part) for name, part in self._parts().items()}

    def _parts(self) -> dict[str, Stateful]:
        return {"reporter": self.reporter, "motion": self.motion, "intake": self}


Track = BeatTrack | MotionTrack
