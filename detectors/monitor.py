"""One stream's whole analysis, as a pure state machine."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors import inputs, snapshot
from heartwire.detectors.beats.labeller import BeatLabeller
from heartwire.detectors.beats.records import BEAT_LABELS, Cluster, SimilarBeat
from heartwire.detectors.errors import InputError, SnapshotError
from heartwire.detectors.events import Event, Summary, event_id, wearing_id
from heartwire.detectors.inputs import as_series
from heartwire.detectors.intake.delivery import Delivery, Reason
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.rr import is_possible, why_impossible
from heartwire.detectors.plan import plan
from heartwire.detectors.plugins import settings_to_store, settings_without_plugins
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS
from heartwire.detectors.settings import Settings
from heartwire.detectors.snapshot import Snapshot
from heartwire.detectors.state import restore, store
from heartwire.detectors.timelines.ensemble import Ensemble
from heartwire.detectors.timelines.router import Router
from heartwire.detectors.totals import Totals
from heartwire.detectors.track import BeatTrack, Setup
from heartwire.detectors.weights import Weights, load_weights


class Monitor:
    """Turns one wearer's ECG or RR intervals, pulse and motion into events.

    It has no clock and does no I/O. The events depend on the input and its times alone: not on
    how it was cut into chunks, nor on a snapshot and restore in between. With several signals,
    what one can tell another also depends on the order in which they are pushed.

    Input may come in any order. What does not continue the live signal is analysed beside it, and
    its events are marked ``background``. Each ``push`` takes ``backlog=True`` for input that is
    known to be old, and a worker's ``delivery``, which is not public.

    Example:
        >>> monitor = Monitor("run-7")
        >>> events = monitor.push_rr([812, 798], t=0.0)
        >>> [event.t for event in events if event.type == "beat"]
        [0.0, 0.812, 1.61]

    Args:
        stream: The name that every event carries.
        settings: The detector, the alert limits and any plugins; defaults to ``Settings()``.
        only: Run just the stages of these names, and those that bear on their events.
        wearing: The number of its first wearing, if earlier monitors have had this stream.
        weights: Not public. Scoring and training give each model's weights by it.
    """

    def __init__(
        self,
        stream: str,
        settings: Settings | None = None,
        *,
        only: Iterable[str] | None = None,
        wearing: int = 0,
        weights: Callable[[str], Weights] | None = None,
    ) -> None:
        self.stream = stream
        self.settings = (settings or Settings()).for_stream(stream)
        self._only = None if only is None else tuple(only)
        if only is not None:
            plan(self.settings.stage_classes, "ecg", only=self._only)
        weights = weights or partial(load_weights, folder=self.settings.weights_dir)
        self._signals = Ensemble(Setup(stream, self.settings, self._only, weights), wearing)
        self._reporter = Reporter(stream)  # For what there is to say of no signal.

    @property
    def end_t(self) -> float | None:
        """The time up to which there has been live input, or None before any input.

        It is that of the ECG or the intervals if there are any, else of the pulse or the motion.
        """
        leader = self._signals.leader
        return None if leader is None else leader.live.end_t

    @property
    def leading_signal(self) -> str | None:
        """``ecg``, ``rr``, ``ppg`` or ``acc``: the first of these that the stream has carried."""
        leader = self._signals.leader
        return None if leader is None else leader.live.track.kind

    @property
    def wearing(self) -> int:
        """The number of the wearing that is live."""
        leader = self._signals.leader
        return self.next_wearing if leader is None else leader.live.wearing.number

    @property
    def next_wearing(self) -> int:
        """The first number that it has not used: the ``wearing`` of the stream's next monitor."""
        return self._signals.numbers.unused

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
        backlog: bool = False,
        delivery: Delivery | None = None,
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
        fs, gain = float(fs), inputs.MILLIVOLTS_PER_UNIT[unit]
        duration_s = len(series) / fs
        packet = Packet(
            float(t), series, duration_s, fs, gain, contact, lead, others, "ecg", backlog
        )
        router = self._signals.router("ecg")
        if router.timelines and not backlog and router.timelines[0].layout != packet.layout:
            self._check_ecg(router, packet)
        return self._push(router, packet, delivery)

    def push_rr(
        self,
        rr_ms: ArrayLike,
        *,
        t: float,
        contact: bool = True,
        backlog: bool = False,
        delivery: Delivery | None = None,
    ) -> list[Event]:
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
        series, router = as_series(rr_ms, "rr_ms"), self._signals.router("rr")
        if not backlog and router.carries("ecg"):
            raise InputError(f"stream {self.stream!r} carries ECG, so it cannot take RR intervals")
        if not contact:
            if not backlog:
                router.lose_contact(float(t), delivery)
                self._signals.settle(router, None, delivery)
            return self._take_events()
        given_ms = series.tolist()
        reason: Reason = "empty"
        possible_ms = [ms for ms in given_ms if is_possible(ms)]
        if len(possible_ms) < len(given_ms):
            reason, series = why_impossible(given_ms), np.array(possible_ms)
            router.leave_out("rr", reason, len(given_ms) - len(possible_ms), delivery)
        packet = Packet(float(t), series, sum(possible_ms) / 1000, kind="rr", backlog=backlog)
        return self._push(router, packet, delivery, reason)

    def push_ppg(
        self,
        samples: ArrayLike,
        *,
        t: float,
        fs: float,
        contact: bool = True,
        backlog: bool = False,
        delivery: Delivery | None = None,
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
        packet = Packet(float(t), series, len(series) / fs, float(fs), 1.0, contact)
        packet.kind, packet.backlog = "ppg", backlog
        return self._push(self._signals.router("ppg"), packet, delivery)

    def push_acc(
        self,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike,
        *,
        t: float,
        fs: float,
        unit: str = "g",
        backlog: bool = False,
        delivery: Delivery | None = None,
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
        x, y, z = np.array([x, y, z]) * inputs.G_PER_UNIT[unit]
        axes = {"y": y, "z": z}
        packet = Packet(float(t), x, len(x) / fs, float(fs), other_leads=axes)
        packet.kind, packet.backlog = "acc", backlog
        return self._push(self._signals.router("acc"), packet, delivery)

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

    def flush(self, *, backlog: bool = False, delivery: Delivery | None = None) -> list[Event]:
        """End the input: decide the last beats and clear the open alerts.

        The monitor can be pushed to again; what follows counts as coming after a gap.

        Args:
            backlog: End only what is analysed in the background, and let the live signal go on.
        """
        for router in self._signals.routers.values():
            router.flush(delivery, only_background=backlog)
        self._signals.decide()
        return self._take_events()

    def summary(self) -> Summary:
        """Return the totals so far. The beats are those of the `leading_signal`."""
        if (leader := self._signals.leader) is None:
            routers = list(self._signals.routers.values())
            return (routers[0].roster.totals if routers else Totals()).summary(self._reporter, 0.0)
        live, track = leader.live, leader.live.track
        summary = leader.roster.totals.summary(track.reporter, track.intake.end_s)
        summary.duration_s = round(live.duration_s, 3)
        if number := live.wearing.number:
            summary.id = event_id(wearing_id(self.stream, number), "summary", summary.t)
            summary.wearing = number
        if "af" in track.components:
            summary.rhythm = track.components["rhythm"].verdict
            summary.af_burden_pct = track.components["af"].burden_pct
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
            core={"notices": store(self._reporter)},
        )
        self._signals.save_to(saved)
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
            monitor = cls(saved.stream, settings, only=only, wearing=saved.wearing)
            restore(monitor._reporter, saved.core["notices"])
            monitor._signals.restore_from(saved)
            reporter = next((x.reporter for x in monitor._beat_tracks()), monitor._reporter)
            for setting, value in left_out.items():
                reason = f"{setting} = {value} is left out, as restore was given no settings"
                reporter.fault(setting, "switched_off", reason)
        except Exception as error:
            raise SnapshotError(f"the snapshot cannot be restored: {error!r}") from error
        return monitor

    def with_settings(self, settings: Settings) -> tuple[Self, list[Event]]:
        """Not public. Return a copy that carries on under ``settings``, and what they decide now.

        It goes through a snapshot, so that a stage need read its settings only when it is made.
        """
        monitor = self.restore(self.snapshot(), settings)
        if monitor.settings.alerts_off != self.settings.alerts_off:
            for track in monitor._beat_tracks():
                track.alerts.review(track.reporter.now_s)
        monitor._signals.decide()
        return monitor, monitor._take_events()

    def _check_ecg(self, router: Router, packet: Packet) -> None:
        if not len(packet.values):
            return
        if router.carries("rr"):
            raise InputError(f"stream {self.stream!r} carries RR intervals, so it cannot take ECG")
        track = router.live.track
        sent = track.leads.sent if isinstance(track, BeatTrack) and track.leads else []
        is_other = router.carries("ecg") and bool(sent) and packet.lead != sent[0]
        if is_other and router.live.sequencer.is_other_lead(packet, track.intake.end_s):
            ours, theirs = (repr(x) if x else "with no name" for x in (sent[0], packet.lead))
            raise InputError(
                f"the samples of lead {theirs} overlap those of lead {ours}: "
                "send all leads in one message, the others in other_leads"
            )

    def _push(
        self, router: Router, packet: Packet, delivery: Delivery | None, why_empty: Reason = "empty"
    ) -> list[Event]:
        if len(packet.values):
            router.push(packet, delivery)
        else:
            if why_empty == "empty":
                router.leave_out(packet.kind, "empty", 1, delivery)
            if not packet.backlog:
                router.hear_nothing(packet.kind, packet.t, why_empty)
        self._signals.settle(router, packet, delivery)
        return self._take_events()

    def _beat_tracks(self) -> list[BeatTrack]:
        return [track for track in self._signals.tracks() if isinstance(track, BeatTrack)]

    def _stage(self, name: str, otherwise: str) -> Any:
        for track in self._beat_tracks():
            if name in track.components:
                return track.components[name]
        raise InputError(f"stream {self.stream!r} {otherwise}")

    def _labeller(self) -> BeatLabeller:
        labeller: BeatLabeller = self._stage(
            "labels", "has carried no ECG, so it has no beat shapes"
        )
        return labeller

    def _take_events(self) -> list[Event]:
        events = self._signals.take_events()
        return self._reporter.take() + events if self._reporter.events else events
