"""The ``pause`` and ``asystole`` alerts: a live signal with no beat in it."""

from typing import Any

from heartwire.detectors.contact import Contact
from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.quality import SignalQuality
from heartwire.detectors.silence import Silence
from heartwire.detectors.stage import Stage

_DOUBLING_TOLERANCE = 0.2
_BEATS_TO_RECOVER = 4


class PauseAlert(Stage):
    """Raises ``pause`` and then ``asystole`` as a silence grows.

    Silence on an RR stream proves nothing until an interval ends it, and one of twice the last may
    just as well be a beat that the device missed.
    """

    name, version = "pause", 2
    needs, uses = ("quality",), ("silence", "contact")
    raises = alert_kinds("asystole", "pause")
    stored = {
        "last_beat_s": "_last_beat_s",
        "last_rr_s": "_last_rr_s",
        "recovery_s": "_recovery_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = context.settings
        self._quality: SignalQuality = context.need("quality")
        self._silence: Silence | None = context.need("silence")
        self._contact: Contact | None = context.need("contact")
        self._pause, self._asystole = context.episodes("pause"), context.episodes("asystole")
        self._last_beat_s = 0.0
        self._last_rr_s: float | None = None
        self._recovery_s: list[float] = []

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        del state["live_since_s"]  # Version 1 timed the silence itself.
        return state

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        silence, pause_s = self._silence, self._settings.pause_s
        if silence is None:
            if rr_s is not None and rr_s >= pause_s and not self._may_be_a_missed_beat(rr_s):
                self._pause.start(time_s - rr_s, f"no beat for {rr_s:.1f} s", _duration(rr_s))
        elif silence.is_faint:
            return
        elif silence.duration_s:
            self._raise(time_s, silence.duration_s, "")
        silence_s = time_s - self._last_beat_s
        if self._pause.active:
            self._pause.finish(
                time_s, f"beats resumed after {silence_s:.1f} s", _duration(silence_s)
            )
        if self._asystole.active:
            # A few escape beats are no recovery, and must not split the episode.
            is_prompt = rr_s is not None and silence_s < pause_s
            self._recovery_s = [*self._recovery_s, time_s] if is_prompt else [time_s]
            if len(self._recovery_s) >= _BEATS_TO_RECOVER:
                self._asystole.finish(self._recovery_s[0], "beats resumed")
        self._last_beat_s, self._last_rr_s = time_s, rr_s

    def on_second(self, now_s: float) -> None:
        silence, asystole_s = self._silence, self._settings.asystole_s
        if silence is None:
            return
        if silence.duration_s:
            self._raise(now_s, silence.duration_s, " on a live signal")
        # Waves that are neither beats nor noise may be those of the atria, or of resuscitation.
        if silence.beatless_s >= 2 * asystole_s and now_s - self._quality.noisy_s >= asystole_s:
            self._raise(now_s, silence.beatless_s, " among other waves")

    def on_end(self, now_s: float) -> None:
        for alert in (self._pause, self._asystole):
            alert.finish(now_s, "the stream ended")

    def _raise(self, end_s: float, silence_s: float, remark: str) -> None:
        if self._contact and not self._contact.had_rhythm:
            return
        onset_s, reason = end_s - silence_s, f"no beat for {silence_s:.1f} s{remark}"
        if silence_s >= self._settings.asystole_s:
            self._recovery_s = []
            self._asystole.start(onset_s, reason, _duration(silence_s))
        if silence_s >= self._settings.pause_s:
            self._pause.start(onset_s, reason, _duration(silence_s))

    def _may_be_a_missed_beat(self, rr_s: float) -> bool:
        last_s = self._last_rr_s
        return last_s is not None and abs(rr_s / (2 * last_s) - 1) < _DOUBLING_TOLERANCE


def _duration(seconds: float) -> dict[str, float]:
    return {"duration_s": round(seconds, 1)}
