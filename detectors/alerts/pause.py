"""The ``pause`` alert."""

from detectors.alerts.episode import Episodes
from detectors.reporter import Reporter
from detectors.stage import Stage

_DOUBLING_TOLERANCE = 0.2


class PauseAlert(Stage):
    """Raised when a live signal holds no beat for ``pause_s``; cleared by the next beat.

    Args:
        beat_delay_s: How late a beat can be reported, and so how long silence proves nothing.
        can_miss_beats: True without a waveform, where an interval of twice the last one may just
            as well be a beat that the device missed.
    """

    STATE = ("_episodes", "_last_beat_s", "_last_rr_s", "_live_since_s")

    def __init__(
        self, reporter: Reporter, pause_s: float, *, beat_delay_s: float, can_miss_beats: bool
    ) -> None:
        self._episodes = Episodes(reporter, "pause", "high")
        self._pause_s = pause_s
        self._beat_delay_s = beat_delay_s
        self._can_miss_beats = can_miss_beats
        self._last_beat_s: float | None = None
        self._last_rr_s: float | None = None
        self._live_since_s: float | None = None

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if rr_s is not None and rr_s >= self._pause_s and not self._may_be_missed_beat(rr_s):
            self._episodes.start(time_s - rr_s, f"no beat for {rr_s:.1f} s")
        if self._episodes.active:
            after = "" if rr_s is None else f" after {rr_s:.1f} s"
            self._episodes.finish(time_s, f"beats resumed{after}")
        self._last_beat_s, self._last_rr_s = time_s, rr_s

    def on_second(self, now_s: float) -> None:
        if self._can_miss_beats or self._last_beat_s is None or self._live_since_s is None:
            return
        onset_s = max(self._last_beat_s, self._live_since_s)
        silence_s = now_s - self._beat_delay_s - onset_s
        if silence_s >= self._pause_s:
            self._episodes.start(onset_s, f"no beat for over {silence_s:.1f} s")

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live_since_s = None

    def on_signal_back(self, now_s: float) -> None:
        self._live_since_s = now_s

    def on_end(self, now_s: float) -> None:
        self._episodes.finish(now_s, "the stream ended")

    def _may_be_missed_beat(self, rr_s: float) -> bool:
        return (
            self._can_miss_beats
            and self._last_rr_s is not None
            and abs(rr_s / (2 * self._last_rr_s) - 1) < _DOUBLING_TOLERANCE
        )
