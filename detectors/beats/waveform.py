"""One beat's waveform, and the measures of its shape that need no other beat."""

import numpy as np

from heartwire.detectors.kernel import Samples, kernel
from heartwire.detectors.vectors import correlation, extremes, mean_slope_and_bend

# A waveform runs from 288 ms before the beat to 308 ms after it. Its end is always known by the
# time the next beat is, so a label never has to wait for more signal.
LEAD = 72
WAVE_SIZE = 150
QRS_START, QRS_STOP = LEAD - 24, LEAD + 32
LARGEST_SHIFT = 14

# Indices into a beat's measures. The first `RELATIVE_MEASURES` are logarithms of amplitudes.
HEIGHT, SLOPE, BEND, T_HEIGHT, WIDTH = range(5)
RELATIVE_MEASURES = 4
MEASURES = 16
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
def measure(wave: Samples, out: Samples) -> None:
    """Write the `MEASURES`. None depends on polarity, and only the first four on gain."""
    low, high = extremes(wave[QRS_START:QRS_STOP])
    t_low, t_high = extremes(wave[QRS_STOP:])
    height = high - low + _TINY
    slope, bend = mean_slope_and_bend(wave, QRS_START, QRS_STOP)
    out[HEIGHT], out[T_HEIGHT] = np.log(height), np.log(t_high - t_low + _TINY)
    out[SLOPE], out[BEND] = np.log(slope + _TINY), np.log(bend + _TINY)
    _widths(wave, out[WIDTH:])
    base = (wave[QRS_START - 2] + wave[QRS_START - 6]) / 2
    sign = 1.0 if high - base > base - low else -1.0
    area = size = t_area = 0.0
    for i in range(QRS_START, QRS_STOP):
        area += wave[i] - base
        size += abs(wave[i] - base)
    for i in range(QRS_STOP + 8, WAVE_SIZE):
        t_area += wave[i] - base
    out[10] = np.log(size / height + _TINY)
    out[11] = sign * area / (size + _TINY)
    out[12] = sign * t_area / (size + _TINY)
    out[13] = np.log(bend / (slope + _TINY) + _TINY)
    out[14] = out[T_HEIGHT] - out[HEIGHT]
    out[15] = np.log(mean_slope_and_bend(wave, 1, QRS_START)[1] / (bend + _TINY) + 1e-3)


@kernel
def _widths(wave: Samples, out: Samples) -> None:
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
    out[0] = np.log(total * total / (square + _TINY**2) + 1)
    out[1] = np.log(total / (steepest + _TINY) + 1)
    out[2] = np.log(middle - early + 1)
    out[3] = np.log(late - early + 1)
    out[4] = np.log(max(last - first, 0) + 1)
    out[5] = (middle + start - LEAD) / 10
