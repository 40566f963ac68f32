"""Finds pacing spikes before the low-pass filter, and takes them out of the signal.

A stimulus lasts 2 ms at most, so its spectrum is flat as far as the sampling lets it reach. That
of the narrowest QRS complex has fallen away by 56 Hz, and muscle noise never comes as one impulse.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import (
    BAND_LAG,
    SMOOTH,
    SMOOTH_LAG,
    WIDE,
    filter_columns,
)
from heartwire.detectors.kernel import Samples, kernel

# All in samples from the spike.
_BUMP, _CORE, _RINGING, _AFTER, _BEFORE = 7, 9, 16, 24, 120
_TRAIN = 3 * RATE_HZ
SPIKE_LAG = _AFTER + SMOOTH_LAG  # Sooner than any built-in detector judges a peak.

_LEAST_MV = 0.08  # Of what the low-pass filter takes away.
_LONE_CONTRAST, _TRAIN_CONTRAST, _AFTER_CONTRAST = 40.0, 10.0, 6.0
_STEP = 2.0

# How nearly flat the spectrum must be. The resampler rounds a spike off at the lower rates, and
# below them nothing is left to tell it from a narrow complex.
_RATES_HZ, _FLATNESS = (120, 130, 160), (0.40, 0.45, 0.72)
_TRAIN_FLATNESS = 0.62  # At most, once there is a train of them.
_SHARPNESS_SHARE = 0.9

_OFFSETS = np.arange(-10, 11)
_PROBES = np.hanning(23)[1:-1] * np.exp(2j * np.pi * np.outer((30, 56), _OFFSETS) / RATE_HZ)
_PROBES = _PROBES.round(7)


def least_flatness(fs: float) -> float:
    return float(np.interp(fs, _RATES_HZ, _FLATNESS, left=np.inf))


@kernel
def next_spike(rows: Samples, start: int, stop: int, last: int, flatness: float) -> int:
    """Return the first column from ``start`` to ``stop`` that holds a spike, or else -1.

    Args:
        last: The column of the spike before.
    """
    wide, smooth = rows[WIDE, start:stop], rows[SMOOTH, start:stop]
    for i in range(len(wide)):
        if abs(wide[i] - smooth[i]) > _LEAST_MV:
            contrast, least = _LONE_CONTRAST, flatness
            if start + i - last < _TRAIN:
                contrast, least = _TRAIN_CONTRAST, min(flatness, _TRAIN_FLATNESS)
            if _is_spike(rows[WIDE], rows[SMOOTH], start + i, contrast, least):
                return start + i
    return -1


@kernel
def erase_spike(rows: Samples, column: int, end: int) -> None:
    """Bridge the spike with a straight line, and smooth its ringing. The signal ends at ``end``."""
    wide, smooth = rows[WIDE], rows[SMOOTH]
    for offset in range(-_RINGING, _RINGING + 1):
        is_core = abs(offset) < _CORE
        at = column + offset
        wide[at] = _chord(smooth, column, _CORE, offset) if is_core else smooth[at]
    filter_columns(rows, column - _RINGING, min(column + _RINGING + 2 * BAND_LAG + 1, end))


@kernel
def _is_spike(
    wide: Samples, smooth: Samples, column: int, contrast: float, flatness: float
) -> bool:
    size = abs(wide[column] - smooth[column])
    for distance in range(1, _RINGING):
        early, late = column - distance, column + distance
        if abs(wide[early] - smooth[early]) >= size or abs(wide[late] - smooth[late]) > size:
            return False
    for offset in range(-_BUMP, _BUMP):
        bump = abs(smooth[column + offset] - _chord(smooth, column, _BUMP, offset))
        if size < _SHARPNESS_SHARE * flatness * bump:
            return False
    low = high = 0j
    for i, lag in enumerate(_OFFSETS):
        value = wide[column + lag] - _chord(wide, column, _OFFSETS[-1], int(lag))
        low, high = low + value * _PROBES[0, i], high + value * _PROBES[1, i]
    return bool(
        abs(high) > flatness * abs(low)
        and abs(smooth[column + _BUMP] - smooth[column - _BUMP]) < _STEP * size
        and size > contrast * _hiss(wide, smooth, column - _BEFORE, column - _RINGING)
        and size > _AFTER_CONTRAST * _hiss(wide, smooth, column + _RINGING - 2, column + _AFTER)
    )


@kernel
def _chord(signal: Samples, column: int, reach: int, offset: int) -> float:
    early, late = signal[column - reach], signal[column + reach]
    return float(early + (late - early) * (offset + reach) / (2 * reach))


@kernel
def _hiss(wide: Samples, smooth: Samples, start: int, stop: int) -> float:
    total = 0.0
    for i in range(start, stop):
        total += abs(wide[i] - smooth[i])
    return total / (stop - start)
