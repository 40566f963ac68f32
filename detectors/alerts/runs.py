"""The ``vt`` and ``svt`` alerts: runs of fast ectopic beats."""

from abc import ABC, abstractmethod
from collections import deque
from itertools import pairwise
from statistics import fmean
from typing import Any, ClassVar

from heartwire.detectors.beats.labeller import BeatLabeller
from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.ventricular.features import RUN, RUN_BPM
from heartwire.detectors.ventricular.review import VentricularReview

_REJOIN_S = 5.0  # A run that resumes within this is the same episode.
_GIVE_UP_S = 30.0
_VT_LEAST_CHANCE = 0.15
_VT_MEAN_CHANCE, _VT_SURE_CHANCE = 0.5, 0.8
_VT_ODDS, _VT_STILL_ODDS, _VT_VETO_ODDS = 1.5, 0.0, -1.0
_REVIEWS_JOIN_S = 1.5
_VT_CLEAN_S = 3.0
_UNLIKE_NORMAL = 0.75
_SVT_BEATS = 8
_SVT_PREMATURE = 5
_SVT_SPREAD = 1.3


class _RunAlert(Stage, ABC):
    """Raised when a run qualifies, updated each time it doubles, cleared a while after it ends."""

    needs: ClassVar[tuple[str, ...]] = ("labels",)
    stored = {
        "recent_s": "_recent_s",
        "beats": "_beats",
        "told": "_told",
        "first_s": "_first_s",
        "last_s": "_last_s",
        "fastest_bpm": "_fastest_bpm",
        "live": "_live",
    }

    def __init__(self, context: Context, adjective: str, length: int) -> None:
        super().__init__(context)
        self._episodes = context.episodes(self.name)
        self._adjective = adjective
        self._recent_s: deque[float] = deque(maxlen=length)  # The run's latest beats.
        self._beats = self._told = 0
        self._first_s = self._last_s = self._fastest_bpm = 0.0
        self._live = True

    @abstractmethod
    def _continues(self, beat: LabelledBeat) -> bool:
        """Tell whether ``beat`` belongs in a run."""

    @abstractmethod
    def _qualifies(self, bpm: float) -> bool:
        """Tell whether the run's latest beats, at this rate, are a tachycardia."""

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        recent_s, belongs = self._recent_s, self._continues(beat)
        if recent_s and (beat.rr_s is None or not belongs):
            recent_s.clear()
        if not belongs:
            return
        self._beats = self._beats + 1 if recent_s else 1
        recent_s.append(beat.time_s)
        if len(recent_s) != recent_s.maxlen:
            return
        bpm = 60 * (len(recent_s) - 1) / (recent_s[-1] - recent_s[0])
        if self._qualifies(bpm):
            self._report(recent_s[0], beat.time_s, self._beats, bpm)

    def on_second(self, now_s: float) -> None:
        if not self._episodes.active:
            return
        # A run that noise held back is over sooner, or it would be raised once the noise had gone.
        wait_s = (_REJOIN_S if self._live else _GIVE_UP_S) if self._episodes.shown else 1.5
        if now_s - self._last_s > wait_s:
            self._finish("the run ended" if self._live else "the signal was lost")

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False

    def on_signal_back(self, now_s: float) -> None:
        self._live = True

    def on_end(self, now_s: float) -> None:
        self._finish("the stream ended")

    def _report(self, first_s: float, last_s: float, beats: int, bpm: float) -> None:
        reason = f"{beats} {self._adjective} beats in a row at {bpm:.0f} bpm"
        values = {"beats": float(beats), "hr_bpm": float(round(bpm))}
        if not self._episodes.active:
            self._first_s, self._fastest_bpm, self._told = max(first_s, self._last_s), bpm, beats
            self._episodes.start(self._first_s, reason, values)
        elif beats >= 2 * self._told:
            self._told = beats
            self._episodes.update(last_s, reason, values)
        self._last_s, self._fastest_bpm = max(self._last_s, last_s), max(self._fastest_bpm, bpm)

    def _finish(self, why: str) -> None:
        duration_s = self._last_s - self._first_s
        reason = f"{why} after {duration_s:.1f} s at up to {self._fastest_bpm:.0f} bpm"
        self._episodes.finish(self._last_s, reason, {"duration_s": round(duration_s, 1)})


