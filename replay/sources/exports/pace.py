"""How a column of timestamps keeps pace with the intervals beside it.

An app may stamp an interval's start, its end, or the moment at which a batch of them arrived.
Exact stamps show a single lost beat. Those of arrival are late by varying amounts, so that only a
rise which lasts is lost time.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heartwire.replay.sources.exports.cadence import SECONDS_PER_UNIT
from heartwire.replay.sources.exports.rows import Flags, Floats

_SHORTEST_EXACT_GAP_S = 0.15
_LONGEST_DELAY_S = 3.0
_LASTING_STAMPS = 32
_FEWEST_STEPS = 10
_FEWEST_FOR_A_FINE_RATIO = 300
_MOST_DRIFT = 0.005  # Of one clock against the other, or from intervals that were rounded down.
_POSSIBLE_BEAT_S = (0.2, 4.0)
_COARSE_CLOCKS_S = (30, 60, 3600)
_FEWEST_BEATS_PER_SITTING = 20


def are_sittings(stamp_count: int, row_count: int) -> bool:
    """Tell stamps that are too few to show a pace, each of which stands for many beats."""
    return stamp_count <= _FEWEST_STEPS and row_count >= _FEWEST_BEATS_PER_SITTING * stamp_count


class Pace:
    """Compares the steps of the stamps with the intervals between, each in its own unit.

    Args:
        values: The intervals, with 0 for a missing one.
        usual: Their median.
        are_ends: Each stamp is known to be exactly its interval's end.

    Attributes:
        ratio: How far the stamps advance for each unit of interval, outside gaps. NaN if unknown.
        is_exact: Whether the stamps follow the intervals from beat to beat.
        is_telling: Whether they are enough to check a unit by.
        is_in_seconds: Whether they can be nothing else, since they have fractions.
    """

    def __init__(self, values: Floats, stamps: Floats, usual: float, *, are_ends: bool) -> None:
        known = np.flatnonzero(np.isfinite(stamps))
        # Rows that share a stamp are one batch.
        self._firsts = known[np.diff(stamps[known], prepend=np.nan) != 0]
        self._ends = known[np.diff(stamps[known], append=np.nan) != 0] + 1
        self._usual, self._count, self._are_ends = usual, len(values), True
        self.ratio, self.is_exact, self._counts_rows = math.nan, are_ends, False
        steps, before = np.diff(stamps[self._firsts]), np.r_[0, values.cumsum()]
        if (steps > 0).any() and not are_ends:
            self._compare(steps, np.diff(before[self._firsts]), np.diff(before[self._ends]))
        fewest = _FEWEST_STEPS if self.is_exact else 3 * _FEWEST_STEPS
        self.is_telling = len(steps) >= fewest and self.ratio > 0
        self.is_in_seconds = (
            self.is_exact and self.likely_seconds_per_stamp == 1 and bool((steps % 1).any())
        )

    @property
    def likely_seconds_per_stamp(self) -> float:
        """The unit in which a beat takes a beat's time; NaN if none fits or they count rows."""
        low_s, high_s = _POSSIBLE_BEAT_S
        beat = math.nan if self._counts_rows else self.ratio * self._usual
        return next((x for x in SECONDS_PER_UNIT if low_s < beat * x < high_s), math.nan)

    def seconds_per_stamp(self, seconds_per_value: float) -> float:
        """Return the unit of stamps that name none. Exact ones may count anything."""
        likely = self.likely_seconds_per_stamp
        if self.is_exact and not self.is_in_seconds and not self._counts_rows:
            measured = seconds_per_value / self.ratio
            return likely if abs(likely / measured - 1) < _MOST_DRIFT else measured
        return likely if 0.5 < self.ratio * likely / seconds_per_value < 2 else math.nan

    def shows(self, measured_hz: float, clock_hz: int) -> bool:
        """Tell whether the intervals count the ticks of this clock."""
        is_fine = self.is_exact or (clock_hz > 1000 and self._count >= _FEWEST_FOR_A_FINE_RATIO)
        return self.is_telling and is_fine and abs(measured_hz / clock_hz - 1) < _MOST_DRIFT

    def time_of(self, stamp_s: float, stamps_s: Floats, starts_s: Floats, rr_s: Floats) -> float:
        """Return the time among the intervals of a stamp at or before the first."""
        if not len(self._firsts) or math.isnan(stamp_s):
            return 0.0
        row = self._ends[0] - 1 if self._are_ends else self._firsts[0]
        return float(starts_s[row] + rr_s[row] * self._are_ends - (stamps_s[row] - stamp_s))

    def jumps_s(self, rr_s: Floats, stamps_s: Floats, is_valid: Flags) -> Floats:
        """Return the time to add before each row. Only an invalid row's length is ever cut."""
        jumps_s = np.zeros(len(rr_s))
        firsts, ends = self._firsts, self._ends
        if len(firsts) < 2 or math.isnan(stamps_s[firsts[0]]):
            return jumps_s
        before_s = np.r_[0, rr_s.cumsum()]
        tolerance_s = _SHORTEST_EXACT_GAP_S if self.is_exact else _LONGEST_DELAY_S
        steps_s = np.diff(stamps_s[firsts])
        # A coarse clock has few stamps too, but the file may begin anywhere within its first.
        if are_sittings(len(firsts), len(rr_s)) and steps_s.min().round(3) not in _COARSE_CLOCKS_S:
            # Each is a start, unless that makes them overlap, or as ends they leave no gap.
            as_starts_s, as_ends_s = (steps_s - np.diff(before_s[x]) for x in (firsts, ends))
            slack_s = _LONGEST_DELAY_S + _MOST_DRIFT * np.diff(before_s[firsts])
            self._are_ends = bool(
                (abs(as_ends_s) < slack_s).all()
                or ((as_starts_s < -slack_s).any() and as_ends_s.min() > as_starts_s.min())
            )
        elif np.median(ends - firsts) > 1:  # A batch at either end of a stretch is only part full.
            batch_s = float(np.quantile(before_s[ends] - before_s[firsts], 0.9))
            tolerance_s = max(tolerance_s, 1.2 * batch_s * (not self.is_exact))
        lags_s = stamps_s[firsts] - before_s[ends if self._are_ends else firsts]
        if not self.is_exact:
            ahead_s = np.r_[lags_s, np.full(_LASTING_STAMPS - 1, np.inf)]
            lags_s = sliding_window_view(ahead_s, _LASTING_STAMPS).min(axis=1)
        last_invalid = np.maximum.accumulate(np.where(is_valid, -1, np.arange(len(rr_s))))
        doubtful = last_invalid[(ends if self._are_ends else firsts)[1:] - 1]
        is_doubtful = doubtful >= (ends if self._are_ends else firsts)[:-1]
        rows = np.where(is_doubtful, doubtful, firsts[1:])
        drifts_s = _MOST_DRIFT * np.diff(before_s[firsts])
        offset_s = float(lags_s[0])
        columns = (each.tolist() for each in (lags_s[1:], drifts_s, rows, is_doubtful))
        for lag_s, drift_s, row, may_be_cut in zip(*columns, strict=True):
            late_s = lag_s - offset_s
            if late_s > tolerance_s or (may_be_cut and self.is_exact):
                jumps_s[row], offset_s = late_s, lag_s
            else:
                offset_s += late_s if late_s < drift_s else drift_s
        return jumps_s

    def _compare(self, steps: Floats, from_starts: Floats, from_ends: Floats) -> None:
        """Find whether the stamps fit the intervals' starts or their ends, and how well."""
        fits = []
        for are_ends, between in ((True, from_ends), (False, from_starts)):
            if (is_used := (between > 0) & (steps > 0)).any():
                ratio = float(np.median(steps[is_used] / between[is_used]))
                misfit = np.quantile(abs(steps / ratio - between)[is_used], 0.75)
                variation = np.quantile(abs(between - np.median(between)), 0.75)
                fits.append((misfit, not are_ends, ratio, variation))
        if not fits:
            return
        misfit, are_starts, self.ratio, variation = min(fits)
        self._are_ends = not are_starts
        self._counts_rows = bool((steps == 1).all() and len(steps) == self._count - 1)
        self.is_exact = bool(misfit <= np.clip(variation / 3, self._usual / 500, self._usual / 40))
        self.is_exact &= len(steps) > 2 and bool(np.ptp(steps) > 0 or np.ptp(from_ends) == 0)
        if not self.is_exact:
            # Delays cancel over a stretch of stamps, and a stretch with a gap stands out.
            bounds = np.arange(0, len(steps), np.clip(len(steps) // 8, 1, _LASTING_STAMPS))
            between = from_ends if self._are_ends else from_starts
            spans, sums = (np.add.reduceat(each, bounds) for each in (steps, between))
            if (is_used := (spans > 0) & (sums > 0)).any():
                spans, sums = spans[is_used], sums[is_used]
                middle = np.quantile(spans / sums, 0.5, method="lower")
                is_alike = abs(np.log(spans / sums / middle)) < math.log(
                    1.5 if len(steps) < 100 else 1.15
                )
                self.ratio = float(spans[is_alike].sum() / sums[is_alike].sum())
