"""Polyphase windowed-sinc resampling, from any real input rate to the internal one.

This is band-limited interpolation (J. O. Smith, *Digital Audio Resampling*), taking the nearest
tabulated phase instead of interpolating between two. Output ``k`` stands at input position
``k * step``, so there is no shift to undo, only a wait for the later taps.
"""

import math
from functools import lru_cache

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Samples, reduction_kernel

_PHASES = 256  # Rounding to the nearest phase moves a sample by 20 µs at most.
_ZERO_CROSSINGS = 4
_KAISER_BETA = 5.0
_CUTOFF_SHARE = 0.45
_PASS_THROUGH = np.ones((1, 1), np.float32)


def phase_table(fs: float) -> Samples:
    """Return a row of taps for each phase."""
    # A filter per whole hertz is close enough, and lets streams share their tables.
    return _PASS_THROUGH if fs == RATE_HZ else _sinc_table(round(fs))


@lru_cache(maxsize=64)
def _sinc_table(fs: int) -> Samples:
    half = math.ceil(_ZERO_CROSSINGS * max(1.0, fs / RATE_HZ))
    distance = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    cutoff = _CUTOFF_SHARE * min(1.0, RATE_HZ / fs)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2))
    taps = np.sinc(2 * cutoff * distance) * window
    table: Samples = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return table


@reduction_kernel
def resample(
    joined: Samples, table: Samples, step: float, inputs: int, outputs: int, out: Samples
) -> int:
    """Write the outputs that more input completes, and return how many there are.

    Args:
        joined: As many earlier inputs as there are taps, and then the new ones.
        inputs: How many came before the new ones, and ``outputs`` how many those completed.
    """
    phases, width = table.shape
    made = 0
    while True:
        position = (outputs + made) * step
        whole = int(position)
        newest = whole + width // 2 - inputs
        if newest >= len(joined) - width:
            return made
        # Unsigned indices spare numba its check for negative ones, which blocks vectorising.
        phase = np.uint64((position - whole) * (phases - 1) + 0.5)
        oldest = np.uint64(newest + 1)
        total = np.float32(0)
        for tap in range(np.uint64(width)):
            total += table[phase, tap] * joined[oldest + np.uint64(tap)]
        out[made] = total
        made += 1
