"""One stream's whole analysis, as a pure state machine."""

import importlib
from typing import Any, Literal, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors import snapshot
from heartwire.detectors.alerts.af import AfAlert
from heartwire.detectors.alerts.stages import alert_stages
from heartwire.detectors.beats.labeller import BeatLabeller
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster, SimilarBeat
from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.conduction.finding import ConductionFinding
from heartwire.detectors.conduction.strips import compile_strips
from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.events import Event, Summary
from heartwire.detectors.hrv.live import WindowFeatures, compile_features
from heartwire.detectors.inputs import MILLIVOLTS_PER_UNIT, as_series, check_ecg, check_time
from heartwire.detectors.intake.ecg import EcgIntake
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.rr import RrIntake
from heartwire.detectors.qrs.detector import QrsDetector
from heartwire.detectors.qrs.morse import MorseDetector
from heartwire.detectors.qrs.perception.detector import PerceptionDetector
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS, RhythmClassifier
from heartwire.detectors.rhythm.model import RhythmModel
from heartwire.detectors.screening.cardiac_state import CardiacState
from heartwire.detectors.screening.heart_failure import HeartFailureScreen
from heartwire.detectors.screening.profile import compile_profile
from heartwire.detectors.settings import Settings
from heartwire.detectors.st.stage import StMonitor, compile_st
from heartwire.detectors.stage import Stage
from heartwire.detectors.timeline import Timeline
from heartwire.detectors.totals import Totals
from heartwire.detectors.waveform.classifier import WaveformClassifier
from heartwire.detectors.weights import Weights, shipped_weights

