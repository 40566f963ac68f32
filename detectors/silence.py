"""How long the trace has held nothing of the size of a beat."""

import math
from functools import partial
from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import BAND, SETTLED_LAG, SMOOTH
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Samples, kernel
from heartwire.detectors.leads.lead import Lead, PerLead, as_first_lead
from heartwire.detectors.qrs.detector import MAX_DELAY_S
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.state import Stateful
from heartwire.detectors.vectors import extremes, largest
from heartwire.detectors.ventricular.review import VentricularReview
from heartwire.detectors.waveform.classifier import WaveformClassifier

_SHORTEST_S = 1.5
_LOOK_BACK_S = 8.0
_T_WAVE_S = 0.7
_BEFORE_BEAT_S = 0.3
_SETTLED_S = SETTLED_LAG / RATE_HZ
_QRS = int(0.08 * RATE_HZ)
_TREND = int(0.2 * RATE_HZ)  # Samples to each side of the running mean.
_QUIET_SHARE, _FAINT_SHARE = 0.3, 0.2  # Of the usual beat.
_LEAST_WAVE_MV, _MOST_WAVE_MV, _LEAST_BAND_MV = 0.25, 0.7, 0.06
_P_WAVE_BAND_MV = 0.1  # Beside small beats, a sharp P wave is more than their quiet share.
_SWEEP_SHARE = 0.12  # A baseline that sweeps, as after a shock, bends by this much of its swing.
_FAINT_MV = 0.2
_SAME_SHAPE = 0.8


class _LeadSilence(Stateful):
    """The silence in one lead. The attributes are those of `Silence`."""

    stored = {
        "beat_s": "beat_s",
        "height_mv": "height_mv",
        "onset_s": "onset_s",
        "usual_mv": "usual_mv",
        "usual_band_mv": "_usual_band_mv",
        "faint": "faint",
    }

    def __init__(self, reporter: Reporter, lead: Lead) -> None:
        self.lead, self._reporter, self._ecg = lead, reporter, lead.ecg
        self.beat_s = -math.inf
        self.height_mv = self.onset_s = self.usual_mv = self._usual_band_mv = 0.0
        self.faint: list[list[float]] = []  # The time and the two heights of those unlabelled.

    def hear_beat(self, time_s: float, *, is_joined: bool) -> float | None:
        """Return the silence that the beat ends, or None if it is faint."""
        height_mv, band_mv = _measure_beat(self._ecg.rows, self._column(time_s))
        if height_mv < _FAINT_MV and height_mv < _FAINT_SHARE * self.usual_mv:
            self.faint = [*self.faint[-1:], [time_s, height_mv, band_mv]]
            return None
        duration_s = self.duration_s(time_s, time_s - _BEFORE_BEAT_S) if is_joined else 0.0
        self._count(time_s, height_mv, band_mv)
        return duration_s

    def hear_label(self) -> None:
        for faint in self.faint:
            if faint[0] == self.lead.beat.time_s and self.lead.beat.likeness > _SAME_SHAPE:
                self._count(*faint)

    def forget_usual(self) -> None:
        self.usual_mv = self._usual_band_mv = 0.0

    def duration_s(self, end_s: float, until_s: float) -> float:
        if end_s - self.onset_s < _SHORTEST_S:
            return 0.0
        self.onset_s = max(self.onset_s, self.lead.live_s)
        return self._listen(end_s, until_s)

    def _count(self, time_s: float, height_mv: float, band_mv: float) -> None:
        if time_s > self.beat_s:
            self.beat_s = time_s
        if time_s > self.onset_s:
            self.onset_s = time_s
        self.height_mv = height_mv
        if not self.lead.noise.holds:
            self.usual_mv = _follow(self.usual_mv, height_mv)
            self._usual_band_mv = _follow(self._usual_band_mv, band_mv)

    def _listen(self, end_s: float, until_s: float) -> float:
        """Return the time from the last large wave, taken for a T wave, up to ``end_s``."""
        now_s, onset_s = self._reporter.now_s, self.onset_s
        from_s = max(onset_s + _T_WAVE_S, now_s - _LOOK_BACK_S)
        start, band_mv = self._column(from_s), self._usual_band_mv
        loud = _last_loud(
            self._ecg.rows,
            start,
            self._column(until_s),
            min(max(_QUIET_SHARE * self.usual_mv, _LEAST_WAVE_MV), _MOST_WAVE_MV),
            max(_QUIET_SHARE * band_mv, min(0.5 * band_mv, _P_WAVE_BAND_MV), _LEAST_BAND_MV),
        )
        if loud >= 0:
            onset_s = from_s + (loud - start) / RATE_HZ - _T_WAVE_S
        if now_s - onset_s > MAX_DELAY_S + _T_WAVE_S:  # A later wave may yet prove to be a beat.
            self.onset_s = onset_s
        return end_s - onset_s if end_s - onset_s >= _SHORTEST_S else 0.0

    def _column(self, time_s: float) -> int:
        column = int(self._ecg.position(time_s)) - self._ecg.first
        return column if column > 2 * _TREND else 2 * _TREND


