"""Judges the trace once a second, for the stages that report on it."""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SETTLED_LAG
from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples, State, kernel, new_state
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.waveform.features import (
    FEATURES,
    LEVELS,
    RECENT_BEATS,
    SINCE_NORMAL_FEATURE,
    describe_trace,
)

_LEAST_SIGNAL_S = 1.9
_QUIET_SHARE = 0.4
_BEATLESS_SHARE = 0.25
_SWING_MV = 0.9
_STILL_MV = 0.15


class WaveformClassifier(Stage):
    """Scores the last four seconds for noise and for ventricular fibrillation or flutter.

    Attributes:
        judged: Whether there was enough signal this second. If not, the rest is stale.
        noise_odds: The log-odds that noise is making the beats unreliable.
        vf_odds: The log-odds of fibrillation or flutter.
        is_still: Whether the trace is too small to be either: a quiet baseline.
        is_overloaded: Whether the baseline is sweeping with no beat on it, as when an amplifier
            recovers from a jolt.
        inputs: What those two were computed from. Training reads them.
    """

    name = "waveform"
    needs = ("ecg", "labels")
    stored = {
        "levels": "_levels",
        "beats": "_beats",
        "beat_count": "_beat_count",
        "live_since_s": "_live_since_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._ecg, weights = context.ecg, context.weights("waveform")
        self._forests = weights.arrays["noise"], weights.arrays["vf"]
        self._levels = new_state(LEVELS)
        self._beats = np.zeros((RECENT_BEATS, 3))
        self._beat_count = 0
        self._live_since_s: float | None = None
        self.judged = self.is_still = self.is_overloaded = False
        self.noise_odds = self.vf_odds = 0.0
        self.height_mv = self.hum_mv = self.hiss_share = self.clipped_share = 0.0
        self.inputs = np.zeros(FEATURES, np.float32)

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self._beats[self._beat_count % RECENT_BEATS] = beat.position, beat.likeness, beat.novelty
        self._beat_count += 1

    def on_second(self, now_s: float) -> None:
        since_s, ecg = self._live_since_s, self._ecg
        self.judged = since_s is not None and now_s - since_s >= _LEAST_SIGNAL_S
        if self.judged:
            (
                self.noise_odds,
                self.vf_odds,
                self.is_still,
                self.is_overloaded,
                self.height_mv,
                self.hum_mv,
                self.hiss_share,
                self.clipped_share,
            ) = _judge(
                self._levels,
                self._beats,
                *self._forests,
                ecg.rows,
                self._column(now_s) - SETTLED_LAG,
                ecg.first,
                self.inputs,
            )

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live_since_s = None

    def on_signal_back(self, now_s: float) -> None:
        self._live_since_s = now_s

    def _column(self, time_s: float) -> int:
        return int(self._ecg.position(time_s)) - self._ecg.first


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
) -> tuple[float, float, bool, bool, float, float, float, float]:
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
    )


@kernel
def _follow(usual: float, value: float) -> float:
    return min(max(value, 0.85 * usual), 1.05 * usual) if usual > 0 else value
