"""Judges the trace once a second, for the stages that report on it."""

from functools import partial
from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SETTLED_LAG
from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples, State, kernel, new_state
from heartwire.detectors.leads.lead import Lead, PerLead, as_first_lead
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.state import Stateful
from heartwire.detectors.waveform.features import (
    FEATURE_NAMES,
    FEATURES,
    LEVELS,
    RECENT_BEATS,
    SINCE_NORMAL_FEATURE,
    describe_trace,
)
from heartwire.detectors.weights import Weights

_LEAST_SIGNAL_S = 1.9
_QUIET_SHARE = 0.4
_BEATLESS_SHARE = 0.25
_SWING_MV = 0.9
_STILL_MV = 0.15
_CALM_ODDS = -3.0
_ALL_EVERY_S = 8  # So that each lead still learns its usual height.
_BAND_KURTOSIS = FEATURE_NAMES.index("last_half.band.kurtosis")
_KURTOSIS = FEATURE_NAMES.index("last_half.slow.kurtosis")
_PEAKED, _SINE_LIKE = 3.5, 2.2  # Separate QRS complexes have far more, and a sine has 1.5.


class LeadWaveform(Stateful):
    """Scores the last four seconds of one lead for noise, and for fibrillation or flutter.

    Attributes:
        noise_odds: The log-odds that noise is making the beats unreliable.
        vf_odds: The log-odds of fibrillation or flutter.
        is_still: Whether the trace is too small to be either: a quiet baseline.
        is_overloaded: Whether the baseline is sweeping with no beat on it, as when an amplifier
            recovers from a jolt.
        is_smooth: Whether the last two seconds lack the peaks of separate QRS complexes.
        inputs: What the odds were computed from. Training reads them.
    """

    stored = {"levels": "_levels", "beats": "_beats", "beat_count": "_beat_count"}

    def __init__(self, weights: Weights, lead: Lead) -> None:
        self.lead = lead
        self._noise_forest, self._vf_forest = weights.arrays["noise"], weights.arrays["vf"]
        self._levels = new_state(LEVELS)
        self._beats = np.zeros((RECENT_BEATS, 3))
        self._beat_values: Any = self._beats.ravel().data  # Far quicker to write to than the array.
        self._beat_count = 0
        self.is_still = self.is_overloaded = self.is_smooth = False
        self.noise_odds = self.vf_odds = 0.0
        self.height_mv = self.hum_mv = self.hiss_share = self.clipped_share = 0.0
        self.inputs = np.zeros(FEATURES, np.float32)

    def add_beat(self) -> None:
        beat, at, values = self.lead.beat, 3 * (self._beat_count % RECENT_BEATS), self._beat_values
        values[at], values[at + 1], values[at + 2] = (
            beat.position or 0.0,
            beat.likeness,
            beat.novelty,
        )
        self._beat_count += 1

    def judge(self, now_s: float) -> None:
        ecg = self.lead.ecg
        (
            self.noise_odds,
            self.vf_odds,
            self.is_still,
            self.is_overloaded,
            self.height_mv,
            self.hum_mv,
            self.hiss_share,
            self.clipped_share,
            self.is_smooth,
        ) = _judge(
            self._levels,
            self._beats,
            self._noise_forest,
            self._vf_forest,
            ecg.rows,
            int(ecg.position(now_s)) - ecg.first - SETTLED_LAG,
            ecg.first,
            self.inputs,
        )


class WaveformClassifier(Stage):
    """Judges the leads that have a say. While the main one is calm, the others can add nothing.

    Attributes:
        judged: Those that were judged this second: none, if there was too little signal.
        clearest: The least noisy of them, or of those last judged.
    """

    name, version = "waveform", 2
    needs = ("ecg", "labels")
    stored = {"leads": "_leads", "live_since_s": "_live_since_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._leads = PerLead(context.all_leads, partial(LeadWaveform, context.weights("waveform")))
        self._live_since_s: float | None = None
        self.judged: list[LeadWaveform] = []
        self.clearest = self._leads.voting[0]

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return as_first_lead(state, "levels", "beats", "beat_count")

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        for each in self._leads.all:
            if each.lead.is_followed:
                each.add_beat()

    def on_second(self, now_s: float) -> None:
        since_s = self._live_since_s
        judged: list[LeadWaveform] = []
        self.judged = judged
        if since_s is None or now_s - since_s < _LEAST_SIGNAL_S:
            return
        for each in self._leads.voting:
            if now_s - each.lead.live_s >= _LEAST_SIGNAL_S:
                each.judge(now_s)
                if not judged or each.noise_odds < self.clearest.noise_odds:
                    self.clearest = each
                judged.append(each)
                is_calm = each.noise_odds < _CALM_ODDS and each.vf_odds < _CALM_ODDS
                if is_calm and not each.is_still and now_s % _ALL_EVERY_S:
                    break

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live_since_s = None

    def on_signal_back(self, now_s: float) -> None:
        self._live_since_s = now_s


@kernel
def _judge(
    state: State,
    beats: Floats,
    noise_forest: Forest,
    vf_forest: Forest,
    rows: Samples,
    end: int,
    first: int,
    features: Samples,
) -> tuple[float, float, bool, bool, float, float, float, float, bool]:
    levels = state[0]
    describe_trace(levels, beats, rows, end, first, features)
    # The usual height is learnt from seconds that hold a familiar beat, and by small steps.
    if features[SINCE_NORMAL_FEATURE] < 1.8 * RATE_HZ:
        levels.usual_height = _follow(levels.usual_height, levels.height)
        levels.usual_band_height = _follow(levels.usual_band_height, levels.band_height)
    # The forests ignore gain, so it takes millivolts to tell the finest VF from no activity.
    is_small = levels.usual_height == 0 or levels.height < _QUIET_SHARE * levels.usual_height
    is_still = bool(is_small and levels.height < _STILL_MV)
    is_beatless = levels.band_height < _BEATLESS_SHARE * levels.usual_band_height
    is_overloaded = bool(is_beatless and levels.swing > max(_SWING_MV, 3 * levels.height))
    return (
        forest_score(noise_forest, features),
        -3.0 if is_still else forest_score(vf_forest, features),
        is_still,
        is_overloaded,
        levels.height,
        levels.hum,
        levels.hiss_share,
        levels.clipped_share,
        bool(features[_BAND_KURTOSIS] < _PEAKED or features[_KURTOSIS] < _SINE_LIKE),
    )


@kernel
def _follow(usual: float, value: float) -> float:
    return min(max(value, 0.85 * usual), 1.05 * usual) if usual > 0 else value
