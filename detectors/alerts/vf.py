"""The ``vf`` alert: ventricular fibrillation or flutter, from the waveform."""

from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.stage import Stage
from heartwire.detectors.ventricular.review import VentricularReview
from heartwire.detectors.waveform.classifier import WaveformClassifier

_LARGEST_ODDS = 3.0
_TO_RAISE = 7.0
_TO_CLEAR = 18.0
_ONSET_LAG_S = 2.0  # A change shows once it fills about half the window.


class VfAlert(Stage):
    """Adds up each second's log-odds until they prove a change (Page, Biometrika 41, 1954).

    A lost signal is no evidence that fibrillation has ended, so the alert stays up through one.
    """

    name = "vf"
    needs = ("waveform", "ventricular")
    raises = alert_kinds("vf")
    stored = {"evidence": "_evidence", "change_s": "_change_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._waveform: WaveformClassifier = context.need("waveform")
        self._review: VentricularReview = context.need("ventricular")
        self._episodes = context.episodes("vf")
        self._evidence = 0.0
        self._change_s = 0.0

    def on_second(self, now_s: float) -> None:
        if not self._waveform.judged:
            return
        active = self._episodes.active
        odds = -self._review.vf_odds if active else self._review.vf_odds
        if not self._evidence:
            self._change_s = now_s - _ONSET_LAG_S
            if odds < 0:
                return
        self._evidence = max(self._evidence + min(max(odds, -_LARGEST_ODDS), _LARGEST_ODDS), 0.0)
        if self._evidence < (_TO_CLEAR if active else _TO_RAISE):
            return
        self._evidence = 0.0
        if active:
            self._episodes.finish(self._change_s, "the fibrillation has stopped")
        else:
            waveform, duration_s = self._waveform.clearest, now_s - self._change_s
            reason = (
                f"{waveform.height_mv:.1f} mV waves with no organised beat for {duration_s:.0f} s"
            )
            self._episodes.start(
                self._change_s, reason, {"height_mv": round(waveform.height_mv, 2)}
            )

    def on_end(self, now_s: float) -> None:
        self._evidence = 0.0
        self._episodes.finish(now_s, "the stream ended")
