"""The sampling rate and the dropouts that a column of timestamps shows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.inputs import MAX_FS_HZ, MIN_PULSE_FS_HZ
from heartwire.replay.sources.exports.clock import SECONDS_PER_DAY
from heartwire.replay.sources.exports.rows import Floats

# What stamps may count that name no unit. Spreadsheets count days.
SECONDS_PER_UNIT = (1.0, 1e-3, 1e-6, 1e-9, float(SECONDS_PER_DAY))

_UNIX_TIMES_S = (1e9, 4e9)  # From 2001 to 2096.
_STEPS_PER_STRETCH = 100
_STEPS_TO_ADD_UP = 30
_MOST_UNEVEN_SHARE = 0.005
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
        rows = np.flatnonzero(np.isfinite(stamps := without_strays(stamps)))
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


def without_strays(stamps: Floats) -> Floats:
    """Take for missing a lone stamp that does not lie between neighbours that are in order."""
    if not (stamps[1:] < stamps[:-1]).any():
        return stamps
    before, each, after = stamps[:-2], stamps[1:-1], stamps[2:]
    is_stray = (before <= after) & ((each < before) | (each > after))
    return np.where(np.r_[False, is_stray, False][: len(stamps)], np.nan, stamps)


def is_newest_first(stamps: Floats) -> bool:
    steps = np.diff(stamps[np.isfinite(stamps)])
    return bool((steps < 0).sum() > 20 * ((steps > 0).sum() + 0.5))


def unix_unit_s(stamp: float) -> float | None:
    """Return the unit in which this is a Unix time of our age, if in any."""
    first_t, last_t = _UNIX_TIMES_S
    return next((unit for unit in SECONDS_PER_UNIT[:-1] if first_t < stamp * unit < last_t), None)


def is_uneven(stamps: Floats, cadence: Cadence) -> bool:
    """Tell whether each row has a stamp of its own, and was sampled off the cadence.

    Even samples that are stamped on arrival step unevenly too, but their delays do not add up.
    """
    _, row_counts, durations = StepFinder().find(stamps)
    late_s = durations * cadence.seconds_per_unit - row_counts * cadence.period_s
    if len(late_s) < max(0.9 * len(stamps), 2 * _STEPS_TO_ADD_UP):
        return False
    is_off = abs(late_s) > cadence.tolerance_s
    if is_off.sum() > max(_MOST_UNEVEN_SHARE * len(late_s), 3):
        return True
    added_s = np.convolve(late_s[~is_off], np.ones(_STEPS_TO_ADD_UP), "valid")
    return bool(added_s.std() > max(2.5 * late_s[~is_off].std(), _ROUNDING_S))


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
    # Rows that are stamped as they arrive come in bursts, and only a stretch of them has a rate.
    bounds = np.arange(0, len(steps.rows), _STEPS_PER_STRETCH)
    durations, counts = (np.add.reduceat(x, bounds) for x in (steps.durations, steps.row_counts))
    mean_period = float(np.median(durations / counts))
    if is_bursty := len(bounds) > 4 and mean_period > 2 * period:
        period = mean_period
    if seconds_per_unit is None:
        if period == 1 and unix_unit_s(float(np.nanmin(stamps))) != 1e-3:
            return None  # It may just as well count rows.
        lowest, highest = 0.9 * MIN_PULSE_FS_HZ, 1.1 * MAX_FS_HZ
        fitting = (unit for unit in SECONDS_PER_UNIT if lowest < 1 / period / unit < highest)
        if (seconds_per_unit := next(fitting, None)) is None:
            return None
    period_s = period * seconds_per_unit
    unevenness_s = abs(steps.durations * seconds_per_unit - steps.row_counts * period_s)
    tolerance_s = max(4 * float(np.quantile(unevenness_s, 0.75)), 0.75 * period_s, _ROUNDING_S)
    if is_bursty:
        tolerance_s = 2 * float(np.quantile(unevenness_s, 0.995))
    elif (is_even := unevenness_s <= tolerance_s).any():  # A coarse clock rounds the median.
        mean = steps.durations[is_even].sum() / steps.row_counts[is_even].sum()
        period_s = float(mean) * seconds_per_unit if mean > 0 else period_s
    return Cadence(seconds_per_unit, period_s, tolerance_s)
