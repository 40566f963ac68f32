"""An export's rows as one evenly sampled signal."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.exports.cadence import Cadence, StepFinder
from heartwire.replay.sources.exports.rows import Flags, Floats, ReadRows, Rows
from heartwire.replay.sources.recording import (
    LONGEST_GAP_S,
    SampledRecording,
    SourceError,
    check_rate,
    clock_warning,
    gap,
)

# A step back is the stamps' own fault up to here. Beyond, the clock was set.
_LONGEST_STEP_BACK_S = 0.25
_CLOCK_RESET_GAP_S = 1.0
_MOST_UNEVEN_SHARE = 0.1
_STEPS_PER_LOCAL_RATE = 500
_WIDEST_RATE_RATIO = 1.25
_LONGEST_BRIDGE_S, _LONGEST_BRIDGE_PERIODS = 0.25, 6
_UNITS = {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}


class ExportedEcg(SampledRecording):
    """Measures the rate between the dropouts, and makes each a gap of its true length.

    Args:
        cadence: That of the rows' stamps, or None if there are none to go by.
        fs: The rate, if it is known without the stamps.
        lead_in_s: The time of the first row, if other signals begin before it.
    """

    def __init__(
        self,
        path: Path,
        read_rows: ReadRows,
        *,
        mv_per_unit: float,
        cadence: Cadence | None,
        fs: float | None,
        lead_in_s: float = 0.0,
    ) -> None:
        self._read_rows = read_rows
        self._mv_per_unit = mv_per_unit
        self._cadence = cadence
        self._lead_in_s = lead_in_s = lead_in_s if 0 < lead_in_s < LONGEST_GAP_S else 0.0
        self.name = path.stem
        survey, marked = _Survey(cadence), 0
        for rows in read_rows():
            survey.holes_s(rows.stamps)
            marked += int(rows.is_marked.sum())
        if survey.rows == marked:
            but = " that it does not mark as invalid" if marked else ""
            raise SourceError(f"{path} holds no samples{but}")
        origin = " by its timestamps" if fs is None else ""
        if fs is None:
            if not survey.is_steady:
                raise SourceError(f"{path}: its timestamps keep no steady rate; add --fs HZ")
            fs = round(survey.even_rows / survey.even_s, 4)
        check_rate(path, fs)
        self.fs = float(fs)
        self.duration_s = (survey.rows + round((lead_in_s + survey.missing_s) * fs)) / fs
        self.warnings = clock_warning(survey.resets)
        unit = _UNITS.get(mv_per_unit, f"counts of {1000 * mv_per_unit:g} uV")
        self.reading = f"ECG at {fs:g} Hz{origin}, in {unit}"
        if marked:
            self.warnings += (f"it marks {marked / fs:,.1f} s as invalid, which is left out",)

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        survey, missing_s, filled = _Survey(self._cadence), self._lead_in_s, 0
        for block in self._read_rows():
            samples_mv = (block.values * self._mv_per_unit).astype(np.float32)
            if block.verdicts is not None:
                samples_mv[block.is_marked] = np.nan
            rows, holes_s = survey.holes_s(block.stamps)
            # Polar's software spreads the next frame over a lost one. Its samples then stand
            # alone between holes, at times that are not theirs.
            samples_mv[rows[:-1][np.diff(rows) == 1]] = np.nan
            runs_mv = np.split(samples_mv, rows)
            for run_mv, hole_s in zip(runs_mv, [0.0, *holes_s.tolist()], strict=True):
                missing_s += hole_s
                if count := round(missing_s * self.fs) - filled:
                    filled += count
                    yield gap(count)
                if len(run_mv):
                    yield run_mv


def at_even_steps(read_rows: ReadRows, cadence: Cadence) -> Iterator[Rows]:
    """Interpolate a slow signal that was sampled unevenly, all but across its dropouts."""
    unit_s, period_s, _ = cadence
    bridge_s = max(_LONGEST_BRIDGE_S, _LONGEST_BRIDGE_PERIODS * period_s)
    origin, last_s, last_value = math.nan, math.nan, math.nan
    for block in read_rows():
        origin = block.first_stamp if math.isnan(origin) else origin
        times_s = np.r_[last_s, (block.stamps - origin) * unit_s]
        values = np.r_[last_value, np.where(block.is_marked, np.nan, block.values)]
        times_s, values = times_s[np.isfinite(times_s)], values[np.isfinite(times_s)]
        steps_s, parts = np.diff(times_s), []
        breaks = np.flatnonzero((steps_s > bridge_s) | (steps_s < -_LONGEST_STEP_BACK_S)) + 1
        for first, end in itertools.pairwise([0, *breaks, len(times_s)] if len(times_s) else []):
            run_s = np.maximum.accumulate(times_s[first:end])
            grid_s = (
                np.arange(math.ceil(run_s[0] / period_s), math.ceil(run_s[-1] / period_s))
                * period_s
            )
            parts.append((np.interp(grid_s, run_s, values[first:end]), grid_s / unit_s))
            last_s, last_value = run_s[-1], values[-1]
        if parts:
            yield Rows(*map(np.concatenate, zip(*parts, strict=True)))


class _Survey:
    """Follows the stamps through a file, and adds up what it sees."""

    def __init__(self, cadence: Cadence | None) -> None:
        self._cadence = cadence
        self._finder = StepFinder()
        self.rows = self.steps = self.uneven_steps = self.even_rows = self.resets = 0
        self.even_s = self.missing_s = 0.0
        self._shortest_period, self._longest_period = math.inf, 0.0

    @property
    def is_steady(self) -> bool:
        """Whether one rate holds throughout. A mean of two would fake every interval."""
        return (
            self.even_s > 0
            and self.uneven_steps <= _MOST_UNEVEN_SHARE * self.steps
            and self._longest_period <= _WIDEST_RATE_RATIO * self._shortest_period
        )

    def holes_s(self, stamps: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Return the rows of the next block that follow a hole, and the length of each hole."""
        self.rows += len(stamps)
        if self._cadence is None:
            return np.empty(0, np.intp), np.empty(0)
        seconds_per_unit, period_s, tolerance_s = self._cadence
        rows, row_counts, durations = self._finder.find(stamps)
        late_s = durations * seconds_per_unit - row_counts * period_s
        is_even = abs(late_s) <= tolerance_s
        is_reset = ~is_even & (durations * seconds_per_unit < -_LONGEST_STEP_BACK_S)
        is_reset |= late_s > LONGEST_GAP_S
        if (is_early := (late_s < -tolerance_s) & ~is_reset).any():
            late_s = _net_of_catching_up(late_s, is_early, late_s > tolerance_s)
        is_hole = is_reset | (late_s > tolerance_s)
        holes_s = np.where(is_reset, _CLOCK_RESET_GAP_S, late_s)[is_hole]
        self.steps += len(rows)
        self.resets += int(is_reset.sum())
        self.uneven_steps += int((~is_even).sum())
        self.even_rows += int(row_counts[is_even].sum())
        self.even_s += float(durations[is_even].sum()) * seconds_per_unit
        self.missing_s += float(holes_s.sum())
        self._note_local_periods(durations[is_even], row_counts[is_even])
        return rows[is_hole], holes_s

    def _note_local_periods(self, durations: Floats, row_counts: NDArray[np.intp]) -> None:
        bounds = slice(None, None, _STEPS_PER_LOCAL_RATE)
        periods = np.diff(durations.cumsum()[bounds]) / np.diff(row_counts.cumsum()[bounds])
        self._shortest_period = periods.min(initial=self._shortest_period)
        self._longest_period = periods.max(initial=self._longest_period)


def _net_of_catching_up(late_s: Floats, is_early: Flags, is_late: Flags) -> Floats:
    """Rows that were only held up arrive in a rush right afterwards, and leave no hole."""
    gained_s = np.where(is_early, late_s, 0).cumsum()
    lates, others = np.flatnonzero(is_late), np.r_[np.flatnonzero(~is_early), len(late_s)]
    last_early = others[others.searchsorted(lates, "right")] - 1
    net_s = late_s.copy()
    net_s[lates] += gained_s[last_early] - gained_s[lates]
    return net_s
