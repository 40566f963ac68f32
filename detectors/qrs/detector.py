"""What the QRS detectors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats, Samples, kernel
from heartwire.detectors.stage import Component
from heartwire.detectors.vectors import extremes, largest

REFRACTORY_SAMPLES = int(0.2 * RATE_HZ)
# No detector takes longer than this to report a beat.
MAX_DELAY_S = 2.0

_USUAL_CHUNK = RATE_HZ
_TWIN_REACH = int(0.064 * RATE_HZ)
_TWIN_SHARE = 0.7
STEP_REACH = int(0.1 * RATE_HZ)


class QrsDetector(Component, ABC):
    """Finds beats in a `FilteredEcg` as it grows."""

    @abstractmethod
    def detect(self, ecg: FilteredEcg, start: int) -> Sequence[Sequence[float]]:
        """Examine the samples from index ``start`` on, and return the beats now decided, in order.

        Each is its position, and the index of the sample that decided it, at most 2 s later.
        """


class KernelDetector(QrsDetector):
    """One whose kernel writes its beats into an array."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._usual_room = _room_for_beats(_USUAL_CHUNK)

    def detect(self, ecg: FilteredEcg, start: int) -> Sequence[Sequence[float]]:
        fresh = ecg.count - start
        beats = self._usual_room if fresh <= _USUAL_CHUNK else _room_for_beats(fresh)
        found = self._find_beats(ecg, start, beats)
        return beats[:found].tolist() if found else ()

    @abstractmethod
    def _find_beats(self, ecg: FilteredEcg, start: int, beats: Floats) -> int:
        """Write a row of ``beats`` for each, and return how many there are."""


def _room_for_beats(fresh: int) -> Floats:
    """Return an array that can hold all the beats that ``fresh`` samples may decide."""
    return np.empty((int(fresh + MAX_DELAY_S * RATE_HZ) // (REFRACTORY_SAMPLES // 2) + 2, 2))


@kernel
def next_dominant_peak(band: Samples, start: int, stop: int, reach: int) -> int:
    """Return the first column with no larger magnitude within ``reach``, or else ``stop``.

    Of equal neighbours the earliest wins.
    """
    column = start
    while column < stop:
        size = abs(band[column])
        ahead = band[column + 1 : column + reach + 1]
        tallest_ahead = largest(ahead)
        if tallest_ahead <= size and largest(band[column - reach : column]) < size:
            return column
        # Nothing before the tallest sample ahead can dominate, so leap to it.
        column += 1
        if tallest_ahead > size:
            for value in ahead:
                if abs(value) == tallest_ahead:
                    break
                column += 1
        elif tallest_ahead < size:
            column += reach
    return stop


@kernel
def step_share(smooth: Samples, column: int) -> float:
    """Return how much of the swing around ``column`` stays: 1 for a step, little for a beat."""
    around = smooth[column - STEP_REACH : column + STEP_REACH + 1]
    low, high = extremes(around)
    return float(abs(around[-1] - around[0]) / (high - low)) if high > low else 1.0


@kernel
def fiducial(band: Samples, column: int, usual_sign: float) -> int:
    """Move from a complex's largest lobe to a near-equal one of the wearer's usual sign.

    Otherwise a complex whose R and S are alike would be timed now on one and now on the other.
    """
    if band[column] * usual_sign >= 0:
        return column
    sign = -np.sign(band[column])
    best, best_size = column, _TWIN_SHARE * abs(band[column])
    for twin in range(column - _TWIN_REACH, column + _TWIN_REACH + 1):
        size = sign * band[twin]
        if size > best_size and size >= max(sign * band[twin - 1], sign * band[twin + 1]):
            best, best_size = twin, size
    return best


@kernel
def peak_offset(signal: Samples, column: int) -> float:
    """Return where, relative to ``column``, the parabola through three samples turns."""
    before, peak, after = signal[column - 1], signal[column], signal[column + 1]
    bend = before - 2.0 * peak + after
    return 0.0 if bend == 0 else min(max(0.5 * float(before - after) / float(bend), -1.0), 1.0)
