"""Tells subscribers whether there is a signal to analyse."""

from detectors.events import QualityState
from detectors.reporter import Reporter
from detectors.stage import Stage


class SignalState(Stage):
    """Reports ``warming_up``, then ``good`` from the first interval, and ``lost`` in a gap."""

    STATE = ("_state", "_live")

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._state: QualityState | None = None
        self._live = False

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if self._live and rr_s is not None:
            self._change(time_s, "good", "beats are being found")

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False
        self._change(since_s, "lost", reason)

    def on_signal_back(self, now_s: float) -> None:
        self._live = True
        self._change(now_s, "warming_up", "waiting for beats")

    def _change(self, time_s: float, state: QualityState, reason: str) -> None:
        if state != self._state:
            self._state = state
            self._reporter.quality(time_s, state, reason)
