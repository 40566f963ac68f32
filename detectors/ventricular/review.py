"""The stage that weighs what the beat labels and the waveform stage only suspect."""

from collections import deque
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SETTLED_LAG, SMOOTH
from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples, State, kernel, new_state
from heartwire.detectors.leads.lead import Lead, PerLead, as_first_lead
from heartwire.detectors.pulse.check import PulseCheck
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.state import Stateful
from heartwire.detectors.ventricular import features
from heartwire.detectors.ventricular.features import RUN, describe_stretch, learn_usual
from heartwire.detectors.waveform.classifier import LeadWaveform, WaveformClassifier
from heartwire.detectors.weights import Weights

UNLIKELY_VF, _NO_VF = -3.0, -8.0
_FLUTTER_BPM = 190.0
_VF_LEAN = 1.0  # The review is taught mostly on look-alikes, and so is slow to believe.
_SLOWEST_RUN_S = (RUN - 1) * 60 / 85
_SUSPECT_CHANCES = 1.0
_AFTER_BEAT = RATE_HZ // 4
_OLDEST_END = 4 * RATE_HZ
_LEARN_EVERY_S = 3.0
_GLANCE_PACE = 0.25


class Verdict(NamedTuple):
    vt_odds: float
    vf_odds: float
    bpm: float


class LeadReview(Stateful):
    """Scores a stretch of one lead.

    Attributes:
        is_judged: Whether the waveform stage's last word on this lead still holds.
        is_shapeless: Whether it then had no clear QRS complexes.
        inputs: What the last odds were computed from. Training reads them.
    """

    stored = {
        "usual": "_usual",
        "beats": "_beats",
        "glance": "_glance",
        "judged": "is_judged",
        "shapeless": "is_shapeless",
        "learnt_s": "_learnt_s",
    }

    def __init__(self, weights: Weights, lead: Lead) -> None:
        self.lead = lead
        self._forests = weights.arrays["vt"], weights.arrays["vf"]
        self._usual = new_state(features.USUAL)
        # The fields of `features.BEAT`, the newest first.
        self._beats = deque([[0.0] * len(features.BEAT.names or ())] * (RUN + 1), RUN + 1)
        self._glance = [0.0] * len(features.GLANCE_NAMES)
        self.is_judged = self.is_shapeless = False
        self._learnt_s = 0.0
        self.inputs = np.zeros(features.FEATURES, np.float32)

    def add_beat(self) -> None:
        beat = self.lead.beat
        self._beats.appendleft(
            [beat.position or 0.0, beat.v_chance, beat.likeness, beat.novelty, beat.p_wave or 0.0]
        )

    def may_be_a_run(self) -> bool:
        beats = self._beats
        if beats[0][0] - beats[RUN - 1][0] > _SLOWEST_RUN_S * RATE_HZ:
            return False
        chances = 0.0
        for i in range(RUN):
            chances += beats[i][1]
        return chances > _SUSPECT_CHANCES

    def learn_beat(self, now_s: float) -> None:
        """Now and then, take the last beat for the usual one."""
        beat, ecg = self.lead.beat, self.lead.ecg
        if self.lead.noise.holds:
            return
        if beat.time_s - self._learnt_s > _LEARN_EVERY_S and beat.likeness > 0.9 and beat.rr_s:
            self._learnt_s, position = beat.time_s, beat.position or 0.0
            if int(ecg.position(now_s)) - SETTLED_LAG - position < _OLDEST_END:
                _learn(self._usual, ecg.rows, round(position) - ecg.first, beat.rr_s, self.inputs)

    def forget_usual(self) -> None:
        self._usual = new_state(features.USUAL)

    def glance_at(self, waveform: LeadWaveform) -> None:
        vf, noise, earlier_vf, earlier_noise, _, _ = self._glance
        self._glance = [
            waveform.vf_odds,
            waveform.noise_odds,
            earlier_vf + _GLANCE_PACE * (vf - earlier_vf),
            earlier_noise + _GLANCE_PACE * (noise - earlier_noise),
            waveform.hiss_share,
            waveform.clipped_share,
        ]
        is_smooth = waveform.is_smooth
        self.is_shapeless = waveform.vf_odds > UNLIKELY_VF or (is_smooth and not waveform.is_still)
        self.is_judged = True

    def score(self, end: int) -> Verdict:
        """Judge the stretch before the sample ``end``."""
        ecg = self.lead.ecg
        return Verdict(
            *_score(
                self._usual,
                np.array(self._beats).view(features.BEAT).ravel(),
                np.array(self._glance),
                *self._forests,
                ecg.rows,
                end - ecg.first,
                ecg.first,
                features.FOURIER,
                np.empty(features.SCRATCH_SHAPE, np.float32),
                self.inputs,
            )
        )


