"""An export's rows as RR intervals."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from heartwire.replay.sources.exports.cadence import SECONDS_PER_UNIT
from heartwire.replay.sources.exports.cells import SECONDS_PER_DAY
from heartwire.replay.sources.exports.likeness import ms_per_rr_unit, resembles_heart_rate
from heartwire.replay.sources.exports.rows import Floats, ReadRows
from heartwire.replay.sources.recording import RrPiece, RrRecording, SourceError

# An interval may be stamped when it arrived, which is up to a few beats after it ended.
_LONGEST_DELAY_S = 3.0


class ExportedRr(RrRecording):
    """Adds intervals up from time 0, with a gap where one is missing or the stamps jump.

    In a column that is mostly empty or zero, as it is beside ECG, such a cell means no beat.
    """

    def __init__(self, path: Path, read_rows: ReadRows) -> None:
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
        self._seconds_per_stamp = _seconds_per_stamp(first.stamps[filled], self._usual_s)
        self.name = path.stem
        self.fs = None
        for piece in self.pieces():
            self.duration_s = piece.start_s + float(piece.rr_ms.sum()) / 1000

    def pieces(self) -> Iterator[RrPiece]:
        time_s, last_stamp_s, last_rr_s, missing = 0.0, math.nan, 0.0, 0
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
                late_s = stamp_s - last_stamp_s - max(last_rr_s, rr_ms / 1000)
                is_late = _LONGEST_DELAY_S < late_s < SECONDS_PER_DAY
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
