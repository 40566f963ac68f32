"""The stage that weighs what the beat labels and the waveform stage only suspect."""

from collections import deque

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SETTLED_LAG, SMOOTH
from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples, State, kernel, new_state
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.ventricular import features
from heartwire.detectors.ventricular.features import RUN, describe_stretch, learn_usual
from heartwire.detectors.waveform.classifier import WaveformClassifier
from heartwire.detectors.waveform.features import FEATURE_NAMES as WAVEFORM_NAMES

UNLIKELY_VF, _NO_VF = -3.0, -8.0
_FLUTTER_BPM = 190.0
_BAND_KURTOSIS = WAVEFORM_NAMES.index("last_half.band.kurtosis")
_KURTOSIS = WAVEFORM_NAMES.index("last_half.slow.kurtosis")
_PEAKED, _SINE_LIKE = 3.5, 2.2  # Separate QRS complexes have far more, and a sine has 1.5.
_VF_LEAN = 1.0  # The review is taught mostly on look-alikes, and so is slow to believe.
_SLOWEST_RUN_S = (RUN - 1) * 60 / 85
_SUSPECT_CHANCES = 1.0
_AFTER_BEAT = RATE_HZ // 4
_OLDEST_END = 4 * RATE_HZ
_LEARN_EVERY_S = 3.0
_GLANCE_PACE = 0.25


class VentricularReview(Stage):
    """Scores a suspect beat or second for ventricular tachycardia, and a second for VF.

    Most of any recording is not suspect, and costs next to nothing. The attributes speak of the
    beat or second that the stage has just heard.

    Attributes:
        vt_odds: The log-odds that a ventricular run above 100 bpm ends at ``end_s``. None if the
            stretch was not suspect.
        bpm: The rate of that run.
        vf_odds: The log-odds of fibrillation or flutter: the mean of its own and the waveform's.
        inputs: What the odds were computed from. Training reads them.
    """

    name = "ventricular"
    needs = ("ecg", "labels", "waveform")
    stored = {
        "usual": "_usual",
        "beats": "_beats",
        "glance": "_glance",
        "judged": "_judged",
        "shapeless": "_shapeless",
        "learnt_s": "_learnt_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ecg, weights = context.ecg, context.weights("ventricular")
        self._forests = weights.arrays["vt"], weights.arrays["vf"]
        self._waveform: WaveformClassifier = context.need("waveform")
        self._usual = new_state(features.USUAL)
        # The fields of `features.BEAT`, the newest first.
        self._beats = deque([[0.0] * len(features.BEAT.names or ())] * (RUN + 1), RUN + 1)
        self._glance = [0.0] * len(features.GLANCE_NAMES)
        self._judged = self._shapeless = False
        self._learnt_s = 0.0
        self.vt_odds: float | None = None
        self.vf_odds = self.bpm = self.end_s = 0.0
        self.inputs = np.zeros(features.FEATURES, np.float32)

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        beats, position, self.vt_odds = self._beats, beat.position or 0.0, None
        beats.appendleft([position, beat.v_chance, beat.likeness, beat.novelty, beat.p_wave or 0.0])
        if not self._judged:
            return
        if self._shapeless or self._may_be_a_run():
            self._review(int(position) + _AFTER_BEAT)
        elif beat.time_s - self._learnt_s > _LEARN_EVERY_S and beat.likeness > 0.9 and beat.rr_s:
            self._learnt_s, ecg = beat.time_s, self._ecg
            if self._now() - position < _OLDEST_END:
                _learn(self._usual, ecg.rows, round(position) - ecg.first, beat.rr_s, self.inputs)

    def on_second(self, now_s: float) -> None:
        waveform, self.vt_odds = self._waveform, None
        self._judged, self.vf_odds = waveform.judged, waveform.vf_odds
        if not self._judged:
            self.vf_odds = 0.0
            return
        vf, noise, earlier_vf, earlier_noise, *_ = self._glance
        self._glance = [
            waveform.vf_odds,
            waveform.noise_odds,
            earlier_vf + _GLANCE_PACE * (vf - earlier_vf),
            earlier_noise + _GLANCE_PACE * (noise - earlier_noise),
            waveform.hiss_share,
            waveform.clipped_share,
        ]
        may_be_vf = waveform.vf_odds > UNLIKELY_VF
        inputs = waveform.inputs
        is_smooth = inputs.item(_BAND_KURTOSIS) < _PEAKED or inputs.item(_KURTOSIS) < _SINE_LIKE
        self._shapeless = may_be_vf or (is_smooth and not waveform.is_still)
        if self._shapeless:
            vf_odds = self._review(self._now())
            if may_be_vf:
                self.vf_odds = (self.vf_odds + vf_odds) / 2 + _VF_LEAN

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._judged = False

    def _may_be_a_run(self) -> bool:
        beats = self._beats
        if beats[0][0] - beats[RUN - 1][0] > _SLOWEST_RUN_S * RATE_HZ:
            return False
        return sum(beats[i][1] for i in range(RUN)) > _SUSPECT_CHANCES

    def _now(self) -> int:
        return int(self._ecg.position(self.context.reporter.now_s)) - SETTLED_LAG

    def _review(self, end: int) -> float:
        """Judge the stretch before the sample ``end``, and return its log-odds of VF."""
        ecg, now = self._ecg, self._now()
        end = min(max(end, now - _OLDEST_END), now)
        self.end_s = self.context.reporter.now_s - (now + SETTLED_LAG - end) / RATE_HZ
        self.vt_odds, vf_odds, self.bpm = _score(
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
        return vf_odds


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
