"""The ``tachycardia`` and ``bradycardia`` alerts."""

import math
from collections import deque
from typing import Any, ClassVar, Literal, NamedTuple

from heartwire.detectors.context import Context
from heartwire.detectors.heart_rate import HeartRate
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.motion import Effort
from heartwire.detectors.stage import Stage

_CLEARING_S = 5
_HYSTERESIS_BPM = 5.0
_UPDATE_SHARE = 0.15
_GIVE_UP_S = 120.0
_PULSE_SETTLES_S = 6.0
_NOISE_LINGERS_S = 5.0
_BURSTS_JOIN_S = 30.0
_RESTING_S, _LOWEST_LIMIT_BPM = 30.0, 60.0


class Burst(NamedTuple):
    """A run of ``intervals`` so far beyond the limit that there is no waiting for the mean rate.

    Their rate passes ``share`` times the limit, and all but ``exceptions`` pass ``each_share``.
    """

    intervals: int
    share: float
    each_share: float = 1.0
    exceptions: int = 0


class _RateAlert(Stage):
    """Raised once the rate has stayed beyond a limit, or at once by a burst far beyond it; cleared
    once it has stayed well inside.

    A rate that is unknown, or was measured in noise, is no evidence either way. So neither a
    dropout nor a moving wearer splits an episode in two.
    """

    bursts: ClassVar[tuple[Burst, ...]]
    version = 2
    needs = ("heart_rate", "quality")
    stored = {
        "changed_s": "_changed_s",
        "held_s": "_held_s",
        "known_s": "_known_s",
        "told_bpm": "_told_bpm",
        "recent_s": "_recent_s",
        "in_burst": "_in_burst",
        "burst_s": "_burst_s",
    }

    def __init__(
        self, context: Context, side: Literal["above", "below"], limit_bpm: float, raising_s: float
    ) -> None:
        super().__init__(context)
        self._heart_rate: HeartRate = context.need("heart_rate")
        self._alerts = context.alerts
        self._episodes = context.episodes(self.name)
        self._limit_bpm, self._side, self._direction = limit_bpm, side, 1 if side == "above" else -1
        self._raising_s, self._circumstance = raising_s, ""
        self._changed_s = self._known_s = self._told_bpm = 0.0
        self._held_s = 0
        self._recent_s: deque[float] = deque(maxlen=max(each.intervals for each in self.bursts))
        self._in_burst = False
        self._burst_s = -math.inf  # When the last one began.

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 knew no bursts.

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        was_in_burst, self._in_burst = self._in_burst, False
        if rr_s is None:
            self._recent_s.clear()
            return
        self._recent_s.append(rr_s)
        if not (self._is_beyond(rr_s) and (burst_s := self._find_burst(time_s))):
            return
        self._in_burst, self._known_s, self._held_s = True, self.context.reporter.now_s, 0
        if not was_in_burst:
            self._burst_s = time_s
        if not self._episodes.active:
            bpm = round(60 * len(burst_s) / sum(burst_s), 1)
            self._episodes.start(time_s - sum(burst_s), *self._describe(bpm))

    def on_second(self, now_s: float) -> None:
        bpm, episodes = self._heart_rate.bpm, self._episodes
        if now_s - self._known_s > _GIVE_UP_S:
            self._held_s = 0
            episodes.finish(self._known_s, "the heart rate can no longer be measured")
        if bpm is None:
            return
        excess_bpm = self._direction * (bpm - self._limit_bpm)
        if episodes.active and not episodes.shown and excess_bpm <= 0:
            if not self._in_burst:
                episodes.finish(now_s, "")
            return
        if now_s - self._alerts.noisy_s < _NOISE_LINGERS_S:
            return
        self._known_s = now_s
        if not episodes.active:
            if excess_bpm <= 0:
                self._held_s = 0
            elif self._hold(now_s, self._most_intervals_agree()) > self._raising_s:
                self._held_s = 0
                episodes.start(self._changed_s, *self._describe(bpm))
        elif self._hold(now_s, excess_bpm <= -_HYSTERESIS_BPM) > _CLEARING_S:
            if now_s - self._burst_s >= _BURSTS_JOIN_S:
                self._held_s = 0
                reason = f"heart rate back to {bpm:.0f} bpm"
                episodes.finish(self._changed_s, reason, {"hr_bpm": bpm})
        elif not episodes.shown or self._direction * (bpm / self._told_bpm - 1) > _UPDATE_SHARE:
            episodes.update(now_s, *self._describe(bpm))

    def on_end(self, now_s: float) -> None:
        self._held_s = 0
        self._episodes.finish(now_s, "the stream ended")

    def _is_beyond(self, rr_s: float) -> bool:
        return self._direction * (60 / self._limit_bpm - rr_s) > 0

    def _find_burst(self, time_s: float) -> list[float]:
        """Return the latest intervals if they make a burst, or else none."""
        recent_s = list(self._recent_s)
        for count, share, each_share, exceptions in self.bursts:
            burst_s = recent_s[-count:]
            if (
                len(burst_s) == count
                and self._is_beyond(share * sum(burst_s) / count)
                and sum(not self._is_beyond(each_share * each) for each in burst_s) <= exceptions
                and self._doubted_s() < time_s - sum(burst_s)
            ):
                return burst_s
        return []

    def _doubted_s(self) -> float:
        """The last moment at which noise could have faked a burst."""
        return self._alerts.noisy_s

    def _most_intervals_agree(self) -> bool:
        """One pause can drag the mean rate under the limit, and is no bradycardia."""
        intervals_s = self._heart_rate.intervals_s
        return 5 * sum(map(self._is_beyond, intervals_s)) >= 2 * len(intervals_s)

    def _hold(self, now_s: float, condition: bool) -> int:
        """Return for how many seconds ``condition`` has held."""
        self._held_s = self._held_s + 1 if condition else 0
        if self._held_s == 1:
            self._changed_s = now_s
        return self._held_s

    def _describe(self, bpm: float) -> tuple[str, dict[str, float]]:
        self._told_bpm = bpm
        reason = f"heart rate {bpm:.0f} bpm, {self._side} the limit of {self._limit_bpm:g}"
        return reason + self._circumstance, {"hr_bpm": bpm}


