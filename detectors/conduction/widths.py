"""Two widths of an averaged QRS complex, and how it ends. None depends on gain.

A blocked bundle branch delays one ventricle, so the complex is wide. With the left one blocked
the main wave itself is broad; with the right one blocked it is sharp, and a slow wave follows
(Surawicz et al., AHA/ACCF/HRS recommendations, part III, Circulation 119(10), 2009). The clinical
criteria need the chest leads and a J point. The widths need neither, nor the polarity.
"""

from heartwire.detectors.beats.waveform import LEAD
from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Floats, Samples, kernel
from heartwire.detectors.vectors import extremes

SLOPE_SPAN, MAIN_WAVE, LATE_R = range(3)
WIDTH_NAMES = ("slope_span_ms", "main_wave_ms")
MEASURE_NAMES = (*WIDTH_NAMES, "late_r")

_MS_PER_SAMPLE = 1000 / RATE_HZ
# In samples: 100 ms either side of the beat, 152 ms before it, 20 ms and 168 ms.
_CORE = 25
_EARLIEST_ONSET = LEAD - 38
_FLAT_RUN = 5
_LONGEST_QRS = 42
_LATE_START, _LATE_STOP, _FALL = 12, 33, 12  # A late wave peaks 48 to 130 ms after the onset.
# As shares of the steepest slope.
_STEEP, _FLAT, _NOISE_FLOOR = 0.4, 0.07, 0.03


@kernel
def slope_size(wave: Samples, index: int) -> float:
    return float(abs(wave[index + 1] - wave[index - 1]))


@kernel
def find_onset(wave: Samples) -> tuple[int, float]:
    """Return the end of the last flat 20 ms before the complex, and its steepest slope."""
    steepest = 0.0
    for i in range(LEAD - _CORE, LEAD + _CORE):
        steepest = max(steepest, slope_size(wave, i))
    index = LEAD - _CORE
    while slope_size(wave, index) < _STEEP * steepest:
        index += 1
    onset = index
    while onset > _EARLIEST_ONSET and onset - index < _FLAT_RUN:
        if slope_size(wave, index) > _FLAT * steepest:
            onset = index - 1
        index -= 1
    return onset, steepest


@kernel
def measure_complex(wave: Samples, out: Floats) -> None:
    """Write the `MEASURE_NAMES` of a beat's waveform."""
    onset, steepest = find_onset(wave)
    out[SLOPE_SPAN] = _MS_PER_SAMPLE * _slope_span(wave, onset, _NOISE_FLOOR * steepest)
    out[MAIN_WAVE] = _MS_PER_SAMPLE * _main_wave_width(wave, onset)
    out[LATE_R] = _late_r(wave, onset)


@kernel
def _late_r(wave: Samples, onset: int) -> float:
    """Return how far a late wave stands above the baseline and what follows, as a share of the
    complex's height. The root is taken, since in an incomplete block it is small.
    """
    low, high = extremes(wave[onset : onset + _LONGEST_QRS])
    prominence = 0.0
    for i in range(onset + _LATE_START, onset + _LATE_STOP):
        prominence = max(prominence, wave[i] - max(wave[onset], extremes(wave[i : i + _FALL])[0]))
    return float((prominence / (high - low + 1e-12)) ** 0.5)


@kernel
def _slope_span(wave: Samples, onset: int, floor: float) -> float:
    """Return the time from 3 % to 95 % of the pen's travel, in which a slurred end counts too."""
    total = 1e-12
    for i in range(onset - 3, onset + _LONGEST_QRS):
        total += max(slope_size(wave, i) - floor, 0.0)
    travelled = span = 0.0
    for i in range(onset - 3, onset + _LONGEST_QRS):
        step = max(slope_size(wave, i) - floor, 0.0) / total + 1e-12
        span += _unit_clip((0.95 - travelled) / step) - _unit_clip((0.03 - travelled) / step)
        travelled += step
    return max(span, 1.0)


@kernel
def _main_wave_width(wave: Samples, onset: int) -> float:
    """Return how long the trace stays beyond a fifth of the main wave's height, on its side."""
    base = (wave[onset - 3] + wave[onset - 2] + wave[onset - 1] + wave[onset]) / 4
    height, best_claim = 1.0, 0.0
    for i in range(_LONGEST_QRS):
        # The earlier of two like waves is the main one: the later is the delayed ventricle's.
        claim = abs(wave[onset + i] - base) * (1 - 0.02 * i)
        if claim > best_claim:
            height, best_claim = wave[onset + i] - base, claim
    width = 0.0
    for i in range(onset, onset + _LONGEST_QRS):
        width += _unit_clip(((wave[i] - base) / height - 0.1) / 0.2)
    return max(width, 1.0)


@kernel
def _unit_clip(value: float) -> float:
    return min(max(value, 0.0), 1.0)
