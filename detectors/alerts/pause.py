"""The ``pause`` and ``asystole`` alerts: a live signal with no beat in it."""

from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.qrs.detector import MAX_DELAY_S
from heartwire.detectors.quality import SignalQuality
from heartwire.detectors.stage import Stage
from heartwire.detectors.waveform.classifier import WaveformClassifier

_DOUBLING_TOLERANCE = 0.2
_BEATS_TO_RECOVER = 4


class PauseAlert(Stage):
    """Raises ``pause`` and then ``asystole`` as a silence grows.

    Silence on an RR stream proves nothing until an interval ends it, and one of twice the last may
    just as well be a beat that the device missed.
    """

    name = "pause"
    needs, uses = ("quality",), ("waveform",)
    raises = alert_kinds("asystole", "pause")
    stored = {
        "last_beat_s": "_last_beat_s",
        "last_rr_s": "_last_rr_s",
        "live_since_s": "_live_since_s",
        "recovery_s": "_recovery_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = context.settings
        self._quality: SignalQuality = context.need("quality")
        self._waveform: WaveformClassifier | None = context.need("waveform")
        self._pause, self._asystole = context.episodes("pause"), context.episodes("asystole")
        self._last_beat_s = 0.0
        self._last_rr_s: float | None = None
        self._live_since_s: float | None = None
        self._recovery_s: list[float] = []

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if (
            rr_s is not None
            and rr_s >= self._settings.pause_s
            and self._is_true_pause(time_s, rr_s)
        ):
            self._pause.start(time_s - rr_s, f"no beat for {rr_s:.1f} s", _duration(rr_s))
        if self._pause.active:
            silence_s = time_s - self._last_beat_s
            self._pause.finish(
                time_s, f"beats resumed after {silence_s:.1f} s", _duration(silence_s)
            )
        if self._asystole.active:
            # A few escape beats are no recovery, and must not split the episode.
            is_prompt = rr_s is not None and rr_s < self._settings.pause_s
            self._recovery_s = [*self._recovery_s, time_s] if is_prompt else [time_s]
            if len(self._recovery_s) >= _BEATS_TO_RECOVER:
                self._asystole.finish(self._recovery_s[0], "beats resumed")
        self._last_beat_s, self._last_rr_s = time_s, rr_s

    def on_second(self, now_s: float) -> None:
        waveform, settings = self._waveform, self._settings
        if waveform is None or self._live_since_s is None or not waveform.judged:
            return
        if (
            waveform.vf_odds > 0 or waveform.is_overloaded
        ):  # Either explains the lack of beats so far.
            self._live_since_s = max(self._live_since_s, now_s - 1)
        onset_s = max(self._last_beat_s, self._live_since_s)
        silence_s = now_s - onset_s
        if silence_s < min(settings.pause_s, settings.asystole_s):
            return
        if not waveform.is_quiet_since(onset_s, now_s):
            # The detector may still be in doubt about a peak, or noise may be hiding the beats.
            silence_s -= MAX_DELAY_S
            if self._quality.noisy_s > onset_s:
                return
        reason = f"no beat for {silence_s:.1f} s on a live signal"
        if silence_s >= settings.asystole_s:
            self._recovery_s = []
            self._asystole.start(onset_s, reason, _duration(silence_s))
        if silence_s >= settings.pause_s:
            self._pause.start(onset_s, reason, _duration(silence_s))

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live_since_s = None

    def on_signal_back(self, now_s: float) -> None:
        self._live_since_s = now_s

    def on_end(self, now_s: float) -> None:
        for alert in (self._pause, self._asystole):
            alert.finish(now_s, "the stream ended")

    def _is_true_pause(self, time_s: float, rr_s: float) -> bool:
        if self._waveform is not None:
            return self._live_since_s is not None and self._live_since_s <= time_s - rr_s
        return (
            self._last_rr_s is None or abs(rr_s / (2 * self._last_rr_s) - 1) >= _DOUBLING_TOLERANCE
        )


def _duration(seconds: float) -> dict[str, float]:
    return {"duration_s": round(seconds, 1)}
