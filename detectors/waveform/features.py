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
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.vectors import (
    dot,
    extremes,
    largest,
    mean_size,
    mean_slope_and_bend,
    ratio,
)

WINDOW = 4 * RATE_HZ
_STRIDE = 4  # The slow waves are described at 62.5 Hz.
_POINTS = WINDOW // _STRIDE
_TREND_POINTS = 24
_TINY = 1e-20

_SIZES = layout("kurtosis skewness mean_size away_share quiet_share")
_SPAN = layout(
    slow=_SIZES,
    band=_SIZES,
    scales="band_power evenness mobility complexity height band_height",
    period="lag_1 lag_2 lag_3 lag_4 trough trough_lag peak peak_lag",
)
_LAYOUT = layout(
    whole=_SPAN,
    last_half=_SPAN,
    beats="""count normal since_normal since_beat likeness novelty least_novelty late_novelty
        interval size_spread smallest between inside_share normal_share last_second last_peak""",
)
FEATURE_NAMES = names_of(_LAYOUT)
FEATURES = len(FEATURE_NAMES)
SINCE_NORMAL_FEATURE = FEATURE_NAMES.index("beats.since_normal")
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
    levels: Record, beats: Floats, rows: Samples, end: int, first: int, features: Samples
) -> None:
    """Write the features of the window that ends at column ``end``, and update ``levels``."""
    out: Record = features.view(_LAYOUT)[0]
    _take_slow_waves(rows[SMOOTH], end, levels.slow)
    _describe_span(levels, rows, end, _POINTS, out.whole)
    _describe_span(levels, rows, end, _POINTS // 2, out.last_half)
    _describe_beats(beats, rows[BAND], end, first, out.beats)
    _measure_interference(levels, rows[WIDE, end - 500 : end], rows[SMOOTH, end - 500 : end])


@kernel
def _take_slow_waves(smooth: Samples, end: int, out: Samples) -> None:
    """Decimate, and subtract a running mean, which leaves about 1 to 25 Hz."""
    span = _STRIDE * _TREND_POINTS
    earlier, part = smooth[end - WINDOW - span :], smooth[end - WINDOW :]
    level = part[0]
    trend = 0.0
    for i in range(_TREND_POINTS):
        trend += earlier[_STRIDE * i] - level
    for i in range(_POINTS):
        at = _STRIDE * i
        trend += part[at] - earlier[at]
        out[i] = (part[at] - level + part[at + 2] - level) / 2 - trend / _TREND_POINTS


@kernel
def _describe_span(levels: Record, rows: Samples, end: int, points: int, span: Record) -> None:
    slow, start = levels.slow[_POINTS - points :], end - _STRIDE * points
    band, out = rows[BAND, start:end], span.scales
    levels.height = _describe_sizes(slow, span.slow)
    levels.band_height = _describe_sizes(band, span.band)
    power = dot(slow, slow) / points + _TINY
    out.band_power, out.evenness = np.log(mean_size(band) ** 2 / power + _TINY), _evenness(slow)
    slope, bend = mean_slope_and_bend(rows[SMOOTH], start, end - 1)
    out.mobility, out.complexity = slope / np.sqrt(power), ratio(bend, slope)
    out.height = ratio(levels.height, levels.usual_height)
    out.band_height = ratio(levels.band_height, levels.usual_band_height)
    _describe_period(slow, power, span.period)


@reduction_kernel
def _describe_sizes(signal: Samples, out: Record) -> float:
    """Write how peaked a signal is, and return its height."""
    peak, mean = np.float32(largest(signal) + _TINY), np.float32(mean_size(signal))
    square = cube = fourth = low = high = np.float32(0)
    for i in range(len(signal)):
        value = signal[i] / peak
        square += value * value
        cube += value * value * value
        fourth += (value * value) * (value * value)
        low, high = value if value < low else low, value if value > high else high
    away, quiet = _count_sizes(signal, peak, np.float32(0.3) * mean)
    size = len(signal)
    out.kurtosis = size * fourth / (square**2 + _TINY)
    out.skewness = abs(cube) * size**0.5 / (square**1.5 + _TINY)
    out.mean_size, out.away_share, out.quiet_share = mean / peak, away / size, quiet / size
    return float((high - low) * peak)


@kernel
def _count_sizes(signal: Samples, peak: np.float32, least: np.float32) -> tuple[int, int]:
    """Return how many values are far from the baseline, and how many are smaller than ``least``."""
    away = quiet = 0
    for i in range(len(signal)):
        away += abs(signal[i] / peak) > np.float32(0.2)
        quiet += abs(signal[i]) < least
    return away, quiet


@kernel
def _evenness(slow: Samples) -> float:
    """Return the size of the stillest quarter-second against the mean. Beats leave still ones."""
    stillest = np.inf
    for start in range(0, len(slow) - 15, 8):
        stillest = min(stillest, mean_size(slow[start : start + 16]))
    return ratio(stillest, mean_size(slow))


@kernel
def _describe_period(slow: Samples, power: float, out: Record) -> None:
    """Write the autocorrelation at short lags, its first trough and its highest peak."""
    trough = peak = 0.0
    trough_lag = peak_lag = 0
    for lag in range(1, 48):
        likeness = dot(slow[lag:], slow[:-lag]) / (power * (len(slow) - lag))
        if lag <= 4:  # Shifted in from the right, each ends up in its place.
            out.lag_1, out.lag_2, out.lag_3, out.lag_4 = out.lag_2, out.lag_3, out.lag_4, likeness
        if likeness < trough and peak <= 0:
            trough, trough_lag = likeness, lag
        if trough < 0 and likeness > peak:
            peak, peak_lag = likeness, lag
    out.trough, out.trough_lag, out.peak, out.peak_lag = trough, trough_lag, peak, peak_lag


@kernel
def _describe_beats(beats: Floats, band: Samples, end: int, first: int, out: Record) -> None:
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
    out.count, out.normal = count, normal
    out.since_normal, out.since_beat = since_normal, since_beat
    out.likeness, out.novelty = ratio(likeness, count), ratio(novelty, count)
    out.least_novelty, out.late_novelty = least_novelty, ratio(late_novelty, late)
    out.interval = ratio(earliest - latest, count - 1)
    out.size_spread = ratio(count * square, size * size)
    out.smallest = ratio(count * smallest if count else 0.0, size)
    out.between = ratio(count * (total - inside), size * max(WINDOW - 40 * count, 40.0))
    out.inside_share, out.normal_share = ratio(inside, total), ratio(normal, count)
    out.last_second = ratio(count * mean_size(band[end - RATE_HZ : end]), size)
    out.last_peak = ratio(count * largest(band[end - WINDOW // 2 : end]), size)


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
    low, high = extremes(wide)
    # Resampling rings at a rail's corners, so the rail lies a little inside the extremes.
    margin, still = np.float32(0.08) * (high - low), np.float32(2e-4) * (high - low)
    at_low = at_high = np.float32(0)
    for i in range(len(wide) - 2):
        is_still = abs(wide[i + 2] - wide[i + 1]) + abs(wide[i + 1] - wide[i]) < still
        at_low += np.float32(is_still & (wide[i] < low + margin))
        at_high += np.float32(is_still & (wide[i] > high - margin))
    levels.swing = high - low
    levels.clipped_share = (at_low + at_high) / len(wide)
