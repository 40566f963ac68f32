"""Describes the last seconds of the trace, without relying on its beats being right.

The measures are those that the literature on shock advisory and signal quality found to work:
time away from the baseline, kurtosis, Hjorth's parameters, periodicity and the spread of energy
over scales (reviewed by Amann, Tratnig and Unterkofler, BioMed. Eng. OnLine 4:60, 2005). We add
how the detected beats compare with the wearer's own, which is what tells noise, through which
the usual beats go on, from fibrillation, in which they do not. Gain and polarity do not show.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import BAND, SMOOTH, WIDE
from heartwire.detectors.kernel import Floats, Record, Samples, kernel, reduction_kernel
from heartwire.detectors.vectors import dot, largest, mean_size, mean_slope_and_bend, ratio

WINDOW = 4 * RATE_HZ
_STRIDE = 4  # The slow waves are described at 62.5 Hz.
_POINTS = WINDOW // _STRIDE
_TREND_POINTS = 24
_TINY = 1e-20

_SPAN_FEATURES = 24
_BEATS_AT = 2 * _SPAN_FEATURES
FEATURES = _BEATS_AT + 16
SINCE_NORMAL_FEATURE = _BEATS_AT + 2
RECENT_BEATS = 20

# Columns of the ring of recent beats.
POSITION, LIKENESS, NOVELTY = range(3)

LEVELS = np.dtype(
    [
        ("height", "f8"),  # Of the last two seconds, peak to peak, in mV.
        ("band_height", "f8"),
        ("swing", "f8"),  # The same, with the baseline left in.
        ("usual_height", "f8"),
        ("usual_band_height", "f8"),
        ("hum", "f8"),  # The mains amplitude, in mV.
        ("hiss_share", "f8"),
        ("clipped_share", "f8"),
        ("slow", "f4", _POINTS),
    ]
)


@kernel
def describe_trace(
    levels: Record, beats: Floats, rows: Samples, end: int, first: int, out: Samples
) -> None:
    """Write the `FEATURES` of the window that ends at column ``end``, and update ``levels``."""
    _take_slow_waves(rows[SMOOTH], end, levels.slow)
    _describe_span(levels, rows, end, _POINTS, out)
    _describe_span(levels, rows, end, _POINTS // 2, out[_SPAN_FEATURES:])
    _describe_beats(beats, rows[BAND], end, first, out[_BEATS_AT:])
    _measure_interference(levels, rows[WIDE, end - 500 : end], rows[SMOOTH, end - 500 : end])


@kernel
def _take_slow_waves(smooth: Samples, end: int, out: Samples) -> None:
    """Decimate, and subtract a running mean, which leaves about 1 to 25 Hz."""
    start = end - WINDOW
    level = smooth[start]
    trend = 0.0
    for i in range(-_TREND_POINTS, 0):
        trend += smooth[start + _STRIDE * i] - level
    for i in range(_POINTS):
        at = start + _STRIDE * i
        trend += smooth[at] - smooth[at - _STRIDE * _TREND_POINTS]
        out[i] = (smooth[at] - level + smooth[at + 2] - level) / 2 - trend / _TREND_POINTS


@kernel
def _describe_span(levels: Record, rows: Samples, end: int, points: int, out: Samples) -> None:
    slow, start = levels.slow[_POINTS - points :], end - _STRIDE * points
    band = rows[BAND, start:end]
    levels.height, levels.band_height = _describe_sizes(slow, out), _describe_sizes(band, out[5:])
    power = dot(slow, slow) / points + _TINY
    out[10], out[11] = np.log(mean_size(band) ** 2 / power + _TINY), _evenness(slow)
    slope, bend = mean_slope_and_bend(rows[SMOOTH], start, end - 1)
    out[12], out[13] = slope / np.sqrt(power), ratio(bend, slope)
    out[14] = ratio(levels.height, levels.usual_height)
    out[15] = ratio(levels.band_height, levels.usual_band_height)
    _describe_period(slow, power, out[16:])


@reduction_kernel
def _describe_sizes(signal: Samples, out: Samples) -> float:
    """Write how peaked a signal is, and return its height."""
    peak, mean = np.float32(largest(signal) + _TINY), np.float32(mean_size(signal))
    square = cube = fourth = low = high = away = quiet = np.float32(0)
    for i in range(len(signal)):
        value = signal[i] / peak
        square += value * value
        cube += value * value * value
        fourth += (value * value) * (value * value)
        low, high = value if value < low else low, value if value > high else high
        away += np.float32(abs(value) > np.float32(0.2))
        quiet += np.float32(abs(signal[i]) < np.float32(0.3) * mean)
    size = len(signal)
    out[0], out[1] = (
        size * fourth / (square**2 + _TINY),
        abs(cube) * size**0.5 / (square**1.5 + _TINY),
    )
    out[2], out[3], out[4] = mean / peak, away / size, quiet / size
    return float((high - low) * peak)


@kernel
def _evenness(slow: Samples) -> float:
    """Return the size of the stillest quarter-second against the mean. Beats leave still ones."""
    stillest = np.inf
    for start in range(0, len(slow) - 15, 8):
        stillest = min(stillest, mean_size(slow[start : start + 16]))
    return ratio(stillest, mean_size(slow))


@kernel
def _describe_period(slow: Samples, power: float, out: Samples) -> None:
    """Write the autocorrelation at short lags, its first trough and its highest peak."""
    trough = peak = 0.0
    trough_lag = peak_lag = 0
    for lag in range(1, 48):
        likeness = dot(slow[lag:], slow[:-lag]) / (power * (len(slow) - lag))
        if lag <= 4:
            out[lag - 1] = likeness
        if likeness < trough and peak <= 0:
            trough, trough_lag = likeness, lag
        if trough < 0 and likeness > peak:
            peak, peak_lag = likeness, lag
    out[4], out[5], out[6], out[7] = trough, trough_lag, peak, peak_lag


@kernel
def _describe_beats(beats: Floats, band: Samples, end: int, first: int, out: Samples) -> None:
    now = end + first
    count = normal = likeness = novelty = size = square = late_novelty = late = 0.0
    smallest, least_novelty, since_normal, since_beat = np.inf, 1.0, 8.0 * RATE_HZ, 8.0 * RATE_HZ
    inside = earliest = latest = 0.0
    for i in range(RECENT_BEATS):
        age = now - beats[i, POSITION]
        if beats[i, POSITION] <= 0 or age < 0:
            continue
        since_beat = min(since_beat, age)
        if beats[i, LIKENESS] > 0.9:
            since_normal = min(since_normal, age)
        if age < WINDOW:
            column = end - int(age)
            around = band[column - 20 : min(column + 20, end)]
            peak = largest(around)
            count, size, square = count + 1, size + peak, square + peak * peak
            inside += mean_size(around) * len(around)
            smallest = min(smallest, peak)
            earliest, latest = max(earliest, age), age if count == 1 else min(latest, age)
            normal += beats[i, LIKENESS] > 0.85
            likeness, novelty = likeness + beats[i, LIKENESS], novelty + beats[i, NOVELTY]
            least_novelty = min(least_novelty, beats[i, NOVELTY])
            if age < 0.65 * WINDOW:
                late, late_novelty = late + 1, late_novelty + beats[i, NOVELTY]
    total = WINDOW * mean_size(band[end - WINDOW : end])
    out[0], out[1], out[2], out[3] = count, normal, since_normal, since_beat
    out[4], out[5], out[6] = ratio(likeness, count), ratio(novelty, count), least_novelty
    out[7], out[8] = ratio(late_novelty, late), ratio(earliest - latest, count - 1)
    out[9], out[10] = (
        ratio(count * square, size * size),
        ratio(count * smallest if count else 0.0, size),
    )
    out[11] = ratio(count * (total - inside), size * max(WINDOW - 40 * count, 40.0))
    out[12], out[13] = ratio(inside, total), ratio(normal, count)
    out[14] = ratio(count * mean_size(band[end - RATE_HZ : end]), size)
    out[15] = ratio(count * largest(band[end - WINDOW // 2 : end]), size)


@reduction_kernel
def _measure_interference(levels: Record, wide: Samples, smooth: Samples) -> None:
    rest = repeated = np.float32(0)
    # A tenth of a second is a whole number of cycles at both 50 and 60 Hz.
    tenth = RATE_HZ // 10
    for i in range(len(wide) - tenth):
        value = wide[i] - smooth[i]
        rest += value * value
        repeated += value * (wide[i + tenth] - smooth[i + tenth])
    levels.hum = np.sqrt(2 * max(float(repeated), 0.0) / (len(wide) - tenth))
    levels.hiss_share = ratio(np.sqrt(rest / len(wide)), levels.height)
    low = high = wide[0]
    for i in range(len(wide)):
        low, high = wide[i] if wide[i] < low else low, wide[i] if wide[i] > high else high
    # Resampling rings at a rail's corners, so the rail lies a little inside the extremes.
    margin, still = np.float32(0.08) * (high - low), np.float32(2e-4) * (high - low)
    at_low = at_high = np.float32(0)
    for i in range(len(wide) - 2):
        is_still = abs(wide[i + 2] - wide[i + 1]) + abs(wide[i + 1] - wide[i]) < still
        at_low += np.float32(is_still & (wide[i] < low + margin))
        at_high += np.float32(is_still & (wide[i] > high - margin))
    levels.swing = high - low
    levels.clipped_share = (at_low + at_high) / len(wide)
