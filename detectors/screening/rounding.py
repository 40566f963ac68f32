"""Intervals on one clock, whatever the device's."""

import numpy as np

from heartwire.detectors.hrv.column import Column
from heartwire.detectors.kernel import Floats
from heartwire.detectors.state import Stateful

CLOCK_HZ = 128  # The coarsest among the training databases.
_SHORTEST_S, _LONGEST_S = 0.2, 3.0
_HOLE = 0


class RoundedIntervals(Stateful):
    """The intervals that a 128 Hz recorder would have measured.

    It is the beat times that are rounded, by carrying each remainder forward. Rounding every
    interval alone would leave half the jitter that such a recorder has, and a model could then
    tell databases apart by their sampling rates.

    Attributes:
        count: How many intervals are held, holes aside.
        duration_s: Their sum.
    """

    stored = {
        "ticks": "_ticks",
        "remainder": "_remainder",
        "is_open": "_is_open",
        "count": "count",
        "duration_s": "duration_s",
    }

    def __init__(self) -> None:
        self._ticks = Column("H")
        self._remainder = 0.0
        self._is_open = False  # Whether an interval came last, so that a break needs a hole.
        self.count = 0
        self.duration_s = 0.0

    def add(self, rr_s: float | None) -> None:
        """Append an interval. None, or one that no heart keeps up, leaves a hole."""
        if rr_s is not None and _SHORTEST_S <= rr_s <= _LONGEST_S:
            exact = rr_s * CLOCK_HZ + self._remainder
            ticks = int(exact + 0.5)
            self._ticks.append(ticks)
            self._remainder = exact - ticks
            self._is_open = True
            self.count += 1
            self.duration_s += ticks / CLOCK_HZ
        elif self._is_open:
            self._ticks.append(_HOLE)
            self._remainder = 0.0
            self._is_open = False

    def read_ms(self) -> Floats:
        """Return the intervals, with NaN for a hole."""
        ticks = self._ticks.read()
        return np.where(ticks == _HOLE, np.nan, ticks * (1000 / CLOCK_HZ))

    def keep_latest(self, span_s: float) -> None:
        """Forget all but the latest intervals, as many as fit in ``span_s``."""
        ticks = self._ticks.read()
        expired = int((ticks[::-1].cumsum() > span_s * CLOCK_HZ).sum())
        self._ticks.drop_oldest(expired)
        self.count = int(np.count_nonzero(ticks[expired:]))
        self.duration_s = int(ticks[expired:].sum()) / CLOCK_HZ