class Silence(Stage):
    """Times the silence by the trace itself, so that neither the detector nor noise can hide it.

    The detector ignores gain, and in a standstill may take to the P waves. So a *faint* beat, tiny
    both in millivolts and for this wearer, ends no silence unless it has the usual shape. Nor does
    the lack of beats prove one: waves of their size may be beats that it missed. Every lead that
    has a say must be silent.

    Attributes:
        beat_s: The time of the last beat that was not faint.
        is_faint: Whether the last one reported was.
        beatless_s: For how long, as of this second, there has been no beat, VT or VF, quiet or not.
        duration_s: How long the trace has been quiet as of this second, or was up to this beat. It
            is 0 for the silence between ordinary beats, and while there is no signal.
    """

    name, version = "silence", 2
    needs = ("ecg", "labels", "waveform", "ventricular", "vf")
    stored = {"leads": "_leads", "explained_s": "_explained_s", "live": "_live"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._leads = PerLead(context.all_leads, partial(_LeadSilence, context.reporter))
        self._review: VentricularReview = context.need("ventricular")
        self._waveform: WaveformClassifier = context.need("waveform")
        self._vf = context.alerts.episodes["vf"]
        self.beatless_s = self.duration_s = self._explained_s = 0.0
        self.is_faint = self._live = False

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return as_first_lead(state, *_LeadSilence.stored)

    @property
    def beat_s(self) -> float:
        voting = self._leads.voting
        return voting[0].beat_s if len(voting) == 1 else max([each.beat_s for each in voting])

    @property
    def height_mv(self) -> float:
        """That beat's height, in the lead where it is tallest."""
        voting = self._leads.voting
        return voting[0].height_mv if len(voting) == 1 else max([x.height_mv for x in voting])

    @property
    def usual_mv(self) -> float:
        """The height of the wearer's beats in the main lead, or 0 before the first."""
        return self._leads.voting[0].usual_mv

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        is_joined, shortest_s = self._live and rr_s is not None, math.inf
        for each in self._leads.voting:
            duration_s = each.hear_beat(time_s, is_joined=is_joined)
            if duration_s is not None and duration_s < shortest_s:
                shortest_s = duration_s
        self.is_faint = shortest_s == math.inf
        if not self.is_faint:
            self.duration_s = shortest_s

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        for each in self._leads.voting:
            if each.faint:
                each.hear_label()

    def on_second(self, now_s: float) -> None:
        review, voting = self._review, self._leads.voting
        for each in self._leads.all:
            if each.lead.noise.has_misled:
                each.forget_usual()
        if review.vf_odds > 0 or (self._vf.active and self._waveform.clearest.vf_odds > 0):
            for each in voting:
                each.onset_s = self._explained_s = max(each.onset_s, now_s - 1)
        elif (review.vt_odds or 0.0) > 0:
            self._explained_s = now_s
        self.beatless_s = self.duration_s = 0.0
        if self._live:
            self.beatless_s, self.duration_s = now_s - self._explained_s, math.inf
            for each in voting:
                if now_s - each.beat_s < self.beatless_s:
                    self.beatless_s = now_s - each.beat_s
                if (quiet_s := each.duration_s(now_s, now_s - _SETTLED_S)) < self.duration_s:
                    self.duration_s = quiet_s

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False

    def on_signal_back(self, now_s: float) -> None:
        self._live, self._explained_s = True, now_s
        for each in self._leads.all:
            each.onset_s = now_s


def _follow(usual: float, value: float) -> float:
    """Move by small steps, so that a burst of artefact leaves little trace."""
    low, high = 0.93 * usual, 1.04 * usual
    return value if not usual else low if value < low else high if value > high else value


@kernel
def _measure_beat(rows: Samples, column: int) -> tuple[float, float]:
    low, high = extremes(rows[SMOOTH, column - _QRS : column + _QRS])
    return high - low, largest(rows[BAND, column - _QRS : column + _QRS])


@kernel
def _last_loud(rows: Samples, start: int, stop: int, wave_mv: float, band_mv: float) -> int:
    """Return the last column that is far from the baseline or large in the QRS band, or -1."""
    smooth, band = rows[SMOOTH], rows[BAND]
    low, high = extremes(smooth[min(start, stop - 1) : stop])
    wave_mv += _SWEEP_SHARE * (high - low)
    for column in range(stop - 1, start - 1, -1):
        if abs(band[column]) > band_mv:
            return column
        if column + _TREND < stop:
            baseline = 0.5 * (smooth[column - _TREND] + smooth[column + _TREND])
            if np.abs(smooth[column] - baseline) > wave_mv:
                return column
    return -1
