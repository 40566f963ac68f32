"""Heart rate, once a second."""

from collections.abc import Sequence

from heartwire.detectors.context import Context
from heartwire.detectors.pulse.judge import PulseJudge
from heartwire.detectors.stage import Stage
from heartwire.detectors.windows import SlidingWindow

WINDOW_S = 10.0
_STALE_AFTER_S = 5.0


class HeartRate(Stage):
    """The mean rate over the intervals that ended in the last ten seconds.

    On a moving wrist it is the rate that was tracked in the spectrum.

    Attributes:
        bpm: None while the signal is lost or beats have stopped: an old rate must not look live.
    """

    name = "heart_rate"
    uses = ("pulse",)
    features = ("hr_bpm",)
    stored = {"intervals": "_intervals", "live": "_live", "bpm": "bpm"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reporter = context.reporter
        self._intervals = SlidingWindow(WINDOW_S)
        self._pulse: PulseJudge | None = context.need("pulse")
        self._live = False
        self.bpm: float | None = None

    @property
    def intervals_s(self) -> Sequence[float]:
        """The intervals behind `bpm`."""
        return self._intervals.values

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if rr_s is not None:
            self._intervals.add(time_s, rr_s)

    def on_second(self, now_s: float) -> None:
        intervals = self._intervals
        intervals.slide_to(now_s)
        intervals_s = intervals.values
        if self._pulse and self._pulse.tracked_bpm is not None:
            self.bpm = float(self._pulse.tracked_bpm)
        elif self._live and intervals_s and now_s - intervals.times_s[-1] < _STALE_AFTER_S:
            self.bpm = round(600 * len(intervals_s) / sum(intervals_s)) / 10
        else:
            self.bpm = None
            if not self._pulse and self.context.companions.pulse_gives_rate:
                return
        self._reporter.plain_features("hr", WINDOW_S, {"hr_bpm": self.bpm})

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False

    def on_signal_back(self, now_s: float) -> None:
        self._live = True
