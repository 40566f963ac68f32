"""Checks on what a caller sends. Free of numba, so that a web node can run them too."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heartwire.detectors.errors import InputError

MIN_FS_HZ = 100.0
MAX_FS_HZ = 4096.0
MILLIVOLTS_PER_UNIT = {"V": 1000.0, "mV": 1.0, "uV": 0.001}
MIN_PULSE_FS_HZ = 20.0
MIN_MOTION_FS_HZ = 10.0
G_PER_UNIT = {"g": 1.0, "mg": 0.001, "m/s2": 1 / 9.80665}
MAX_LEADS = 12
_LONG = 4096
_FLOAT = np.dtype(np.float64)
_MAX_TIME_S = 1e11  # The year 5138; Unix milliseconds, the usual mistake, are above it.


def check_time(t: float) -> None:
    """Raise `InputError` unless ``t`` can be a time in seconds."""
    if not abs(t) < _MAX_TIME_S:
        raise InputError(f"t must be a time in Unix seconds, not {t}")


def check_ecg(*, t: float, fs: float, unit: str) -> None:
    """Raise `InputError` unless these describe ECG samples that a monitor can take."""
    if not (abs(t) < _MAX_TIME_S and MIN_FS_HZ <= fs <= MAX_FS_HZ and unit in MILLIVOLTS_PER_UNIT):
        check_time(t)
        check_rate(fs, MIN_FS_HZ)
        _check_unit(unit, MILLIVOLTS_PER_UNIT)


def check_ppg(*, t: float, fs: float) -> None:
    """Like `check_ecg`, for a pulse."""
    check_time(t)
    check_rate(fs, MIN_PULSE_FS_HZ)


def check_acc(*, t: float, fs: float, unit: str, lengths: tuple[int, int, int]) -> None:
    """Like `check_ecg`, for an acceleration whose x, y and z have these ``lengths``."""
    check_time(t)
    check_rate(fs, MIN_MOTION_FS_HZ)
    _check_unit(unit, G_PER_UNIT)
    if len(set(lengths)) > 1:
        raise InputError("x, y and z must be equally long, and have {}, {} and {}".format(*lengths))


def check_leads(lead: str | None, length: int, other_lengths: Mapping[str, int]) -> None:
    """Raise `InputError` unless these leads, of these lengths, can share a message."""
    for count, (name, other_length) in enumerate(other_lengths.items(), 2):
        if not isinstance(name, str) or not name:
            raise InputError(f"each of other_leads needs a name, not {name!r}")
        if name == lead:
            raise InputError(f"lead {name!r} is in both samples and other_leads")
        if count > MAX_LEADS:
            raise InputError(f"lead {name!r} is one too many: a stream takes up to {MAX_LEADS}")
        if other_length != length:
            raise InputError(f"lead {name!r} has {other_length} samples, and the first {length}")


def check_rate(fs: float, lowest_hz: float) -> None:
    if not lowest_hz <= fs <= MAX_FS_HZ:
        raise InputError(
            f"unsupported sampling rate {fs:g} Hz: fs must be from {lowest_hz:g} to {MAX_FS_HZ:g}"
        )


def _check_unit(unit: str, units: Mapping[str, float]) -> None:
    if unit not in units:
        raise InputError(f"unit must be one of {', '.join(units)}, not {unit!r}")


def as_series(values: ArrayLike, name: str, *, borrow: bool = False) -> NDArray[np.float64]:
    """Return ``values`` as a flat array, or raise an `InputError` that calls them ``name``.

    Args:
        borrow: Return a long array itself, if it will do. Whoever keeps any of it must copy that.
    """
    try:
        # A fresh array: numba would compile anew for a strided or read-only one.
        if type(values) is not np.ndarray:
            series = np.array(values, _FLOAT, order="C")
        elif values.size > _LONG and borrow and values.dtype == _FLOAT and values.flags.carray:
            series = values
        else:
            series = values.astype(_FLOAT)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error
    if series.ndim != 1:
        raise InputError(f"{name} must be one flat sequence, not of shape {series.shape}")
    return series


def as_other_leads(
    other_leads: Mapping[str, ArrayLike], lead: str | None, length: int
) -> dict[str, NDArray[np.float64]]:
    """Like `as_series` for each, and checked against the first lead's name and length."""
    if not hasattr(other_leads, "items"):
        raise InputError("other_leads must map each lead's name to its samples")
    others, is_sound = {}, len(other_leads) < MAX_LEADS
    for name, samples in other_leads.items():
        try:
            others[name] = series = as_series(samples, "it", borrow=True)
        except InputError as error:
            raise InputError(f"lead {name!r}: {error}") from None
        is_sound = is_sound and len(series) == length and type(name) is str and lead != name != ""
    if not is_sound:
        check_leads(lead, length, {name: len(each) for name, each in others.items()})
    return others
