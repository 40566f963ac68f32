"""The ``tachycardia`` and ``bradycardia`` alerts."""

from typing import Literal

from heartwire.detectors.context import Context
from heartwire.detectors.heart_rate import HeartRate
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.quality import SignalQuality
from heartwire.detectors.stage import Stage

_HOLD_S = 5
_HYSTERESIS_BPM = 5.0
_UPDATE_SHARE = 0.15
_GIVE_UP_S = 120.0
_NOISE_LINGERS_S = 5.0


class _RateAlert(Stage):
    """Raised once the rate has stayed beyond a limit; cleared once it has stayed well inside.

    A rate that is unknown, or was measured in noise, is no evidence either way. So neither a
    dropout nor a moving wearer splits an episode in two.
    """

    needs = ("heart_rate", "quality")
    stored = {
        "changed_s": "_changed_s",
        "held_s": "_held_s",
        "known_s": "_known_s",
        "told_bpm": "_told_bpm",
    }

    def __init__(self, context: Context, limit_bpm: float, side: Literal["above", "below"]) -> None:
        super().__init__(context)
        self._heart_rate: HeartRate = context.need("heart_rate")
        self._quality: SignalQuality = context.need("quality")
        self._episodes = context.episodes(self.name)
        self._limit_bpm, self._side, self._direction = limit_bpm, side, 1 if side == "above" else -1
        self._changed_s = self._known_s = self._told_bpm = 0.0
        self._held_s = 0

    def on_second(self, now_s: float) -> None:
        bpm, episodes = self._heart_rate.bpm, self._episodes
        if now_s - self._known_s > _GIVE_UP_S:
            self._held_s = 0
            episodes.finish(self._known_s, "the heart rate can no longer be measured")
        if bpm is None or now_s - self._quality.noisy_s < _NOISE_LINGERS_S:
            return
        self._known_s = now_s
        excess_bpm = self._direction * (bpm - self._limit_bpm)
        if not episodes.active:
            if excess_bpm <= 0:
                self._held_s = 0
            elif self._has_held(now_s, self._most_intervals_agree()):
                episodes.start(self._changed_s, *self._describe(bpm))
        elif not episodes.shown and excess_bpm <= 0:
            episodes.finish(now_s, "")
        elif self._has_held(now_s, excess_bpm <= -_HYSTERESIS_BPM):
            episodes.finish(self._changed_s, f"heart rate back to {bpm:.0f} bpm", {"hr_bpm": bpm})
        elif not episodes.shown or self._direction * (bpm / self._told_bpm - 1) > _UPDATE_SHARE:
            episodes.update(now_s, *self._describe(bpm))

    def on_end(self, now_s: float) -> None:
        self._held_s = 0
        self._episodes.finish(now_s, "the stream ended")

    def _most_intervals_agree(self) -> bool:
        """One pause can drag the mean rate under the limit, and is no bradycardia."""
        intervals_s, limit_s = self._heart_rate.intervals_s, 60 / self._limit_bpm
        beyond = sum(self._direction * (limit_s - each) > 0 for each in intervals_s)
        return 5 * beyond >= 2 * len(intervals_s)

    def _has_held(self, now_s: float, condition: bool) -> bool:
        self._held_s = self._held_s + 1 if condition else 0
        if self._held_s == 1:
            self._changed_s = now_s
        if self._held_s <= _HOLD_S:
            return False
        self._held_s = 0
        return True

    def _describe(self, bpm: float) -> tuple[str, dict[str, float]]:
        self._told_bpm = bpm
        reason = f"heart rate {bpm:.0f} bpm, {self._side} the limit of {self._limit_bpm:g}"
        return reason, {"hr_bpm": bpm}


class TachycardiaAlert(_RateAlert):
    name, raises = "tachycardia", alert_kinds("tachycardia")

    def __init__(self, context: Context) -> None:
        super().__init__(context, context.settings.tachycardia_bpm, "above")


class BradycardiaAlert(_RateAlert):
    name, raises = "bradycardia", alert_kinds("bradycardia")

    def __init__(self, context: Context) -> None:
        super().__init__(context, context.settings.bradycardia_bpm, "below")