class VentricularReview(Stage):
    """Scores a suspect beat or second for ventricular tachycardia, and a second for VF.

    Most of any recording is not suspect, and costs next to nothing. What one lead suspects, all
    that have a say are asked about. The attributes speak of the beat or second just heard.

    Attributes:
        vt_odds: The log-odds that a ventricular run above 100 bpm ends at ``end_s``. None if the
            stretch was not suspect.
        bpm: The rate of that run.
        lead_count: How many leads were asked about it.
        vf_odds: The log-odds of fibrillation or flutter: the mean of its own and the waveform's.
    """

    name, version = "ventricular", 2
    needs = ("ecg", "labels", "waveform", "pulse_check")
    stored = {"leads": "_leads"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._leads = PerLead(
            context.all_leads, partial(LeadReview, context.weights("ventricular"))
        )
        self._waveform: WaveformClassifier = context.need("waveform")
        self._pulse: PulseCheck = context.need("pulse_check")
        self.vt_odds: float | None = None
        self.vf_odds = self.bpm = self.end_s = 0.0
        self.lead_count = 0

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return as_first_lead(state, *state)

    @property
    def inputs(self) -> Samples:
        return self._leads.voting[0].inputs

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self.vt_odds, judged, is_suspect = None, [], False
        for each in self._leads.all:
            if each.lead.is_followed:
                each.add_beat()
        for each in self._leads.voting:
            if each.is_judged:
                judged.append(each)
                is_suspect = is_suspect or each.is_shapeless or each.may_be_a_run()
        if is_suspect:
            self._review(judged, int(beat.position or 0.0) + _AFTER_BEAT)
        else:
            for each in judged:
                each.learn_beat(self.context.reporter.now_s)

    def on_second(self, now_s: float) -> None:
        waveforms, leads, self.vt_odds = self._waveform.judged, self._leads, None
        for each in leads.all:
            if each.lead.noise.has_misled:
                each.forget_usual()
            if waveforms:
                each.is_shapeless = False
            if not waveforms or each not in leads.voting:
                each.is_judged = False
        is_suspect, odds = False, 0.0
        for waveform in waveforms:
            (each := leads.of(waveform.lead)).glance_at(waveform)
            is_suspect |= each.is_shapeless
            odds += waveform.vf_odds
        if is_suspect:
            odds = self._review_second(waveforms)
        self.vf_odds = odds / len(waveforms) if waveforms else 0.0
        if self.vf_odds > UNLIKELY_VF and waveforms:
            self.vf_odds += self._pulse.vf_odds(self.vf_odds)

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        for each in self._leads.all:
            each.is_judged = False

    def _review_second(self, waveforms: list[LeadWaveform]) -> float:
        """Return the sum of these leads' log-odds of VF, after a closer look."""
        odds = {waveform.lead: waveform.vf_odds for waveform in waveforms}
        judged = [each for each in self._leads.voting if each.is_judged]
        for each, verdict in zip(judged, self._review(judged, None), strict=True):
            if odds.get(each.lead, UNLIKELY_VF) > UNLIKELY_VF:
                odds[each.lead] = (odds[each.lead] + verdict.vf_odds) / 2 + _VF_LEAN
        return sum(odds.values())

    def _review(self, leads: list[LeadReview], end: int | None) -> list[Verdict]:
        """Judge the stretch before the sample ``end``, or else before now."""
        now_s = self.context.reporter.now_s
        now = int(leads[0].lead.ecg.position(now_s)) - SETTLED_LAG
        end = now if end is None else min(max(end, now - _OLDEST_END), now)
        self.end_s = now_s - (now + SETTLED_LAG - end) / RATE_HZ
        verdicts, self.lead_count = [each.score(end) for each in leads], len(leads)
        odds, self.bpm = _pool([each.vt_odds for each in verdicts]), max(verdicts).bpm
        self.vt_odds = odds + self._pulse.vt_odds(odds, self.bpm, self.end_s)
        return verdicts


def _pool(odds: list[float]) -> float:
    return odds[0] if len(odds) == 1 else sum(odds) / len(odds)


@kernel
def _learn(usual: State, rows: Samples, column: int, rr_s: float, spare: Samples) -> None:
    learn_usual(usual[0], rows[SMOOTH], column, rr_s, spare)


@kernel
def _score(
    usual: State,
    beats: State,
    glance: Floats,
    vt_forest: Forest,
    vf_forest: Forest,
    rows: Samples,
    end: int,
    first: int,
    fourier: Samples,
    scratch: Samples,
    inputs: Samples,
) -> tuple[float, float, float]:
    bpm, is_steady = describe_stretch(
        usual[0], beats, glance, rows[SMOOTH], end, first, fourier, scratch, inputs
    )
    # However smooth, like beats that keep time are no fibrillation, and at this rate no flutter.
    is_organised = is_steady and bpm < _FLUTTER_BPM
    vf_odds = _NO_VF if is_organised else forest_score(vf_forest, inputs)
    return forest_score(vt_forest, inputs), vf_odds, bpm