Kind = Literal["ecg", "rr"]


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
        settings: The detector and the alert limits; defaults to ``Settings()``.
    """

    def __init__(self, stream: str, settings: Settings | None = None) -> None:
        self.stream = stream
        self.settings = (settings or Settings()).for_stream(stream)
        self._reporter = Reporter(stream, self.settings.alerts_off)
        self._totals = Totals()
        self._timeline: Timeline  # This and the next are made when the first input shows its kind.
        self._ecg: FilteredEcg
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
            rr_ms: The intervals. Those outside 200 to 10,000 ms are counted and left out.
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
            self._classifier().correct(label, t)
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
        if self._intake and isinstance(af := self._timeline.stage("af"), AfAlert):
            summary.rhythm, summary.af_burden_pct = self._classifier().verdict, af.burden_pct
        return summary

    def snapshot(self) -> bytes:
        """Return the whole state, in a versioned format that `restore` reads."""
        saved: dict[str, Any] = {
            "stream": self.stream,
            "settings": self.settings,
            "reporter": self._reporter.save(),
        }
        if self._intake is not None:
            saved["kind"] = "ecg" if isinstance(self._intake, EcgIntake) else "rr"
            saved["timeline"] = self._timeline.save()
            saved["intake"] = self._intake.save()
        return snapshot.pack(saved)

    @classmethod
    def restore(cls, data: bytes, settings: Settings | None = None) -> Self:
        """Return a monitor that carries on exactly where a snapshot was taken.

        Args:
            data: What `snapshot` returned.
            settings: Replaces the saved settings. Another detector starts afresh.

        Raises:
            SnapshotError: If ``data`` is damaged or comes from a newer release.
        """
        saved = snapshot.unpack(data)
        try:
            old_settings = msgspec.convert(saved["settings"], Settings)
            monitor = cls(saved["stream"], settings or old_settings)
            monitor._reporter.load(saved["reporter"])
            if "kind" in saved:
                if monitor.settings.detector != old_settings.detector:
                    saved["intake"].pop("_detector", None)
                monitor._open(saved["kind"]).load(saved["intake"])
                monitor._timeline.load(saved["timeline"])
        except (LookupError, TypeError, ValueError, AttributeError, EOFError) as error:
            raise SnapshotError(f"the snapshot cannot be restored: {error!r}") from error
        return monitor

    def _open(self, kind: Kind) -> EcgIntake | RrIntake:
        if kind == "ecg":
            self._ecg = FilteredEcg()
        self._timeline = Timeline(self._reporter, self._stages(kind))
        if kind == "ecg":
            self._intake = EcgIntake(self._timeline, self._totals, self._ecg, self._new_detector())
        else:
            self._intake = RrIntake(self._timeline, self._totals)
        return self._intake

    def _stages(self, kind: Kind) -> dict[str, Stage]:
        """Return the stages in running order, by the names that snapshots know them by."""
        reporter, settings = self._reporter, self.settings
        return {
            **({"labels": self._new_labeller()} if kind == "ecg" else {}),
            "totals": self._totals,
            **self._alert_stages(kind),
            **self._rhythm_stages(),
            **(self._shape_stages() if kind == "ecg" else {}),
            **{window.key: WindowFeatures(reporter, window) for window in settings.features},
            "heart_failure": HeartFailureScreen(reporter, self._weights("heart_failure")),
            "cardiac_state": CardiacState(reporter, self._weights("cardiac_state")),
        }

    def _alert_stages(self, kind: Kind) -> dict[str, Stage]:
        watch = WaveformClassifier(self._ecg, self._weights("waveform")) if kind == "ecg" else None
        return alert_stages(self._reporter, self.settings, watch)

    def _shape_stages(self) -> dict[str, Stage]:
        reporter, ecg = self._reporter, self._ecg
        return {
            "conduction": ConductionFinding(reporter, ecg, self._weights("conduction")),
            "st": StMonitor(reporter, ecg, self.settings.st_protocol, self._weights("st")),
        }

    def _rhythm_stages(self) -> dict[str, Stage]:
        af = AfAlert(self._reporter)
        model = RhythmModel(self._weights("af"), self._weights("rhythm"))
        return {"rhythm": RhythmClassifier(self._reporter, model, af.weigh), "af": af}

    def _classifier(self) -> RhythmClassifier:
        stage = self._timeline.stage("rhythm") if self._intake else None
        if not isinstance(stage, RhythmClassifier):
            raise InputError(f"stream {self.stream!r} has no rhythm windows yet")
        return stage

    def _new_labeller(self) -> BeatLabeller:
        return BeatLabeller(
            self._reporter,
            self._ecg,
            self._weights("beats"),
            announce=lambda beat: self._timeline.labelled_beat(beat),
        )

    def _labeller(self) -> BeatLabeller:
        stage = self._timeline.stage("labels") if self._intake else None
        if not isinstance(stage, BeatLabeller):
            raise InputError(f"stream {self.stream!r} has carried no ECG, so it has no beat shapes")
        return stage

    def _new_detector(self) -> QrsDetector:
        if self.settings.detector == "morse":
            return MorseDetector()
        return PerceptionDetector(self._weights("qrs"))

    def _weights(self, model: str) -> Weights:
        """Scoring overrides this, to run a model that never saw the person."""
        return shipped_weights(model)

    def _take_events(self) -> list[Event]:
        events = self._reporter.take()
        if events:
            self._totals.count_alerts(events)
        return events


def warm_up(settings: Settings | None = None) -> None:
    """Compile the kernels, or load them from the cache, so that no stream waits for that."""
    monitor = Monitor("warm-up", settings)
    monitor.push_ecg(np.sin(np.arange(2000)), t=0.0, fs=360.0)
    monitor._timeline.beat(5.0, 5.55)  # The flush then has a beat to label.
    monitor.flush()
    Monitor("warm-up", settings).push_rr([800] * 20, t=0.0)  # Enough for a rhythm window.
    Monitor.restore(monitor.snapshot())
    compile_strips()
    compile_st()
    compile_features((settings or Settings()).features)
    compile_profile()


def import_learners() -> None:
    """Import river now. On first use, it would hold up every stream for most of a second."""
    for module in ("drift", "linear_model", "neighbors", "optim"):
        importlib.import_module(f"river.{module}")
