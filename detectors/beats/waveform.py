"""One beat's waveform, and the measures of its shape that need no other beat."""

import numpy as np

from heartwire.detectors.kernel import Record, Samples, kernel
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.vectors import correlation, extremes, mean_slope_and_bend

# A waveform runs from 288 ms before the beat to 308 ms after it. Its end is always known by the
# time the next beat is, so a label never has to wait for more signal.
LEAD = 72
WAVE_SIZE = 150
QRS_START, QRS_STOP = LEAD - 24, LEAD + 32
LARGEST_SHIFT = 14

# The measures before the width are logarithms of amplitudes, and alone depend on gain.
_MEASURES = layout("""
    height slope bend t_height width steep_width onset_to_middle energy_span slope_span middle
    fullness area_balance t_area sharpness t_share noise_before
""")
MEASURE_NAMES = names_of(_MEASURES)
MEASURES = len(MEASURE_NAMES)
HEIGHT, WIDTH = map(MEASURE_NAMES.index, ("height", "width"))
_TINY = 1e-12


@kernel
def take_waveform(smooth: Samples, position: float, out: Samples) -> None:
    """Cut out the beat at a fractional column, and subtract its mean."""
    start = int(np.floor(position)) - LEAD
    share = np.float32(position - np.floor(position))
    part, level, total = smooth[start:], smooth[start + LEAD], np.float32(0)
    for i in range(WAVE_SIZE):
        out[i] = (part[i] - level) + share * (part[i + 1] - part[i])
        total += out[i]
    for i in range(WAVE_SIZE):
        out[i] -= total / np.float32(WAVE_SIZE)


@kernel
def qrs_likeness(left: Samples, right: Samples) -> float:
    return correlation(left[QRS_START:QRS_STOP], right[QRS_START:QRS_STOP])


@kernel
def best_shift(wave: Samples, template: Samples) -> tuple[int, float]:
    """Return how many samples later ``wave`` is most like ``template``, and that likeness."""
    core = template[QRS_START:QRS_STOP]
    best, best_likeness = 0, -1.0
    for shift in range(-LARGEST_SHIFT, LARGEST_SHIFT + 1):
        likeness = correlation(wave[QRS_START + shift : QRS_STOP + shift], core)
        if likeness > best_likeness:
            best, best_likeness = shift, likeness
    return best, best_likeness


@kernel
def measure(wave: Samples, measures: Samples) -> None:
    """Write the values of `MEASURE_NAMES`. None depends on polarity."""
    out: Record = measures[:MEASURES].view(_MEASURES)[0]
    low, high = extremes(wave[QRS_START:QRS_STOP])
    t_low, t_high = extremes(wave[QRS_STOP:])
    height = high - low + _TINY
    slope, bend = mean_slope_and_bend(wave, QRS_START, QRS_STOP)
    out.height, out.t_height = np.log(height), np.log(t_high - t_low + _TINY)
    out.slope, out.bend = np.log(slope + _TINY), np.log(bend + _TINY)
    _widths(wave, out)
    base = (wave[QRS_START - 2] + wave[QRS_START - 6]) / 2
    sign = 1.0 if high - base > base - low else -1.0
    area = size = t_area = 0.0
    for i in range(QRS_START, QRS_STOP):
        area += wave[i] - base
        size += abs(wave[i] - base)
    for i in range(QRS_STOP + 8, WAVE_SIZE):
        t_area += wave[i] - base
    out.fullness = np.log(size / height + _TINY)
    out.area_balance = sign * area / (size + _TINY)
    out.t_area = sign * t_area / (size + _TINY)
    out.sharpness = np.log(bend / (slope + _TINY) + _TINY)
    out.t_share = out.t_height - out.height
    out.noise_before = np.log(mean_slope_and_bend(wave, 1, QRS_START)[1] / (bend + _TINY) + 1e-3)


@kernel
def _widths(wave: Samples, out: Record) -> None:
    """Measure how the slope is spread in time, which needs no onset or end to be found."""
    start, stop = LEAD - 30, LEAD + 36
    total = square = steepest = 0.0
    for i in range(start, stop):
        slope = abs(wave[i + 1] - wave[i - 1])
        total, square, steepest = total + slope, square + slope * slope, max(steepest, slope)
    energy = early = middle = late = 0.0
    first, last = stop, start
    for i in range(start, stop):
        slope = abs(wave[i + 1] - wave[i - 1])
        energy += slope * slope
        step = slope * slope + _TINY**2
        early += min(max((0.04 * square - energy) / step + 1, 0.0), 1.0)
        middle += min(max((0.5 * square - energy) / step + 1, 0.0), 1.0)
        late += min(max((0.96 * square - energy) / step + 1, 0.0), 1.0)
        if slope > 0.2 * steepest:
            first, last = min(first, i), i
    out.width = np.log(total * total / (square + _TINY**2) + 1)
    out.steep_width = np.log(total / (steepest + _TINY) + 1)
    out.onset_to_middle = np.log(middle - early + 1)
    out.energy_span = np.log(late - early + 1)
    out.slope_span = np.log(max(last - first, 0) + 1)
    out.middle = (middle + start - LEAD) / 10
