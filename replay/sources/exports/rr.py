"""An export's rows as RR intervals."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heartwire.replay.sources.exports.cadence import SECONDS_PER_UNIT
from heartwire.replay.sources.exports.cells import SECONDS_PER_DAY
from heartwire.replay.sources.exports.likeness import (
    POSSIBLE_RR_MS,
    ms_per_rr_unit,
    resembles_heart_rate,
)
from heartwire.replay.sources.exports.rows import Floats, ReadRows
from heartwire.replay.sources.recording import RrPiece, RrRecording, SourceError, check_gaps

# An interval may be stamped when it arrived, which is up to a few beats after it ended.
_LONGEST_DELAY_S = 3.0
_EXACT_S = 0.02
_SHORTEST_GAP_S = 0.15
_MOST_IMPOSSIBLE_SHARE = 0.25


class ExportedRr(RrRecording):
    """Adds intervals up from time 0, with a gap where one is missing or the stamps jump.

    In a column that is mostly empty or zero, as it is beside ECG, such a cell means no beat.

    Args:
        ends_are_given: Each stamp is known to be its interval's end, in seconds from the start.
    """

    def __init__(self, path: Path, read_rows: ReadRows, *, ends_are_given: bool = False) -> None:
        self._read_rows = read_rows
        first = next((rows for rows in read_rows() if (rows.values > 0).any()), None)
        if first is None:
            raise SourceError(f"{path} holds no intervals")
        filled = first.values > 0
        usual = float(np.median(first.values[filled]))
        if (ms_per_unit := ms_per_rr_unit(usual)) is None:
            what = "a heart rate in bpm" if resembles_heart_rate(first.values[filled]) else "not RR"
            raise SourceError(
                f"{path}: values around {usual:g} are {what}; intervals are in seconds or in ms"
            )
        self._ms_per_unit = ms_per_unit
        self._usual_s = usual * ms_per_unit / 1000
        self._is_sparse = filled.mean() < 0.5
        stamps, rr_s = first.stamps[filled], first.values[filled] * ms_per_unit / 1000
        self._seconds_per_stamp = (
            1.0 if ends_are_given else _seconds_per_stamp(stamps, self._usual_s)
        )
        misfits_s = abs(np.diff(stamps) * self._seconds_per_stamp - rr_s[1:])
        self._are_ends = ends_are_given or (misfits_s < _EXACT_S).sum() > 0.9 * len(stamps)
        first_start_s = float(stamps[0] - rr_s[0]) if ends_are_given else 0.0
        self._start_s = first_start_s if 0 < first_start_s < SECONDS_PER_DAY else 0.0
        self.name = path.stem
        self.fs = None
        self.reading = f"RR intervals in {'ms' if ms_per_unit == 1 else 's'}"
        self._survey(path, ends_are_given)

    def _survey(self, path: Path, gaps_are_declared: bool) -> None:
        low_ms, high_ms = POSSIBLE_RR_MS
        count = impossible = 0
        all_s = possible_s = 0.0
        for start_s, rr_ms in self.pieces():
            is_possible = (low_ms <= rr_ms) & (rr_ms <= high_ms)
            count, impossible = count + len(rr_ms), impossible + int((~is_possible).sum())
            all_s += float(rr_ms.sum()) / 1000
            possible_s += float(rr_ms[is_possible].sum()) / 1000
            self.duration_s = start_s + float(rr_ms.sum()) / 1000
        if impossible > max(_MOST_IMPOSSIBLE_SHARE * count, 3):
            raise SourceError(
                f"{path}: read as {self.reading}, {impossible:,} of its {count:,} values are too "
                "short or too long for a heart; check the column, and that it keeps to one unit"
            )
        gaps_s = (all_s if gaps_are_declared else self.duration_s) - possible_s
        check_gaps(path, signal_s=possible_s, gaps_s=gaps_s)

    def pieces(self) -> Iterator[RrPiece]:
        time_s, last_stamp_s, last_rr_s, missing = self._start_s, math.nan, 0.0, 0
        tolerance_s = _SHORTEST_GAP_S if self._are_ends else _LONGEST_DELAY_S
        for values, stamps in self._read_rows():
            if self._is_sparse:
                values, stamps = values[values > 0], stamps[values > 0]
            start_s, run_ms = time_s, list[float]()
            all_ms = (values * self._ms_per_unit).round(6).tolist()
            for rr_ms, stamp_s in zip(
                all_ms, (stamps * self._seconds_per_stamp).tolist(), strict=True
            ):
                if not rr_ms > 0:
                    missing += 1
                    continue
                # Some apps stamp an interval's start, and some its end.
                step_s = rr_ms / 1000 if self._are_ends else max(last_rr_s, rr_ms / 1000)
                late_s = stamp_s - last_stamp_s - step_s
                is_late = tolerance_s < late_s < SECONDS_PER_DAY
                if is_late or missing:
                    if run_ms:
                        yield RrPiece(start_s, np.array(run_ms))
                    time_s += late_s if is_late else missing * self._usual_s
                    start_s, run_ms, missing = time_s, [], 0
                run_ms.append(rr_ms)
                last_stamp_s, last_rr_s = stamp_s, rr_ms / 1000
                time_s += last_rr_s
            if run_ms:
                yield RrPiece(start_s, np.array(run_ms))


def _seconds_per_stamp(stamps: Floats, usual_rr_s: float) -> float:
    """Return the unit in which the stamps advance about a beat at a time; NaN if none does."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return math.nan
    step = float(np.quantile(steps[steps > 0], 0.75))
    fitting = (unit for unit in SECONDS_PER_UNIT.values() if 0.3 < step * unit / usual_rr_s < 4)
    return next(fitting, math.nan)
