"""Checks on what a caller sends. Free of numba, so that a web node can run them too."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heartwire.detectors.errors import InputError

MIN_FS_HZ = 100.0
MAX_FS_HZ = 1024.0
MILLIVOLTS_PER_UNIT = {"V": 1000.0, "mV": 1.0, "uV": 0.001}
_LONG = 4096
_MAX_TIME_S = 1e11  # The year 5138; Unix milliseconds, the usual mistake, are above it.


def check_time(t: float) -> None:
    """Raise `InputError` unless ``t`` can be a time in seconds."""
    if not abs(t) < _MAX_TIME_S:
        raise InputError(f"t must be a time in Unix seconds, not {t}")


def check_ecg(*, t: float, fs: float, unit: str) -> None:
    """Raise `InputError` unless these describe ECG samples that a monitor can take."""
    check_time(t)
    if not MIN_FS_HZ <= fs <= MAX_FS_HZ:
        raise InputError(
            f"unsupported sampling rate {fs:g} Hz: fs must be from {MIN_FS_HZ:g} to {MAX_FS_HZ:g}"
        )
    if unit not in MILLIVOLTS_PER_UNIT:
        raise InputError(f"unit must be one of {', '.join(MILLIVOLTS_PER_UNIT)}, not {unit!r}")


def as_series(values: ArrayLike, name: str, *, borrow: bool = False) -> NDArray[np.float64]:
    """Return ``values`` as a flat array, or raise an `InputError` that calls them ``name``.

    Args:
        borrow: Return a long array itself, if it will do. Whoever keeps any of it must copy that.
    """
    if borrow and isinstance(values, np.ndarray) and values.size > _LONG and _will_do(values):
        return values
    try:
        # A fresh array: numba would compile anew for a strided or read-only one.
        series = np.array(values, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error
    if series.ndim != 1:
        raise InputError(f"{name} must be one flat sequence, not of shape {series.shape}")
    return series


def _will_do(array: NDArray[Any]) -> bool:
    is_plain = type(array) is np.ndarray and array.dtype == np.float64
    return is_plain and array.ndim == 1 and array.flags.carray
