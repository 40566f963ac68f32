"""The ``tachycardia`` and ``bradycardia`` alerts."""

from typing import Literal

from detectors.alerts.episode import Episodes
from detectors.heart_rate import HeartRate
from detectors.reporter import Reporter
from detectors.stage import Stage

_HOLD_S = 5.0
_HYSTERESIS_BPM = 5.0
_GIVE_UP_S = 30.0


class RateAlert(Stage):
    """Raised once the rate has stayed beyond a limit; cleared once it has stayed well inside.

    An unknown rate is no evidence either way, so a dropout does not split an episode in two.
    """

    STATE = ("_episodes", "_changed_s", "_held_s", "_known_s")

    def __init__(
        self,
        reporter: Reporter,
        heart_rate: HeartRate,
        kind: Literal["tachycardia", "bradycardia"],
        limit_bpm: float,
    ) -> None:
        self._episodes = Episodes(reporter, kind, "medium")
        self._heart_rate = heart_rate
        self._limit_bpm = limit_bpm
        self._direction, self._side = (1, "above") if kind == "tachycardia" else (-1, "below")
        self._changed_s = 0.0
        self._held_s = 0
        self._known_s = 0.0

    def on_second(self, now_s: float) -> None:
        bpm, episodes = self._heart_rate.bpm, self._episodes
        if now_s - self._known_s > _GIVE_UP_S:
            self._held_s = 0
            episodes.finish(self._known_s, "the heart rate can no longer be measured")
        if bpm is None:
            return
        self._known_s = now_s
        excess_bpm = self._direction * (bpm - self._limit_bpm)
        if not (excess_bpm <= -_HYSTERESIS_BPM if episodes.active else excess_bpm > 0):
            self._held_s = 0
            return
        if self._held_s == 0:
            self._changed_s = now_s
        self._held_s += 1
        if self._held_s > _HOLD_S:
            self._held_s = 0
            if episodes.active:
                episodes.finish(self._changed_s, f"heart rate back to {bpm:.0f} bpm")
            else:
                limit = f"{self._side} the limit of {self._limit_bpm:g}"
                episodes.start(self._changed_s, f"heart rate {bpm:.0f} bpm, {limit}")

    def on_end(self, now_s: float) -> None:
        self._held_s = 0
        self._episodes.finish(now_s, "the stream ended")
