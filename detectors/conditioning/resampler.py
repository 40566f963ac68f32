"""Incremental resampling from any input rate to the internal one."""

import math
from functools import lru_cache

import numpy as np

from detectors.conditioning import RATE_HZ
from detectors.kernel import Samples, reduction_kernel
from detectors.snapshot import Stateful

_PHASES = 256  # Rounding to the nearest phase moves a sample by 20 µs at most.
_ZERO_CROSSINGS = 4
_KAISER_BETA = 5.0
_CUTOFF_SHARE = 0.45


class Resampler(Stateful):
    """A polyphase windowed-sinc resampler for any real ratio.

    This is band-limited interpolation (J. O. Smith, *Digital Audio Resampling*), taking the
    nearest tabulated phase instead of interpolating between two. Output ``k`` stands at input
    position ``k * step``, so there is no shift to undo, only a wait for the later taps.
    """

    STATE = ("inputs", "outputs", "_tail")

    def __init__(self, fs: float, level: float = 0.0) -> None:
        self.step = fs / RATE_HZ
        # A filter per whole hertz is close enough, and lets streams share their tables.
        self._table = _phase_table(round(fs)) if fs != RATE_HZ else np.ones((1, 1), np.float32)
        self._look_ahead: int = self._table.shape[1] // 2
        self._tail = np.full(self._table.shape[1], level, np.float32)
        self.inputs = 0
        self.outputs = 0

    @property
    def level(self) -> float:
        """The latest input sample."""
        return float(self._tail[-1])

    def push(self, samples: Samples) -> Samples:
        """Return the output samples that ``samples`` complete."""
        out = _resample(samples, self._tail, self._table, self.step, self.inputs, self.outputs)
        self.inputs += len(samples)
        self.outputs += len(out)
        return out

    def completing_input(self, output: int) -> int:
        """Return the index of the input sample on whose arrival ``output`` came out."""
        return int(output * self.step) + self._look_ahead


@lru_cache(maxsize=64)
def _phase_table(fs: int) -> Samples:
    half = math.ceil(_ZERO_CROSSINGS * max(1.0, fs / RATE_HZ))
    distance = np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    cutoff = _CUTOFF_SHARE * min(1.0, RATE_HZ / fs)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half) ** 2))
    taps = np.sinc(2 * cutoff * distance) * window
    table: Samples = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return table


@reduction_kernel
def _resample(
    samples: Samples, tail: Samples, table: Samples, step: float, inputs: int, outputs: int
) -> Samples:
    phases, width = table.shape
    joined = np.concatenate((tail, samples))
    tail[:] = joined[-width:]
    out = np.empty(int(len(samples) / step) + 2, np.float32)
    made = 0
    while True:
        position = (outputs + made) * step
        whole = int(position)
        newest = whole + width // 2 - inputs
        if newest >= len(samples):
            return out[:made]
        # Unsigned indices spare numba its check for negative ones, which blocks vectorising.
        phase = np.uint64((position - whole) * (phases - 1) + 0.5)
        oldest = np.uint64(newest + 1)
        total = np.float32(0)
        for tap in range(np.uint64(width)):
            total += table[phase, tap] * joined[oldest + np.uint64(tap)]
        out[made] = total
        made += 1
