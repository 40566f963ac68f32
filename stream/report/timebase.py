"""From the places that a monitor gave to samples, to their count in a record."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.spans import Floats


class Places(NamedTuple):
    """A column for each property of a signal's pieces, which are in order and do not overlap."""

    t: Floats
    end_t: Floats
    counts: Floats
    fs: Floats

    @property
    def durations_s(self) -> Floats:
        return self.counts / self.fs

    def counted(self, fs: float) -> Floats:
        """Return each one's start and end in samples at ``fs``. One at that rate lies on them."""
        gaps_s = np.append(0.0, self.t[1:] - self.end_t[:-1])
        gaps_s[gaps_s * self.fs < 0.5] = 0.0
        bounds, end = np.empty((len(self.t), 2)), 0.0
        for index, (gap_s, count, own_fs) in enumerate(
            zip(gaps_s, self.counts, self.fs, strict=True)
        ):
            start = round(end + gap_s * fs) if own_fs == fs else end + gap_s * fs
            bounds[index] = start, (end := start + count * (fs / own_fs))
        return bounds


class Timebase:
    """From the times on events to the seconds of a record, in straight lines between knots."""

    def __init__(self, t: Floats, record_s: Floats) -> None:
        self._t, self._record_s = np.maximum.accumulate(t), np.maximum.accumulate(record_s)

    @classmethod
    def of_intervals(cls, beats_t: Floats, rr_ms: Floats) -> Self:
        """Add the intervals up, so that they come back free of the stamps' jitter."""
        counted_s = np.where(np.isnan(rr_ms[1:]), np.diff(beats_t).round(3), rr_ms[1:] / 1000)
        return cls(beats_t, np.append(0.0, counted_s.cumsum()))

    def to_s(self, t: ArrayLike) -> Floats:
        t = np.asarray(t, float)
        inside = t.clip(self._t[0], self._t[-1])
        record_s: Floats = np.interp(inside, self._t, self._record_s) + (t - inside)
        return record_s

    def begin_earlier(self, by_s: float) -> None:
        self._record_s = self._record_s + by_s
