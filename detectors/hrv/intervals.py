"""The series that every feature is computed from, and the steps that several of them share."""

import math
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import as_series
from heartwire.detectors.kernel import Floats, kernel

# Far below any clock's tick. It keeps rounding error from deciding an exact tie with a threshold.
TIE_MS = 1e-6


class Intervals:
    """Checked RR intervals, in which NaN is a hole: a gap, or an interval that was left out.

    It passes for an array, so many features can share one check and one set of differences.

    Attributes:
        ms: Every interval, holes included.
        present_ms: Those that are not holes.
    """

    def __init__(self, rr_ms: ArrayLike, times_s: ArrayLike | None = None) -> None:
        self.ms = as_series(rr_ms, "rr_ms")
        self._is_present = ~np.isnan(self.ms)
        self.present_ms: Floats = self.ms[self._is_present]
        if len(self) and not 0 < self.present_ms.min() <= self.present_ms.max() < math.inf:
            raise InputError("rr_ms must be positive and finite, with NaN or None for a hole")
        if times_s is not None:
            self.times_s = self._checked_times_s(times_s)

    def __len__(self) -> int:
        return len(self.present_ms)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.ms, dtype, copy=copy)

    @cached_property
    def mean_ms(self) -> float:
        return float(self.present_ms.sum()) / len(self)

    @cached_property
    def sd_ms(self) -> float:
        return sample_sd(self.present_ms)

    @cached_property
    def differences_ms(self) -> Floats:
        """From each interval to the next, where no hole lies between them."""
        return without_holes(self.ms[1:] - self.ms[:-1])

    @cached_property
    def times_s(self) -> Floats:
        """When each of `present_ms` ended. Unless told, a hole lasts one mean interval."""
        ends_ms: Floats = np.cumsum(np.where(self._is_present, self.ms, self.mean_ms))
        return ends_ms[self._is_present] / 1000

    def _checked_times_s(self, times_s: ArrayLike) -> Floats:
        times = as_series(times_s, "times_s")
        if len(times) != len(self.ms):
            raise InputError(f"times_s has {len(times)} values for {len(self.ms)} intervals")
        times = times[self._is_present]
        if not (np.isfinite(times).all() and (times[1:] > times[:-1]).all()):
            raise InputError("times_s must be finite and increasing")
        return times


def as_intervals(rr_ms: ArrayLike, times_s: ArrayLike | None = None) -> Intervals:
    """Check ``rr_ms``, unless that has been done."""
    return rr_ms if isinstance(rr_ms, Intervals) and times_s is None else Intervals(rr_ms, times_s)


def check_count(name: str, value: int, least: int = 1) -> None:
    """Raise `InputError` unless the parameter called ``name`` is a whole number from ``least``."""
    if not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_positive(name: str, value: float) -> None:
    """Raise `InputError` unless the parameter called ``name`` is above zero."""
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be above 0, not {value!r}")


def without_holes(values: Floats) -> Floats:
    """Drop the values, or the rows, that hold a NaN."""
    is_hole = np.isnan(values)
    return values[~(is_hole if values.ndim == 1 else is_hole.any(axis=1))]


def delay_vectors(values: Floats, dimension: int, lag: int = 1) -> Floats:
    """Return a row ``x[i], x[i + lag], ...`` for every ``i``, all NaN if it spans a hole."""
    check_count("dimension", dimension)
    check_count("lag", lag)
    span = (dimension - 1) * lag + 1
    if len(values) < span:
        return np.empty((0, dimension))
    spans = sliding_window_view(values, span)
    return np.where(np.isnan(spans).any(axis=1, keepdims=True), np.nan, spans[:, ::lag])


def embed(values: Floats, dimension: int, lag: int = 1) -> Floats:
    """Return the `delay_vectors` that span no hole."""
    return without_holes(delay_vectors(values, dimension, lag))


def blocks(values: Floats, size: int) -> Floats:
    """Cut into rows of ``size`` from the start, dropping the remainder."""
    return values[: len(values) - len(values) % size].reshape(-1, size)


@kernel
def sample_sd(values: Floats) -> float:
    """Return the standard deviation with divisor N - 1: exactly 0 if all values are equal."""
    mean_shift = squares = 0.0
    for value in values:
        mean_shift += value - values[0]
    mean_shift /= len(values)
    for value in values:
        squares += (value - values[0] - mean_shift) ** 2
    return math.sqrt(squares / (len(values) - 1))


@kernel
def fit_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the least-squares slope of ``y`` on ``x``, and the fit's R²."""
    mean_x, mean_y = x.sum() / len(x), y.sum() / len(y)
    xx = xy = yy = 0.0
    for i in range(len(x)):
        xx += (x[i] - mean_x) ** 2
        xy += (x[i] - mean_x) * (y[i] - mean_y)
        yy += (y[i] - mean_y) ** 2
    return xy / xx, xy * xy / (xx * yy) if yy else 1.0


def shannon_entropy(amounts: ArrayLike) -> float:
    """Return the entropy, in nats, of the shares that ``amounts`` make of their total."""
    shares = np.asarray(amounts, np.float64)
    shares = shares[shares > 0] / shares.sum()
    return abs(float(shares @ np.log(shares)))
