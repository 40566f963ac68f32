"""How far single pulses can be trusted, and the rate when they cannot."""

import math
from collections import deque
from typing import Literal

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SMOOTH
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Samples
from heartwire.detectors.motion import MOTION_HZ
from heartwire.detectors.pulse.wrist import WINDOW_POINTS, WristRate
from heartwire.detectors.stage import Stage

Verdict = Literal["clean", "doubtful", "none"]

TRACE_LAG_S = 0.28  # The resampler looks furthest ahead at the lowest rate.
_KEPT_PULSES = 96
_CLEAN_LIKENESS, _CLEAN_ODDS = 0.8, 1.5
_PACE = 0.2
_PLAIN_SHARE, _POOR_SHARE = 0.75, 0.5
_REMEMBERED_S = 60.0
_LONGEST_SILENCE_S = 4.0
_WARM_UP_S = 5.0
_STRIDE = RATE_HZ // MOTION_HZ


class PulseJudge(Stage):
    """A pulse is *clean* if it has the usual shape, and those before it mostly had too.

    Only an interval between two clean pulses counts, for the rate, HRV and AF alike. In hard
    movement there are no pulses at all, since the stride would pass for them, and nor are there
    once none has looked right for a minute.

    Attributes:
        pulses: The sender's time and the size of the latest clean ones.
        tracked_bpm: This second's rate from the spectrum, if single pulses cannot give it.
    """

    name = "pulse"
    needs = ("ppg",)
    stored = {
        "pulses": "pulses",
        "tracked_bpm": "tracked_bpm",
        "wrist": "_wrist",
        "share": "_share",
        "heard_s": "_heard_s",
        "right_s": "_right_s",
        "fair_s": "_fair_s",
        "live_s": "_live_s",
        "moving": "_is_moving",
        "exercising": "_is_exercising",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assert context.pulse_signal is not None
        self._signal = context.pulse_signal
        self.pulses: deque[list[float]] = deque(maxlen=_KEPT_PULSES)
        self.tracked_bpm: float | None = None
        self._wrist = WristRate()
        self._share = 0.35  # Of the recent pulses, those that looked right.
        self._heard_s = 0.0
        self._right_s = self._fair_s = -math.inf  # When last one looked right, and when most did.
        self._live_s: float | None = None
        self._is_moving = self._is_exercising = False

    def hear(self, time_s: float, size: float, likeness: float, odds: float) -> Verdict:
        """Take a pulse from the detector, and say what it is good for."""
        looks_right = likeness > _CLEAN_LIKENESS and odds > _CLEAN_ODDS
        self._share += _PACE * (looks_right - self._share)
        self._heard_s = time_s
        if self._is_exercising:
            return "none"
        if looks_right:
            self._right_s = time_s
        if self._share > _POOR_SHARE:
            self._fair_s = time_s
        if looks_right and self._share > _POOR_SHARE:
            self.pulses.append([self.context.reporter.stamp(time_s), size])
            return "clean"
        return "doubtful" if time_s - self._right_s < _REMEMBERED_S else "none"

    def judge(self, now_s: float) -> tuple[float, str] | None:
        """Return the log-odds that this second is poor and the likeliest cause, if it is known."""
        if self._live_s is None or now_s - self._live_s < _WARM_UP_S:
            return None
        if now_s - self._heard_s > _LONGEST_SILENCE_S:
            return 2.0, "no pulse shows"
        if self._is_exercising:
            return 2.0, "the wearer is moving"
        odds = 8 * (_POOR_SHARE - self._share)
        if self._is_moving:
            return max(odds, -0.5), "the wearer is moving"
        return odds, "the pulse wave is distorted"

    def on_second(self, now_s: float) -> None:
        motion, self.tracked_bpm = self.context.companions.motion, None
        if motion is None:
            return
        now_t = self.context.reporter.stamp(now_s)
        activity = motion.activity_at(now_t)
        self._is_moving = activity is not None and activity.is_moving
        self._is_exercising = activity is not None and activity.is_vigorous
        if self._live_s is None or now_s - self._live_s < WINDOW_POINTS / MOTION_HZ:
            return
        if (axes_g := motion.axes_before(now_t, WINDOW_POINTS)) is not None:
            bpm = self._wrist.follow(self.trace(now_s, WINDOW_POINTS), axes_g)
            # With no pulse to be had at rest, the sensor may well be off the skin.
            is_in_doubt = self._share < _PLAIN_SHARE and now_s - self._fair_s < _REMEMBERED_S
            if self._is_moving or is_in_doubt:
                self.tracked_bpm = bpm

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live_s = None

    def on_signal_back(self, now_s: float) -> None:
        self._live_s = self._heard_s = now_s

    def trace(self, now_s: float, points: int) -> Samples:
        """Return the signal at `MOTION_HZ`, up to `TRACE_LAG_S` before ``now_s``."""
        signal = self._signal
        end = int(signal.position(now_s - TRACE_LAG_S)) - signal.first
        samples = signal.rows[SMOOTH, end - points * _STRIDE : end]
        return np.asarray(samples.reshape(-1, _STRIDE).mean(axis=1))
