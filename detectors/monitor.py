"""One stream's whole analysis, as a pure state machine."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self, cast
from weakref import proxy

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors import inputs, snapshot
from heartwire.detectors.beats.labeller import BeatLabeller
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster, SimilarBeat
from heartwire.detectors.companions import Companions
from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.events import Event, Strip, Summary
from heartwire.detectors.inputs import as_series
from heartwire.detectors.intake.ecg import STRIP_S, EcgIntake
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.ppg import PpgIntake
from heartwire.detectors.intake.rr import RrIntake
from heartwire.detectors.motion import Motion
from heartwire.detectors.plan import plan
from heartwire.detectors.plugins import settings_to_store, settings_without_plugins
from heartwire.detectors.pulse.stand_in import StandIn
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS
from heartwire.detectors.settings import Settings
from heartwire.detectors.snapshot import Kind, Snapshot
from heartwire.detectors.state import restore, store
from heartwire.detectors.totals import Totals
from heartwire.detectors.track import Track
from heartwire.detectors.weights import Weights, load_weights


class Monitor:
    """Turns one wearer's ECG or RR intervals, pulse and motion into events.

    It has no clock and does no I/O. The events depend on the input and its times alone: not on
    how it was cut into chunks, nor on a snapshot and restore in between. With several signals,
    what one can tell another also depends on the order in which they are pushed.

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
            plan(self.settings.stage_classes, "ecg", only=self._only)
        self._weights = weights or partial(load_weights, folder=self.settings.weights_dir)
        self._reporter = Reporter(stream)
        self._companions = Companions()
        self._heart: Track | None = None  # Of the ECG or the intervals.
        self._pulse: Track | None = None
        self._stand_in = StandIn()

    @property
    def end_t(self) -> float | None:
        """The time up to which there has been input, or None before any.

        It is that of the ECG or the intervals if there are any, else of the pulse or the motion.
        """
        leading = self._heart or self._pulse or self._companions.motion
        return None if leading is None else leading.end_t

    @property
    def leading_signal(self) -> str | None:
        """``ecg``, ``rr``, ``ppg`` or ``acc``: the first of these that the stream has carried."""
        leading = self._heart or self._pulse
        return leading.kind if leading else "acc" if self._companions.motion else None

    def push_ecg(
        self,
        samples: ArrayLike,
        *,
        t: float,
        fs: float,
        unit: str = "mV",
        contact: bool = True,
        lead: str | None = None,
        other_leads: Mapping[str, ArrayLike] | None = None,
    ) -> list[Event]:
        """Analyse more ECG, and return the events that it decides.

        Args:
            samples: Any number of them. NaN or None is a missing sample.
            t: The time of the first, in seconds. A jump forward is a gap; a repeat is dropped.
            fs: The sampling rate, from 100 to 4,096 Hz.
            unit: ``"V"``, ``"mV"`` or ``"uV"``.
            contact: False if the device reports that it is off the skin.
            lead: The name of the lead in ``samples``.
            other_leads: Up to 11 more, by name, each as long as ``samples``. They may come and go.

        Raises:
            InputError: If an argument is unusable, the samples overlap those of another lead, or
                this is an RR stream. Nothing changes.
        """
        inputs.check_ecg(t=t, fs=fs, unit=unit)
        series = as_series(samples, "samples", borrow=True)
        others = inputs.as_other_leads(other_leads, lead, len(series)) if other_leads else {}
        if not (count := len(series)):
            return []
        intake = (self._heart or self._open("ecg")).intake
        if type(intake) is not EcgIntake:
            raise InputError(f"stream {self.stream!r} carries RR intervals, so it cannot take ECG")
        fs, gain = float(fs), inputs.MILLIVOLTS_PER_UNIT[unit]
        intake.push(
            Packet(float(t), series, duration_s := count / fs, fs, gain, contact, lead, others)
        )
        return self._take_events(duration_s)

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
        inputs.check_time(t)
        series = as_series(rr_ms, "rr_ms")
        intake = (heart := self._heart or self._open("rr")).intake
        if not isinstance(intake, RrIntake):
            raise InputError(f"stream {self.stream!r} carries ECG, so it cannot take RR intervals")
        intake.push(series, t=float(t), contact=contact)
        if not contact and "quality" in heart.components:
            self.stage("quality").note_no_contact(intake.silence_s(float(t)))
        return self._take_events(min(float(np.nansum(series)) / 1000, 60.0) if self._pulse else 0.0)

    def push_ppg(
        self, samples: ArrayLike, *, t: float, fs: float, contact: bool = True
    ) -> list[Event]:
        """Analyse more of an optical pulse, and return the events that it decides.

        Alone, it gives beats, rate, quality, HRV, rate alerts and ``af``. Beside ECG or intervals,
        it bears on their grave alerts, and gives the rate while they are lost.

        Args:
            samples: In any unit and polarity. NaN or None is a missing sample.
            t: The time of the first, in seconds.
            fs: The sampling rate, from 20 to 4,096 Hz.
            contact: False if the device reports that it is off the skin.

        Raises:
            InputError: If an argument is unusable. Nothing changes.
        """
        inputs.check_ppg(t=t, fs=fs)
        series = as_series(samples, "samples", borrow=True)
        if not len(series):
            return []
        intake = (self._pulse or self._open("ppg")).intake
        assert isinstance(intake, PpgIntake)
        intake.push(Packet(float(t), series, len(series) / fs, float(fs), 1.0, contact))
        return self._take_events()

    def push_acc(
        self, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, t: float, fs: float, unit: str = "g"
    ) -> list[Event]:
        """Take more acceleration, and return the features of activity and posture that it gives.

        Args:
            x: With ``y`` and ``z``, equally long and in any orientation, gravity included.
            t: The time of the first sample, in seconds.
            fs: The sampling rate, from 10 to 4,096 Hz.
            unit: ``"g"``, ``"mg"`` or ``"m/s2"``.

        Raises:
            InputError: If an argument is unusable. Nothing changes.
        """
        x, y, z = as_series(x, "x"), as_series(y, "y"), as_series(z, "z")
        inputs.check_acc(t=t, fs=fs, unit=unit, lengths=(len(x), len(y), len(z)))
        if not len(x):
            return []
        companions = self._companions
        companions.motion = companions.motion or Motion(self.stream)
        axes_g = np.array([x, y, z]) * inputs.G_PER_UNIT[unit]
        return self._take_events() + companions.motion.push(axes_g, float(t), float(fs))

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
        for track in (self._heart, self._pulse):
            if track is not None:
                track.flush()
        return self._take_events()

    def summary(self) -> Summary:
        """Return the totals so far. The beats are those of the `leading_signal`."""
        track, motion = self._heart or self._pulse, self._companions.motion
        if track is None:
            summary = Totals().summary(self._reporter, 0.0)
            if motion and motion.start_t is not None:
                summary.duration_s = round(motion.end_t - motion.start_t, 3)
            return summary
        summary = track.totals.summary(track.reporter, track.intake.end_s)
        if "af" in track.components:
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
            core={"reporter": store(self._reporter)},
        )
        if self._heart is not None:
            self._heart.save(saved)
        if (pulse := self._pulse) is not None:
            core = {"reporter": store(pulse.reporter), "stand_in": store(self._stand_in)}
            saved.pulse = Snapshot(stream=self.stream, settings={}, core=core)
            pulse.save(saved.pulse)
        if self._companions.motion is not None:
            saved.motion = store(self._companions.motion)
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
            if saved.pulse is not None:
                restore(monitor._stand_in, saved.pulse.core["stand_in"])
                monitor._open("ppg", saved.pulse)
            if saved.motion is not None:
                monitor._companions.motion = Motion(saved.stream)
                restore(monitor._companions.motion, saved.motion)
        except Exception as error:
            raise SnapshotError(f"the snapshot cannot be restored: {error!r}") from error
        return monitor

    def with_settings(self, settings: Settings) -> tuple[Self, list[Event]]:
        """Not public. Return a copy that carries on under ``settings``, and what they decide now.

        It goes through a snapshot, so that a stage need read its settings only when it is made.
        """
        monitor = self.restore(self.snapshot(), settings)
        if monitor.settings.alerts_off != self.settings.alerts_off:
            for track in filter(None, (monitor._heart, monitor._pulse)):
                track.alerts.review(track.reporter.now_s)
        return monitor, monitor._take_events()

    def _open(self, kind: Kind, saved: Snapshot | None = None) -> Track:
        reporter = self._reporter
        if kind == "ppg":
            reporter = Reporter(self.stream, "ppg.")
            reporter.signals = ("ppg",)
            if saved:
                restore(reporter, saved.core["reporter"])
        track = Track(
            kind,
            reporter,
            settings=self.settings,
            only=self._only,
            weights=self._weights,
            companions=self._companions,
            saved=saved,
        )
        track.alerts.strip = partial(Monitor._strip, proxy(self), proxy(track))
        if kind == "ppg":
            self._pulse, self._companions.pulse = track, cast(Any, proxy(track.components["pulse"]))
        else:
            self._heart = track
        if self._heart and self._pulse and saved:
            self._companions.pulse_gives_rate = self._stand_in.gives_rate(self._heart, self._pulse)
        elif self._heart and self._pulse:
            self._heart.totals.take_alerts(self._pulse.totals)
            self._stand_in.decide(self._heart, self._pulse)
        return track

    def _strip(self, track: Track) -> Strip:
        strip, end_t = track.intake.strip(), track.reporter.stamp(track.reporter.now_s)
        if self._pulse and isinstance(self._pulse.intake, PpgIntake):
            strip.ppg = self._pulse.intake.trace(end_t - STRIP_S, end_t)
        if self._companions.motion:
            strip.acc = self._companions.motion.trace(end_t - STRIP_S, end_t)
        return strip

    def _stage(self, name: str, otherwise: str) -> Any:
        for track in (self._heart, self._pulse):
            if track is not None and name in track.components:
                return track.components[name]
        raise InputError(f"stream {self.stream!r} {otherwise}")

    def _labeller(self) -> BeatLabeller:
        labeller: BeatLabeller = self._stage(
            "labels", "has carried no ECG, so it has no beat shapes"
        )
        return labeller

    def _take_events(self, heart_message_s: float | None = None) -> list[Event]:
        events, heart, pulse = self._reporter.take(), self._heart, self._pulse
        if heart and pulse:
            stand_in = self._stand_in
            if heart_message_s is not None:
                stand_in.note_heart(pulse, heart_message_s)
            stand_in.decide(heart, pulse)
            self._companions.pulse_gives_rate = stand_in.gives_rate(heart, pulse)
            events += stand_in.sift(pulse.reporter.take())
        elif pulse:
            events += pulse.reporter.take()
        if events and (leading := heart or pulse):
            leading.totals.count_events(events)
        return events
