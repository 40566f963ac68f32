"""Whether the signal can be trusted: ``quality`` events, ``poor_signal`` and ``signal_lost``."""

from heartwire.detectors.context import Context
from heartwire.detectors.events import QualityState
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.stage import NO_CONTACT, Stage
from heartwire.detectors.waveform.classifier import WaveformClassifier

_WORD_OF_A_STRAP_S = 3.0  # It takes about this long to say that it is off the skin.
_BACK_S = 3.0
_GOOD_AGAIN_S = 10.0

# A single doubtful second already holds alerts back. The state needs this much added-up evidence.
_SUSPECT_ODDS = -1.0
_EVIDENCE = 3.0
_CLIPPED_SHARE = 0.15
_CLEAR_VF_ODDS = 2.0
_HUM_SHARE = 0.5
_HISS_SHARE = 0.04


class SignalQuality(Stage):
    """Reports ``warming_up``, ``good``, ``poor`` and ``lost``, on change.

    An RR stream can be lost, but has no trace to be poor.

    Attributes:
        state: None before any signal.
        gates_alerts: Whether noise holds alerts back. Scoring turns it off to show its worth.
    """

    name = "quality"
    uses = ("waveform",)
    raises = alert_kinds("signal_lost", "poor_signal")
    stored = {
        "state": "state",
        "reason": "_reason",
        "since_s": "_since_s",
        "lost_s": "_lost_s",
        "back_s": "_back_s",
        "evidence": "_evidence",
        "poor_s": "_poor_for_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._waveform: WaveformClassifier | None = context.need("waveform")
        self._lost_alert = context.episodes("signal_lost")
        self._poor_alert = context.episodes("poor_signal")
        self.gates_alerts = True
        self.state: QualityState | None = None
        self._reason = ""
        self._since_s = 0.0
        self._lost_s: float | None = None  # Kept until the signal has been back for a while.
        self._back_s = 0.0
        self._evidence = 0.0
        self._poor_for_s = 0

    @property
    def noisy_s(self) -> float:
        """The last moment at which the signal looked at all noisy."""
        return self.context.alerts.noisy_s

    @property
    def poor_s(self) -> float:
        """The last moment at which it was also reported as ``poor``."""
        return self.context.alerts.poor_s

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if self.state == "warming_up" and rr_s is not None and not self._evidence:
            self._change(time_s, "good", "beats are being found")

    def on_second(self, now_s: float) -> None:
        if self.state == "lost":
            self._raise_if_long_lost(now_s)
            return
        if self._lost_s is not None and now_s - self._back_s >= _BACK_S:
            self._lost_alert.finish(self._back_s, "the signal is back")
            self._lost_s = None
        if self._waveform and self._waveform.judged:
            self._weigh(now_s, *_judge(self._waveform))

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._change(since_s, "lost", reason)
        if self._lost_s is None:  # Contact that comes and goes adds up to one loss.
            self._lost_s = since_s
        if self._waveform is None and reason == NO_CONTACT:
            self.note_no_contact(_WORD_OF_A_STRAP_S)

    def note_no_contact(self, for_s: float) -> None:
        """Time the loss of an RR stream by its sender's stamps, since no second will pass."""
        is_long = for_s >= self.context.settings.signal_lost_s
        if is_long and self.state == "lost" and self._lost_s is not None:
            self._lost_alert.start(self._lost_s, NO_CONTACT)

    def on_signal_back(self, now_s: float) -> None:
        self._raise_if_long_lost(now_s)
        self._back_s, self._evidence = now_s, 0.0
        self._change(now_s, "warming_up", "waiting for beats")

    def on_end(self, now_s: float) -> None:
        self._lost_s = None
        for alert in (self._lost_alert, self._poor_alert):
            alert.finish(now_s, "the stream ended")

    def _raise_if_long_lost(self, now_s: float) -> None:
        if self._lost_s is not None and now_s - self._lost_s >= self.context.settings.signal_lost_s:
            self._lost_alert.start(
                self._lost_s, f"{self._reason}, for {now_s - self._lost_s:.0f} s"
            )

    def _weigh(self, now_s: float, odds: float, cause: str) -> None:
        self._evidence = min(max(self._evidence + min(max(odds, -1.5), 2.0), 0.0), 2 * _EVIDENCE)
        if self._evidence >= _EVIDENCE and odds > 0:
            self._change(now_s, "poor", cause)
        elif self.state == "poor" and not self._evidence:
            self._change(now_s, "good", "the trace is clean again")
        if odds > _SUSPECT_ODDS and self.gates_alerts:
            self.context.alerts.noisy_s = now_s
            if self.state == "poor":
                self.context.alerts.poor_s = now_s

        if self.state == "poor":
            self._poor_for_s += 1
            if self._poor_for_s >= self.context.settings.poor_signal_s:
                reason = f"{self._reason} for {self._poor_for_s} s; rhythm alerts are held back"
                self._poor_alert.start(now_s - self._poor_for_s, reason)
        elif self._poor_for_s and now_s - self._since_s >= _GOOD_AGAIN_S:
            self._poor_for_s = 0
            self._poor_alert.finish(self._since_s, "the trace is clean again")

    def _change(self, time_s: float, state: QualityState, reason: str) -> None:
        if state != self.state:
            self.state, self._reason, self._since_s = state, reason, time_s
            self.context.reporter.quality(time_s, state, reason)


def _judge(waveform: WaveformClassifier) -> tuple[float, str]:
    """Return the log-odds that this second is poor, and the likeliest cause."""
    if waveform.is_overloaded:
        return 2.0, "the baseline is swinging"
    is_clipped = waveform.clipped_share > _CLIPPED_SHARE
    if waveform.vf_odds > (_CLEAR_VF_ODDS if is_clipped else 0) or waveform.is_still:
        return -2.0, ""  # Fibrillation and asystole both look like noise, and are not.
    if is_clipped:
        return 2.0, "the signal is clipped"
    if waveform.hum_share > _HUM_SHARE:
        return 2.0, "mains hum"
    return waveform.noise_odds, "muscle noise" if waveform.hiss_share > _HISS_SHARE else "motion"