class VtAlert(_RunAlert):
    """``vt_beats`` ventricular beats in a row, above ``vt_bpm``.

    The labels count them, unless the review of the trace finds the run to be artefact. A run that
    the labels miss, as it is shapeless or has become the usual beat, is counted by the review.
    """

    name, raises = "vt", alert_kinds("vt")
    version = 2
    needs = ("labels", "ventricular")
    stored = {"chances": "_chances", "cluster": "_cluster", "reviewed_s": "_reviewed_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context, "ventricular", context.settings.vt_beats)
        self._limit_bpm = context.settings.vt_bpm
        self._chances: deque[float] = deque(maxlen=context.settings.vt_beats)
        self._cluster: int | None = None
        self._review: VentricularReview = context.need("ventricular")
        self._reviewed_s: list[float] = []  # The start and the end of the run that it has seen.

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 had no review.

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        super().on_labelled_beat(beat)
        if self._review.vt_odds is not None:
            self._follow_review(self._review.vt_odds)

    def on_second(self, now_s: float) -> None:
        if self._review.vt_odds is not None:
            self._follow_review(self._review.vt_odds)
        if self._episodes.active:
            super().on_second(now_s)

    @property
    def _is_poor(self) -> bool:
        return self.context.reporter.now_s - self.context.alerts.poor_s < _VT_CLEAN_S

    def _follow_review(self, odds: float) -> None:
        end_s, bpm = self._review.end_s, self._review.bpm
        # Noise in every one of several leads is the wearer's movement, which can be rhythmic too.
        to_raise = 2 * _VT_ODDS if self._review.lead_count > 1 and self._is_poor else _VT_ODDS
        if odds < (_VT_STILL_ODDS if self._episodes.active else to_raise) or bpm <= self._limit_bpm:
            return
        if not self._reviewed_s or end_s - self._reviewed_s[1] > _REVIEWS_JOIN_S:
            self._reviewed_s = [end_s - (RUN - 1) * 60 / bpm, end_s]
        first_s, self._reviewed_s[1] = self._reviewed_s[0], end_s
        beats = 1 + round((end_s - first_s) * bpm / 60)
        if beats >= self.context.settings.vt_beats:
            self._report(first_s, end_s, beats, bpm)

    def _continues(self, beat: LabelledBeat) -> bool:
        # Within a run no beat is premature or followed by a pause, so single labels waver.
        self._chances.append(beat.v_chance)
        if beat.label == "V" and beat.likeness < _UNLIKE_NORMAL:
            self._cluster = beat.cluster
        keeps_its_shape = self._episodes.active and beat.cluster == self._cluster
        return beat.label == "V" or beat.v_chance > _VT_LEAST_CHANCE or keeps_its_shape

    def _qualifies(self, bpm: float) -> bool:
        if bpm <= self._limit_bpm or self._episodes.active:
            return bpm > self._limit_bpm
        odds, is_doubted = self._review.vt_odds, self._is_poor
        if odds is not None and self._beats >= RUN and bpm > RUN_BPM:
            # The review of several leads seldom misses a run, so it decides where labels waver.
            decides = self._review.lead_count > 1 and fmean(self._chances) < _VT_SURE_CHANCE
            is_doubted |= odds < (0.0 if decides else _VT_VETO_ODDS)
        return fmean(self._chances) > _VT_MEAN_CHANCE and not is_doubted


class SvtAlert(_RunAlert):
    """Eight regular beats above ``svt_bpm``, none ventricular and most supraventricular.

    It must also have begun at a stroke. Sinus tachycardia builds up, whatever its labels say.
    """

    name, raises = "svt", alert_kinds("svt")
    stored = {"premature": "_premature"}

    def __init__(self, context: Context) -> None:
        super().__init__(context, "supraventricular", _SVT_BEATS)
        self._limit_bpm = context.settings.svt_bpm
        self._labeller: BeatLabeller = context.need("labels")
        self._premature: deque[bool] = deque(maxlen=_SVT_BEATS)

    def _continues(self, beat: LabelledBeat) -> bool:
        self._premature.append(beat.label == "S")
        return beat.label != "V" and (beat.rr_s or 1.0) < 1.25 * 60 / self._limit_bpm

    def _qualifies(self, bpm: float) -> bool:
        if self._episodes.active:
            return bpm > 0.9 * self._limit_bpm
        intervals_s = [later - earlier for earlier, later in pairwise(self._recent_s)]
        is_regular = max(intervals_s) < _SVT_SPREAD * min(intervals_s)
        is_ectopic = sum(self._premature) >= _SVT_PREMATURE and self._labeller.in_paroxysm
        return bpm > self._limit_bpm and is_regular and is_ectopic
