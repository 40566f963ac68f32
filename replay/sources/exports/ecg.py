"""An export's rows as one evenly sampled lead."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heartwire.replay.sources.exports.cadence import Cadence, StepFinder
from heartwire.replay.sources.exports.cells import SECONDS_PER_DAY
from heartwire.replay.sources.exports.rows import Floats, ReadRows
from heartwire.replay.sources.recording import SampledRecording, SourceError, check_gaps, check_rate

# A step back is the stamps' own fault up to here. Beyond, or a day ahead, the clock was set.
_LONGEST_STEP_BACK_S = 0.25
_CLOCK_RESET_GAP_S = 1.0
_MOST_UNEVEN_SHARE = 0.1
_STEPS_PER_LOCAL_RATE = 500
_WIDEST_RATE_RATIO = 1.25
_PIECE_SAMPLES = 1 << 16
_UNITS = {1e3: "V", 1.0: "mV", 1e-3: "uV"}


class ExportedEcg(SampledRecording):
    """Measures the rate between the dropouts, and fills those with missing samples.

    Args:
        cadence: That of the rows' stamps, or None if there are none to go by.
        fs: The rate, if it is known without the stamps.
        gaps_are_declared: The format marks them, so that any length is believed.
    """

    def __init__(
        self,
        path: Path,
        read_rows: ReadRows,
        *,
        mv_per_unit: float,
        cadence: Cadence | None,
        fs: float | None,
        gaps_are_declared: bool = False,
    ) -> None:
        self._read_rows = read_rows
        self._mv_per_unit = mv_per_unit
        self._cadence = cadence
        self.name = path.stem
        survey = _Survey(cadence)
        for rows in read_rows():
            survey.holes_s(rows.stamps)
        if not survey.rows:
            raise SourceError(f"{path} holds no samples")
        origin = " by its timestamps" if fs is None else ""
        if fs is None:
            if not survey.is_steady:
                raise SourceError(f"{path}: its timestamps keep no steady rate; add --fs HZ")
            fs = round(survey.even_rows / survey.even_s, 4)
        check_rate(path, fs)
        self.fs = float(fs)
        self.duration_s = (survey.rows + round(survey.missing_s * fs)) / fs
        if not gaps_are_declared:
            check_gaps(path, signal_s=survey.rows / fs, gaps_s=survey.missing_s)
        unit = _UNITS.get(mv_per_unit, f"counts of {1000 * mv_per_unit:g} uV")
        self.reading = f"ECG at {fs:g} Hz{origin}, in {unit}"

    def pieces(self) -> Iterator[NDArray[np.float32]]:
        survey, missing_s, filled = _Survey(self._cadence), 0.0, 0
        for values, stamps in self._read_rows():
            samples_mv = (values * self._mv_per_unit).astype(np.float32)
            rows, holes_s = survey.holes_s(stamps)
            # Polar's software spreads the next frame over a lost one. Its samples then stand
            # alone between holes, at times that are not theirs.
            samples_mv[rows[:-1][np.diff(rows) == 1]] = np.nan
            runs_mv = np.split(samples_mv, rows)
            for run_mv, hole_s in zip(runs_mv, [0.0, *holes_s.tolist()], strict=True):
                missing_s += hole_s
                while count := min(round(missing_s * self.fs) - filled, _PIECE_SAMPLES):
                    filled += count
                    yield np.full(count, np.nan, np.float32)
                if len(run_mv):
                    yield run_mv


class _Survey:
    """Follows the stamps through a file, and adds up what it sees."""

    def __init__(self, cadence: Cadence | None) -> None:
        self._cadence = cadence
        self._finder = StepFinder()
        self.rows = self.steps = self.uneven_steps = self.even_rows = 0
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
        is_reset = ~is_even & ((late_s < -_LONGEST_STEP_BACK_S) | (late_s > SECONDS_PER_DAY))
        is_hole = is_reset | (late_s > tolerance_s)
        holes_s = np.where(is_reset, _CLOCK_RESET_GAP_S, late_s)[is_hole]
        self.steps += len(rows)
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
