"""Gathers normally conducted beats into strips of seven, and measures each strip."""

import math

import numpy as np

from heartwire.detectors.beats.waveform import LEAD, WAVE_SIZE, qrs_likeness, take_waveform
from heartwire.detectors.conditioning.filters import SMOOTH, FilteredEcg
from heartwire.detectors.conduction.widths import MEASURE_NAMES, measure_complex
from heartwire.detectors.kernel import Floats, Samples, allocating_kernel, kernel
from heartwire.detectors.stage import LabelledBeat
from heartwire.detectors.state import Stateful
from heartwire.detectors.vectors import blend

STRIP_BEATS = 7
_ALIKE = 0.9
_FEWEST_ALIKE = 4
# Above 140 bpm, one lead cannot tell a block from a ventricular rhythm.
_SHORTEST_RR_S = 60 / 140


class Strips(Stateful):
    """A hopping window of seven supraventricular beats.

    Attributes:
        start_s: The time of the first beat of the current strip, or of the one just completed.
        measures: Those of the strip just completed, in the order of `MEASURE_NAMES`.
    """

    stored = {"waves": "_waves", "count": "_count", "start_s": "start_s", "measures": "measures"}

    def __init__(self, ecg: FilteredEcg) -> None:
        self._ecg = ecg
        self._waves = np.zeros((STRIP_BEATS, WAVE_SIZE), np.float32)
        self._count = 0
        self.start_s = 0.0
        self.measures = np.zeros(len(MEASURE_NAMES))

    def add(self, beat: LabelledBeat) -> bool:
        """Take a beat, and tell whether it completed a strip that is clean enough to measure."""
        ecg, count = self._ecg, self._count
        if beat.position is None:
            return False
        column = math.floor(256 * beat.position) / 256 - ecg.first
        if column < LEAD or (beat.rr_s or 0.0) < _SHORTEST_RR_S:
            return False
        if count == 0:
            self.start_s = beat.time_s
        self._count = (count + 1) % STRIP_BEATS
        _add_beat(self._waves, count, ecg.rows, column)
        return not self._count and _measure(self._waves, self.measures)

    def finish(self) -> bool:
        """Measure the beats that there are, as at the end of a short recording."""
        count, self._count = self._count, 0
        return count >= _FEWEST_ALIKE and _measure(self._waves[:count], self.measures)

    def restart(self) -> None:
        self._count = 0


def compile_strips() -> None:
    """Compile the kernels, or load them from the cache."""
    Strips(FilteredEcg()).add(LabelledBeat(0.0, 1.0, "N", position=-float(WAVE_SIZE)))
    _measure(np.zeros((STRIP_BEATS, WAVE_SIZE), np.float32), np.zeros(len(MEASURE_NAMES)))


@kernel
def _add_beat(waves: Samples, slot: int, rows: Samples, column: float) -> None:
    take_waveform(rows[SMOOTH], column, waves[slot])


@allocating_kernel
def _measure(waves: Samples, measures: Floats) -> bool:
    # Averaging only what is like the most typical beat keeps out noise and mislabelled beats.
    typical = _most_typical(waves)
    average, alike = np.zeros(WAVE_SIZE, np.float32), 0
    for other in range(len(waves)):
        if qrs_likeness(waves[other], waves[typical]) > _ALIKE:
            alike += 1
            blend(average, waves[other], 1 / alike)
    if alike < _FEWEST_ALIKE:
        return False
    measure_complex(average, measures)
    return True


@kernel
def _most_typical(waves: Samples) -> int:
    best, best_total = 0, -np.inf
    for slot in range(len(waves)):
        total = 0.0
        for other in range(len(waves)):
            total += qrs_likeness(waves[slot], waves[other])
        if total > best_total:
            best, best_total = slot, total
    return best
