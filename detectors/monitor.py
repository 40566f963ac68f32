"""One stream's whole analysis, as a pure state machine."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Self
from weakref import proxy

from numpy.typing import ArrayLike

from heartwire.detectors import snapshot
from heartwire.detectors.alerts.manager import AlertManager
from heartwire.detectors.beats.labeller import BeatLabeller
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster, SimilarBeat
from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.events import Event, Summary
from heartwire.detectors.inputs import MILLIVOLTS_PER_UNIT, as_series, check_ecg, check_time
from heartwire.detectors.intake.ecg import EcgIntake
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.rr import RrIntake
from heartwire.detectors.pipeline import Pipeline
from heartwire.detectors.plan import plan
from heartwire.detectors.plugins import load_detector, settings_to_store, settings_without_plugins
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS
from heartwire.detectors.settings import Settings
from heartwire.detectors.snapshot import Kind, Snapshot
from heartwire.detectors.state import Stateful, restore, store
from heartwire.detectors.timeline import Timeline
from heartwire.detectors.totals import Totals
from heartwire.detectors.weights import Weights, load_weights


class Monitor:
    """Turns one stream of ECG samples or RR intervals into events.

    It has no clock and does no I/O. The events depend on the input and its times alone: not on
    how it was cut into chunks, nor on a snapshot and restore in between.

    Example:
        >>> monitor = Monitor("run-7")
        >>> events = monitor.push_rr([812, 798], t=0.0)
        >>> [event.t for event in events if event.type == "beat"]
        [0.0, 0.812, 1.61]

    Args:
        stream: The name that every event carries.
        settings: The detector, the alert limits and any plugins; defaults to ``Settings()``.
        only: Run just the stages of these names, and those that bear on their events.
        weights: Not public. Scoring and training give each model's weights by it.
    """

    def __init__(
        self,
        stream: str,
        settings: Settings | None = None,
        *,
        only: Iterable[str] | None = None,
        weights: Callable[[str], Weights] | None = None,
    ) -> None:
        self.stream = stream
        self.settings = (settings or Settings()).for_stream(stream)
        self._only = None if only is None else tuple(only)
        if only is not None:
            plan(self.settings.stage_classes, has_ecg=True, only=self._only)
        self._weights = weights or partial(load_weights, folder=self.settings.weights_dir)
        self._reporter = Reporter(stream)
        self._totals = Totals()
        self._core: dict[str, Stateful] = {"reporter": self._reporter}
        self._timeline: Timeline  # This and the next are made when the first input shows its kind.
        self._pipeline: Pipeline
        self._intake: EcgIntake | RrIntake | None = None

    @property
    def end_t(self) -> float | None:
        """The time up to which there has been input, or None before any."""
        return None if self._intake is None else self._reporter.stamp(self._intake.end_s)

    def push_ecg(
        self, samples: ArrayLike, *, t: float, fs: float, unit: str = "mV", contact: bool = True
    ) -> list[Event]:
        """Analyse more of one ECG lead, and return the events that it decides.

        Args:
            samples: Any number of them. NaN or None is a missing sample.
            t: The time of the first, in seconds. A jump forward is a gap; a repeat is dropped.
            fs: The sampling rate, from 100 to 1,024 Hz.
            unit: ``"V"``, ``"mV"`` or ``"uV"``.
            contact: False if the device reports that it is off the skin.

        Raises:
            InputError: If an argument is unusable, or this is an RR stream. Nothing changes.
        """
        check_ecg(t=t, fs=fs, unit=unit)
        series = as_series(samples, "samples", borrow=True)
        if not len(series):
            return []
        intake = self._intake or self._open("ecg")
        if not isinstance(intake, EcgIntake):
            raise InputError(f"stream {self.stream!r} carries RR intervals, so it cannot take ECG")
        fs, gain = float(fs), MILLIVOLTS_PER_UNIT[unit]
        intake.push(Packet(float(t), series, len(series) / fs, fs, gain, contact))
        return self._take_events()

    def push_rr(self, rr_ms: ArrayLike, *, t: float, contact: bool = True) -> list[Event]:
        """Analyse more RR intervals, and return the events that they decide.

        Args:
            rr_ms: The intervals. Impossible ones are counted and left out, split ones are rejoined,
                and a dropout is a gap. One that may be either waits for those after it.
            t: The time at which the first one starts, in seconds.
            contact: False if the device reports that it is off the skin.

        Raises:
            InputError: If an argument is unusable, or this is an ECG stream. Nothing changes.
        """
        check_time(t)
        series = as_series(rr_ms, "rr_ms")
        intake = self._intake or self._open("rr")
        if not isinstance(intake, RrIntake):
            raise InputError(f"stream {self.stream!r} carries ECG, so it cannot take RR intervals")
        intake.push(series, t=float(t), contact=contact)
        if not contact and "quality" in self._pipeline.components:
            self.stage("quality").note_no_contact(intake.silence_s(float(t)))
        return self._take_events()

    def feedback(
        self, label: str, *, t: float | None = None, cluster: int | None = None
    ) -> list[Event]:
        """Correct a beat or a whole cluster, so that later beats of its kind follow.

        With the name of a rhythm, it corrects a rhythm window in the same way.

        Args:
            label: ``N``, ``S``, ``V``, ``F`` or ``Q``, or one of the nine rhythms. Confirming a
                right label teaches too.
            t: The time of one of the last 512 beats, to within a quarter of a second, or that of a
                ``rhythm`` event of the last ten minutes.
            cluster: A cluster's number, as in ``label`` events. It takes precedence over ``t``.

        Returns:
            A ``label`` event, marked ``corrected``, for each stored beat whose label changed.

        Raises:
            InputError: If the label, beat, cluster or window is unknown. Nothing changes.
        """
        if label in RHYTHM_LABELS:
            if t is None or cluster is not None:
                raise InputError(f"the rhythm {label} needs the time t of a window, and no cluster")
            self._stage("rhythm", "has no rhythm windows yet").correct(label, t)
        elif label not in BEAT_LABELS:
            labels = ", ".join((*BEAT_LABELS, *RHYTHM_LABELS))
            raise InputError(f"label must be one of {labels}, not {label!r}")
        elif cluster is not None:
            self._labeller().correct_cluster(cluster, label)
        elif t is not None:
            self._labeller().correct_beat(t, label)
        else:
            raise InputError("feedback needs the time t of a beat, or a cluster")
        return self._take_events()

    def clusters(self) -> list[Cluster]:
        """Return the wearer's groups of like-shaped beats, the commonest of late first.

        Raises:
            InputError: If the stream has carried no ECG.
        """
        return self._labeller().clusters()

    def similar_beats(
        self, t: float, *, count: int = 10, metric: str = "euclidean"
    ) -> list[SimilarBeat]:
        """Return the stored beats most like the one at ``t`` in shape and timing, nearest first.

        Args:
            t: The time of one of the last 512 beats, to within a quarter of a second.
            count: How many to return at most.
            metric: ``"euclidean"``, ``"manhattan"`` or ``"mahalanobis"``.

        Raises:
            InputError: If the beat or the metric is unknown, or the stream has carried no ECG.
        """
        return self._labeller().similar_beats(t, count, metric)

    def flush(self) -> list[Event]:
        """End the input: decide the last beats and clear the open alerts.

        The monitor can be pushed to again; what follows counts as coming after a gap.
        """
        if self._intake is not None:
            self._intake.flush()
            self._timeline.end()
        return self._take_events()

    def summary(self) -> Summary:
        """Return the totals so far."""
        summary = self._totals.summary(self._reporter, self._intake.end_s if self._intake else 0.0)
        if self._intake and "af" in self._pipeline.components:
            summary.rhythm = self.stage("rhythm").verdict
            summary.af_burden_pct = self.stage("af").burden_pct
        return summary

    def stage(self, name: str) -> Any:
        """Return the stage or the QRS detector of this name, to read what it has found.

        Raises:
            InputError: If it is not running. None is before the first input.
        """
        return self._stage(name, f"is running no stage {name!r}")

    def snapshot(self) -> bytes:
        """Return the whole state, in a versioned format that `restore` reads."""
        saved = Snapshot(
            stream=self.stream,
            settings=settings_to_store(self.settings),
            only=self._only,
            core={name: store(part) for name, part in self._core.items()},
        )
        if self._intake is not None:
            saved.kind = "ecg" if isinstance(self._intake, EcgIntake) else "rr"
            saved.stages, saved.switched_off = self._pipeline.save(), self._pipeline.switched_off
        return snapshot.pack(saved)

    @classmethod
    def restore(cls, data: bytes, settings: Settings | None = None) -> Self:
        """Return a monitor that carries on exactly where a snapshot was taken.

        A stage whose state cannot be read starts afresh alone. The next events say so.

        Args:
            data: What `snapshot` returned.
            settings: Replaces the saved settings. Another detector starts afresh. Plugins run only
                if these name them: nothing is imported or read on the word of a snapshot.

        Raises:
            SnapshotError: If ``data`` is damaged or comes from a newer release.
        """
        saved = snapshot.unpack(data)
        left_out: dict[str, str] = {}
        try:
            if settings is None:
                settings, left_out = settings_without_plugins(saved.settings)
            known = {stage.name for stage in settings.for_stream(saved.stream).stage_classes}
            only = saved.only and [name for name in saved.only if name in known]
            monitor = cls(saved.stream, settings, only=only)
            restore(monitor._reporter, saved.core["reporter"])
            for setting, value in left_out.items():
                reason = f"{setting} = {value} is left out, as restore was given no settings"
                monitor._reporter.fault(setting, "switched_off", reason)
            if saved.kind is not None:
                monitor._open(saved.kind, saved)
        except Exception as error:
            raise SnapshotError(f"the snapshot cannot be restored: {error!r}") from error
        return monitor

    def _open(self, kind: Kind, saved: Snapshot | None = None) -> EcgIntake | RrIntake:
        """Put the parts together. Whatever points back up is weak, so no cycle outlives us."""
        settings, reporter, totals = self.settings, self._reporter, self._totals
        stages = plan(settings.stage_classes, has_ecg=kind == "ecg", only=self._only)
        kinds = [each for stage in stages for each in stage.raises]
        alerts, timeline = (
            AlertManager(reporter, kinds, settings.alerts_off),
            Timeline(reporter, totals),
        )
        context = Context(
            settings=settings,
            reporter=reporter,
            alerts=alerts,
            weights=self._weights,
            announce=partial(Timeline.labelled_beat, proxy(timeline)),
            filtered=FilteredEcg() if kind == "ecg" else None,
        )
        self._add_core(saved, totals=totals, timeline=timeline, alerts=alerts)
        pipeline = Pipeline(context, stages, saved)
        intake: EcgIntake | RrIntake
        if kind == "ecg":
            detector = pipeline.add_detector(load_detector(settings.detector), saved)
            intake = EcgIntake(timeline, totals, context.ecg, detector)
        else:
            intake = RrIntake(timeline, totals)
        alerts.strip = partial(type(intake).strip, proxy(intake))
        self._add_core(saved, intake=intake)
        timeline.connect(pipeline.hooks())
        if saved:
            timeline.catch_up(pipeline.hooks(of_newcomers=True))
        self._timeline, self._pipeline, self._intake = timeline, pipeline, intake
        return intake

    def _add_core(self, saved: Snapshot | None, **parts: Stateful) -> None:
        self._core |= parts
        if saved:
            for name, part in parts.items():
                restore(part, saved.core[name])

    def _stage(self, name: str, otherwise: str) -> Any:
        if self._intake is None or name not in self._pipeline.components:
            raise InputError(f"stream {self.stream!r} {otherwise}")
        return self._pipeline.components[name]

    def _labeller(self) -> BeatLabeller:
        labeller: BeatLabeller = self._stage(
            "labels", "has carried no ECG, so it has no beat shapes"
        )
        return labeller

    def _take_events(self) -> list[Event]:
        events = self._reporter.take()
        if events:
            self._totals.count_events(events)
        return events
