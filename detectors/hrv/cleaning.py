"""From all intervals to the normal-to-normal ones that clinical HRV is defined on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.hrv.intervals import as_intervals
from heartwire.detectors.kernel import Floats, kernel

_NEIGHBOURS = 5  # On either side.
_LIMIT_IN_TYPICAL_DEVIATIONS = 6.0
_TIGHTEST_LIMIT, _LOOSEST_LIMIT = 0.12, 0.3


def normal_to_normal(rr_ms: ArrayLike, *, labels: Sequence[str | None] | None = None) -> Floats:
    """Return the intervals with NaN in place of each that does not join two normal beats.

    An interval is out of line if it departs from the median of the eleven around it by more than
    is usual for this series, after Lipponen and Tarvainen (J. Med. Eng. Technol. 43(3), 2019). The
    limit stays between 12% and 30%. A short one takes the next with it, since that starts on the
    same early beat. Unlike them, we put nothing in the place of what is removed.

    Args:
        labels: The class of the beat that ends each interval, or None where it is not known. Both
            intervals of a beat other than ``"N"`` are removed, whatever their length.
    """
    ms = as_intervals(rr_ms).ms
    if labels is not None and len(labels) != len(ms):
        raise InputError(f"labels has {len(labels)} values for {len(ms)} intervals")
    abnormal = None if labels is None else np.array([x not in ("N", None) for x in labels], bool)
    return keep_normal(ms, abnormal)


def keep_normal(rr_ms: Floats, ends_abnormal: NDArray[np.bool_] | None = None) -> Floats:
    """Do the work of `normal_to_normal` on intervals that are known to be valid."""
    if ends_abnormal is not None:
        rr_ms = rr_ms.copy()
        _drop_abnormal(rr_ms, ends_abnormal)
    return without_outliers(rr_ms, relative_deviations(rr_ms))


def without_outliers(rr_ms: Floats, deviations: Floats, limit: float | None = None) -> Floats:
    """Put NaN where `relative_deviations` pass ``limit``, by default one that suits the series."""
    if limit is None:
        sizes = abs(deviations)
        sizes.sort()  # NaN goes last.
        known = sizes.searchsorted(np.inf)
        typical = sizes.item(known // 2) if known else 0.0
        limit = min(max(_LIMIT_IN_TYPICAL_DEVIATIONS * typical, _TIGHTEST_LIMIT), _LOOSEST_LIMIT)
    kept_ms = rr_ms.copy()
    _drop_outliers(kept_ms, deviations, limit)
    return kept_ms


def relative_deviations(rr_ms: Floats) -> Floats:
    """Return by what share each interval exceeds the median of those around it."""
    deviations = np.empty(len(rr_ms))
    _fill_deviations(rr_ms, np.empty(2 * _NEIGHBOURS + 1), deviations)
    return deviations


@kernel
def _drop_abnormal(rr_ms: Floats, ends_abnormal: NDArray[np.bool_]) -> None:
    for i in range(len(rr_ms)):
        if ends_abnormal[i] or (i > 0 and ends_abnormal[i - 1]):
            rr_ms[i] = np.nan


@kernel
def _drop_outliers(rr_ms: Floats, deviations: Floats, limit: float) -> None:
    for i in range(len(rr_ms)):
        if abs(deviations[i]) > limit or (i > 0 and deviations[i - 1] < -limit):
            rr_ms[i] = np.nan


@kernel
def _fill_deviations(rr_ms: Floats, ordered: Floats, deviations: Floats) -> None:
    """Slide a sorted window along: take one value out, put one in, and read the middle."""
    held = 0
    for centre in range(-_NEIGHBOURS, len(rr_ms)):
        leaving, entering = centre - _NEIGHBOURS - 1, centre + _NEIGHBOURS
        if leaving >= 0 and not np.isnan(rr_ms[leaving]):
            held -= 1
            for at in range(held):
                ordered[at] = ordered[at + (ordered[at] >= rr_ms[leaving])]
        if entering < len(rr_ms) and not np.isnan(rr_ms[entering]):
            at = held
            while at and ordered[at - 1] > rr_ms[entering]:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = rr_ms[entering]
            held += 1
        if centre >= 0:
            median = (ordered[(held - 1) // 2] + ordered[held // 2]) / 2
            deviations[centre] = rr_ms[centre] / median - 1