class TachycardiaAlert(_RateAlert):
    """Where an accelerometer tells, the limit is lower at rest and higher in exercise."""

    name, raises = "tachycardia", alert_kinds("tachycardia")
    version = 3
    stored = {"effort": "_effort"}
    _effort: Effort = "unknown"
    bursts = (Burst(10, 1.25, exceptions=3), Burst(12, 7 / 6, exceptions=3))

    def __init__(self, context: Context) -> None:
        settings = context.settings
        super().__init__(context, "above", settings.tachycardia_bpm, settings.tachycardia_s)
        self._companions = context.companions
        self._heeds_motion = bool(settings.resting_margin_bpm or settings.exercise_margin_bpm)

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._set_limit(self._effort)

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 knew no bursts, and version 2 no motion.

    def on_second(self, now_s: float) -> None:
        if self._heeds_motion and (motion := self._companions.motion):
            self._set_limit(motion.effort_at(self.context.reporter.stamp(now_s)))
        super().on_second(now_s)

    def _set_limit(self, effort: Effort) -> None:
        settings, self._effort = self.context.settings, effort
        self._limit_bpm, self._raising_s = settings.tachycardia_bpm, settings.tachycardia_s
        self._circumstance = ""
        if effort == "rest" and settings.resting_margin_bpm:
            self._limit_bpm = max(self._limit_bpm - settings.resting_margin_bpm, _LOWEST_LIMIT_BPM)
            self._raising_s, self._circumstance = min(self._raising_s, _RESTING_S), " at rest"
        elif effort == "exercise" and settings.exercise_margin_bpm:
            self._limit_bpm += settings.exercise_margin_bpm
            self._circumstance = " in exercise"


class BradycardiaAlert(_RateAlert):
    name, raises = "bradycardia", alert_kinds("bradycardia")
    bursts = (Burst(2, 0.7, each_share=0.75), Burst(3, 0.85, each_share=0.85), Burst(4, 0.9))

    def __init__(self, context: Context) -> None:
        settings = context.settings
        super().__init__(context, "below", settings.bradycardia_bpm, settings.bradycardia_s)
        self._is_pulse = context.pulse_signal is not None

    def _doubted_s(self) -> float:
        # Noise adds beats sooner than it hides them, and a sudden slowing itself looks doubtful.
        # A pulse is different: the least disturbance hides one.
        return self._alerts.noisy_s + _PULSE_SETTLES_S if self._is_pulse else self._alerts.poor_s
