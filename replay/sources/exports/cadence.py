"""The sampling rate and the dropouts that a column of timestamps shows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.inputs import MAX_FS_HZ, MIN_PULSE_FS_HZ
from heartwire.replay.sources.exports.cells import SECONDS_PER_DAY
from heartwire.replay.sources.exports.rows import Floats

SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_UNIX_MS_IN_2001 = 1e12
_ROUNDING_S = 0.0025  # Stamps in whole milliseconds step unevenly by up to this.


class Cadence(NamedTuple):
    """How stamps advance: about ``period_s`` a row, and unevenly by up to ``tolerance_s``."""

    seconds_per_unit: float
    period_s: float
    tolerance_s: float


class Steps(NamedTuple):
    """The rows at which the stamp changes, and how far each is from the change before it."""

    rows: NDArray[np.intp]
    row_counts: NDArray[np.intp]
    durations: Floats


class StepFinder:
    """Finds `Steps` across blocks. Rows may share the stamp of their packet or their second."""

    def __init__(self) -> None:
        self._stamp = math.nan
        self._row = 0  # Of that stamp, counted from the start of the next block.
        self._has_stepped = False

    def find(self, stamps: Floats) -> Steps:
        rows = np.flatnonzero(np.isfinite(stamps))
        rows = rows[np.diff(stamps[rows], prepend=self._stamp) != 0]
        row_counts = np.diff(rows, prepend=self._row)
        durations = np.diff(stamps[rows], prepend=self._stamp)
        usable = ~np.isnan(durations)
        if usable.any() and not self._has_stepped:
            # The file may begin partway through the rows of its first stamp.
            first = usable.argmax()
            usable[first], self._has_stepped = row_counts[first] == 1, True
        if len(rows):
            self._stamp, self._row = stamps[rows[-1]], int(rows[-1])
        self._row -= len(stamps)
        return Steps(rows[usable], row_counts[usable], durations[usable])


def find_cadence(stamps: Floats, seconds_per_unit: float | None) -> Cadence | None:
    """Return the cadence of a file's first stamps, or None if they do not settle it.

    Units of time lie a thousandfold apart and the rates of sampling less, so at most one unit
    fits a column that names none.
    """
    steps = StepFinder().find(stamps)
    if (
        not len(steps.rows)
        or not (period := float(np.median(steps.durations / steps.row_counts))) > 0
    ):
        return None
    if seconds_per_unit is None:
        if period == 1 and np.nanmin(stamps) < _UNIX_MS_IN_2001:
            return None  # It may just as well count rows.
        lowest, highest = 0.9 * MIN_PULSE_FS_HZ, 1.1 * MAX_FS_HZ
        units = (*SECONDS_PER_UNIT.values(), SECONDS_PER_DAY)
        fitting = (unit for unit in units if lowest < 1 / period / unit < highest)
        if (seconds_per_unit := next(fitting, None)) is None:
            return None
    period_s = period * seconds_per_unit
    unevenness_s = abs(steps.durations * seconds_per_unit - steps.row_counts * period_s)
    tolerance_s = max(4 * float(np.quantile(unevenness_s, 0.75)), 0.75 * period_s, _ROUNDING_S)
    return Cadence(seconds_per_unit, period_s, tolerance_s)
