"""From a device's RR intervals to beats and gaps."""

import math
from collections import deque
from collections.abc import Sequence

from detectors.events import Strip
from detectors.intake.clock import Clock
from detectors.snapshot import Stateful
from detectors.timeline import Timeline
from detectors.totals import Totals

SHORTEST_RR_MS = 200.0
LONGEST_RR_MS = 10_000.0
_STAMP_TOLERANCE_S = 0.25
_STRIP_INTERVALS = 30


class RrIntake(Stateful):
    """Adds intervals up into beat times.

    An impossible interval is counted and left out, and does not move the clock.

    Attributes:
        end_s: The time of the last beat.
    """

    STATE = ("_clock", "_recent_ms", "end_s")

    def __init__(self, timeline: Timeline, totals: Totals) -> None:
        self._timeline = timeline
        self._totals = totals
        self._clock = Clock(timeline.reporter, _STAMP_TOLERANCE_S)
        self._recent_ms: deque[float] = deque(maxlen=_STRIP_INTERVALS)
        self.end_s = 0.0
        timeline.reporter.strip = self._strip

    def push(self, rr_ms: Sequence[float], *, t: float, contact: bool) -> None:
        possible_ms = [ms for ms in rr_ms if SHORTEST_RR_MS <= ms <= LONGEST_RR_MS]
        if len(possible_ms) < len(rr_ms):
            self._totals.count("impossible_intervals", len(rr_ms) - len(possible_ms))
        if not contact:
            self._timeline.lose_signal(self.end_s, "no skin contact")
        elif possible_ms:
            for interval_ms in self._place(possible_ms, t):
                self._add(interval_ms)

    def flush(self) -> None:
        """Intervals leave nothing undecided."""

    def _place(self, rr_ms: list[float], t: float) -> list[float]:
        """Move the clock to the start of ``rr_ms``, and return those not seen before."""
        late_s = self._clock.lateness_s(t, sum(rr_ms) / 1000, self.end_s)
        repeated = 0
        while repeated < len(rr_ms) and late_s + rr_ms[repeated] / 2000 < 0:
            late_s += rr_ms[repeated] / 1000
            repeated += 1
        if repeated:
            self._totals.count("repeated_intervals", repeated)
        elif late_s > 0:
            self._timeline.lose_signal(self.end_s, "no intervals arrived for this time")
            if math.isinf(late_s):
                self._totals.count("clock_resets")
                late_s = LONGEST_RR_MS / 1000
            self.end_s += late_s
            self._clock.restart(t, self.end_s)
            self._timeline.skip(self.end_s)
        return rr_ms[repeated:]

    def _add(self, interval_ms: float) -> None:
        timeline = self._timeline
        if not timeline.live:
            self._recent_ms.clear()
            timeline.regain_signal()
            if timeline.last_beat_s != self.end_s:
                timeline.beat(self.end_s, self.end_s)
        end_s = self.end_s + interval_ms / 1000
        timeline.advance(end_s)
        self.end_s = end_s
        self._recent_ms.append(interval_ms)
        timeline.beat(end_s, end_s)

    def _strip(self) -> Strip:
        start_s = self.end_s - sum(self._recent_ms) / 1000
        return Strip(t=self._timeline.reporter.stamp(start_s), rr_ms=list(self._recent_ms))
