"""Describes a suspect stretch of trace, by the signs that tell a ventricular rhythm from artefact.

A ventricular rhythm is smooth and wide in absolute terms, whatever the wearer's usual beat has
become. It keeps to 2 to 7 Hz, and the usual QRS complexes stop. Through artefact they march on,
and the baseline moves. Gain and polarity do not show.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Floats, Record, Samples, State, kernel, reduction_kernel
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.vectors import (
    blend,
    correlation,
    dot,
    extremes,
    largest,
    mean_size,
    ratio,
)

POINTS_HZ = RATE_HZ // 2
_POINTS = 4 * POINTS_HZ
_TREND = 30  # Points to each side of the running mean.
_SHORTEST_LAG, _LONGEST_LAG = 15, 80  # From 500 down to 94 waves a minute.
_BLOCK = 75
_QRS = 10  # Points to each side of a beat.
_TINY = 1e-20
_BAND_EDGES_HZ = np.array([0.0, 1.2, 2.2, 3.5, 5.0, 7.0, 10.0, 16.0])
_BINS_HZ = np.arange(1, 64) / 4
_PHASES = 2 * np.pi * np.outer(_BINS_HZ, np.arange(_POINTS // 2)) / (POINTS_HZ / 2)
_TAPER = np.sin(np.pi * np.arange(_POINTS // 2) / (_POINTS // 2))
FOURIER = (_TAPER * np.array([np.cos(_PHASES), np.sin(_PHASES)])).round(6).astype(np.float32)

RUN, RUN_BPM = 5, 100.0  # The shortest and slowest that the review is taught to find.
BEAT = np.dtype(
    [(name, "f8") for name in ("position", "v_chance", "likeness", "novelty", "p_wave")]
)
# What the waveform stage made of the last second, and of those before.
GLANCE_NAMES = ("vf", "noise", "earlier_vf", "earlier_noise", "hiss", "clipped")

_SPAN = layout("""
    kurtosis slope_kurtosis bend_kurtosis skewness mobility complexity steepness wave_share
    flat_share height slope bend period_likeness period slope_likeness trough height_spread
    slope_spread least_steepness most_steepness waves wave_spread
    usual_count usual_gap usual_fit usual_size
""")
_LAYOUT = layout(
    short=_SPAN,
    middle=_SPAN,
    long=_SPAN,
    spectrum=[*(f"from_{hz:g}_hz" for hz in _BAND_EDGES_HZ[:-1]), "peak_hz", "peak_share"],
    v_chance=[*map(str, range(RUN + 1)), "mean", "least"],
    likeness=[*map(str, range(RUN + 1)), "mean", "most"],
    beats="""age count interval longest shortest spread vs_usual coupling novelty p_wave
        mutual least_mutual width least_width width_vs_usual usual_width height_spread""",
    glance=GLANCE_NAMES,
)
FEATURE_NAMES = names_of(_LAYOUT)
FEATURES = len(FEATURE_NAMES)
_SPECTRUM_AT, _V_CHANCE_AT, _LIKENESS_AT, _GLANCE_AT = map(
    FEATURE_NAMES.index, ("spectrum.from_0_hz", "v_chance.0", "likeness.0", "glance.vf")
)

# The wearer's beat at calm times.
USUAL = np.dtype(
    [
        ("count", "i8"),
        ("interval", "f8"),
        ("height", "f8"),
        ("slope", "f8"),
        ("width", "f8"),
        ("bend", "f4", 2 * _QRS),
    ]
)
# Rows of the scratch space.
_RAW, _WAVE, _SLOPE, _BEND, _FIT, _SIZE, _SPARE = range(7)
SCRATCH_SHAPE = 7, _POINTS


@kernel
def learn_usual(usual: Record, smooth: Samples, column: int, rr_s: float, spare: Samples) -> None:
    """Move ``usual`` towards the normal beat at ``column``."""
    usual.count += 1
    pace = max(0.1, 1 / usual.count)
    for i in range(2 * _QRS):
        spare[i] = _bend(smooth, column + 2 * (i - _QRS))
    blend(usual.bend, spare, pace)
    height, slope, width = _measure_beat(smooth, column)
    usual.interval += pace * (rr_s - usual.interval)
    usual.height += pace * (height - usual.height)
    usual.slope += pace * (slope - usual.slope)
    usual.width += pace * (width - usual.width)


@kernel
def describe_stretch(
    usual: Record,
    beats: State,
    glance: Floats,
    smooth: Samples,
    end: int,
    first: int,
    fourier: Samples,
    scratch: Samples,
    features: Samples,
) -> tuple[float, bool]:
    """Write the features of the 4 s before column ``end``.

    ``beats`` has a `BEAT` for each of the last ``RUN + 1``, the newest first.

    Returns:
        The rate of its last waves, and whether they are a steady train of like beats.
    """
    out: Record = features.view(_LAYOUT)[0]
    _take_views(smooth, end, scratch)
    _match_usual(usual, scratch)
    _describe_span(usual, scratch, 175, out.short)
    _describe_span(usual, scratch, 300, out.middle)
    _describe_span(usual, scratch, _POINTS, out.long)
    _describe_spectrum(scratch, fourier, features[_SPECTRUM_AT:], out.spectrum)
    _describe_labels(beats, end + first, features, out)
    _describe_run(usual, beats, smooth, end, first, out.beats)
    for i in range(len(glance)):
        features[_GLANCE_AT + i] = glance[i]
    # The detector misses some of the waves of a very fast or a shapeless run.
    has_every_beat = out.beats.count >= RUN and out.beats.spread < 1.5 and out.beats.age < 0.8
    bpm = float(60 / (out.beats.interval if has_every_beat else out.short.period))
    is_regular = out.beats.count >= RUN and out.beats.spread < 1.2 and out.beats.age < 1.2
    has_few_waves = out.long.waves * out.beats.interval < 1.3
    return bpm, bool(is_regular and has_few_waves and out.beats.least_mutual > 0.9)


@kernel
def _bend(smooth: Samples, at: int) -> float:
    return float((smooth[at + 3] - smooth[at]) - (smooth[at] - smooth[at - 3]))


@kernel
def _take_views(smooth: Samples, end: int, scratch: Samples) -> None:
    start, raw = end - 4 - 2 * _POINTS, scratch[_RAW]
    for i in range(_POINTS):
        at = start + 2 * i
        raw[i] = smooth[at] - smooth[start]
        scratch[_SLOPE, i], scratch[_BEND, i] = smooth[at + 1] - smooth[at - 1], _bend(smooth, at)
    total, count = 0.0, 0
    for i in range(-_TREND, _POINTS):
        if i + _TREND < _POINTS:
            total, count = total + raw[i + _TREND], count + 1
        if i > _TREND:
            total, count = total - raw[i - _TREND - 1], count - 1
        if i >= 0:
            scratch[_WAVE, i] = raw[i] - total / count


@kernel
def _match_usual(usual: Record, scratch: Samples) -> None:
    """Look for the usual QRS at every point, in the curvature, where slower waves hardly show."""
    own = dot(usual.bend, usual.bend) + _TINY
    for i in range(_POINTS):
        scratch[_FIT, i] = scratch[_SIZE, i] = 0
        if _QRS <= i <= _POINTS - _QRS:
            part = scratch[_BEND, i - _QRS : i + _QRS]
            product = dot(part, usual.bend)
            if 0.4 * own < product < 2.5 * own:
                scratch[_FIT, i] = product / np.sqrt(own * dot(part, part))
            scratch[_SIZE, i] = min(product / own, 1e3)


@reduction_kernel
def _moments(signal: Samples) -> tuple[float, float]:
    """Return the kurtosis and the size of the skewness, about zero."""
    scale = np.float32(1 / (largest(signal) + _TINY))
    square = cube = fourth = np.float32(0)
    for i in range(len(signal)):
        value = signal[i] * scale
        square += value * value
        cube += value * value * value
        fourth += (value * value) * (value * value)
    size = len(signal)
    kurtosis = float(size * fourth / (square**2 + _TINY))
    return kurtosis, abs(cube) * size**0.5 / (square**1.5 + _TINY)


@kernel
def _height(signal: Samples) -> float:
    low, high = extremes(signal)
    return high - low


@kernel
def _describe_span(usual: Record, scratch: Samples, points: int, out: Record) -> None:
    start = _POINTS - points
    wave, slope, bend = scratch[_WAVE, start:], scratch[_SLOPE, start:], scratch[_BEND, start:]
    out.kurtosis, out.skewness = _moments(wave)
    out.slope_kurtosis, out.bend_kurtosis = _moments(slope)[0], _moments(bend)[0]
    height, steepest, mean_slope = _height(wave), largest(slope), mean_size(slope)
    out.mobility = ratio(mean_slope, mean_size(wave))
    out.complexity = ratio(mean_size(bend), mean_slope)
    out.steepness = ratio(steepest, height)
    out.wave_share = ratio(height, _height(scratch[_RAW, start:]))
    flat = 0
    for value in slope:
        flat += abs(value) < 0.1 * steepest
    out.flat_share = flat / points
    out.height, out.slope = ratio(height, usual.height), ratio(steepest, usual.slope)
    out.bend = ratio(largest(bend), largest(usual.bend))
    _describe_period(wave, slope, scratch[_SPARE], out)
    _describe_blocks(wave, slope, out)
    _count_waves(wave, out)
    _find_usual(scratch[_FIT, start:], out)
    out.usual_size = extremes(scratch[_SIZE, start:])[1]


@kernel
def _describe_period(wave: Samples, slope: Samples, likeness: Samples, out: Record) -> None:
    """Take the first peak of the autocorrelation that is nearly as high as any."""
    for lag in range(4, _LONGEST_LAG + 2):
        likeness[lag] = correlation(wave[lag:], wave[:-lag])
    best, period = -1.0, _LONGEST_LAG
    for lag in range(_LONGEST_LAG, _SHORTEST_LAG - 1, -1):
        is_peak = likeness[lag - 1] < likeness[lag] >= likeness[lag + 1]
        if is_peak and likeness[lag] > best - 0.15:
            best, period = max(best, likeness[lag]), lag
    out.period, out.period_likeness = period / POINTS_HZ, likeness[period]
    out.slope_likeness = correlation(slope[period:], slope[:-period])
    out.trough = extremes(likeness[4:period])[0]


@kernel
def _describe_blocks(wave: Samples, slope: Samples, out: Record) -> None:
    """Compare stretches that each hold a beat of any tachycardia."""
    lowest = gentlest = least = np.inf
    most = 0.0
    for start in range(0, len(wave) - _BLOCK + 1, 25):
        height = _height(wave[start : start + _BLOCK])
        steepest = largest(slope[start : start + _BLOCK])
        lowest, gentlest = min(lowest, height), min(gentlest, steepest)
        least, most = min(least, ratio(steepest, height)), max(most, ratio(steepest, height))
    out.height_spread, out.slope_spread = (
        ratio(lowest, _height(wave)),
        ratio(gentlest, largest(slope)),
    )
    out.least_steepness, out.most_steepness = least, most


@kernel
def _count_waves(wave: Samples, out: Record) -> None:
    """Count the swings from well below the baseline to well above it."""
    reach, is_low, last = 0.6 * mean_size(wave), False, -1
    count = total = square = 0.0
    for i in range(len(wave)):
        if wave[i] < -reach:
            is_low = True
        elif is_low and wave[i] > reach:
            if last >= 0:
                count, total, square = count + 1, total + i - last, square + (i - last) ** 2
            is_low, last = False, i
    out.waves, out.wave_spread = ratio(count * POINTS_HZ, total), ratio(count * square, total**2)


@kernel
def _find_usual(fit: Samples, out: Record) -> None:
    count = gap = last = 0
    for i in range(len(fit)):
        if fit[i] > 0.8:
            count += count == 0 or i - last > _QRS
            gap, last = max(gap, i - last), i
    out.usual_count, out.usual_gap = count, max(gap, len(fit) - last) / POINTS_HZ
    out.usual_fit = largest(fit)


@kernel
def _describe_spectrum(scratch: Samples, fourier: Samples, shares: Samples, out: Record) -> None:
    signal, mean = scratch[_SPARE, : _POINTS // 2], 0.0
    power = scratch[_SPARE, _POINTS // 2 :][: len(_BINS_HZ)]
    for i in range(len(signal)):
        signal[i] = scratch[_RAW, 2 * i] + scratch[_RAW, 2 * i + 1]
        mean += signal[i] / len(signal)
    for i in range(len(signal)):
        signal[i] -= mean
    total, peak = _TINY, 0
    for i in range(len(power)):
        power[i] = dot(signal, fourier[0, i]) ** 2 + dot(signal, fourier[1, i]) ** 2
        total, peak = total + power[i], i if power[i] > power[peak] else peak
    for band in range(len(_BAND_EDGES_HZ) - 1):
        shares[band] = 0
        for i in range(len(power)):
            if _BAND_EDGES_HZ[band] <= _BINS_HZ[i] < _BAND_EDGES_HZ[band + 1]:
                shares[band] += power[i] / total
    around = power[max(peak - 1, 0) : peak + 2]
    out.peak_hz, out.peak_share = _BINS_HZ[peak], mean_size(around) * len(around) / total


@kernel
def _describe_labels(beats: State, end: int, features: Samples, out: Record) -> None:
    """Write what the labeller made of each beat. One too old to belong to a run has -1."""
    for i in range(RUN + 1):
        is_recent = _is_recent(beats[i], end)
        features[_V_CHANCE_AT + i] = beats[i].v_chance if is_recent else -1.0
        features[_LIKENESS_AT + i] = beats[i].likeness if is_recent else -1.0
    chances, likenesses = features[_V_CHANCE_AT:][:RUN], features[_LIKENESS_AT:][:RUN]
    out.v_chance.mean = out.likeness.mean = out.beats.novelty = out.beats.p_wave = 0
    for i in range(RUN):
        out.v_chance.mean += max(chances[i], 0) / RUN
        out.likeness.mean += likenesses[i] / RUN
        out.beats.novelty += beats[i].novelty / RUN
        out.beats.p_wave += beats[i].p_wave / RUN
    out.v_chance.least, out.likeness.most = extremes(chances)[0], extremes(likenesses)[1]


@kernel
def _is_recent(beat: Record, end: int) -> bool:
    return bool(beat.position > 0 and end - beat.position < 2 * _POINTS)


@kernel
def _describe_run(
    usual: Record, beats: State, smooth: Samples, end: int, first: int, out: Record
) -> None:
    """Describe the last beats as a group: their rate, their width and how alike they are."""
    count, later = 0, 0
    longest = widths = mutual = tallest = 0.0
    shortest, least_width, least_mutual, lowest = 4.0, 1.0, 1.0, np.inf
    while count < RUN and _is_recent(beats[count], end + first):
        column = min(int(beats[count].position) - first, end - 45)
        height, _, width = _measure_beat(smooth, column)
        widths, least_width = widths + width, min(least_width, width)
        tallest, lowest = max(tallest, height), min(lowest, height)
        if count:
            interval = (beats[count - 1].position - beats[count].position) / RATE_HZ
            longest, shortest = max(longest, interval), min(shortest, interval)
            likeness = _best_likeness(smooth, column, later)
            mutual, least_mutual = mutual + likeness, min(least_mutual, likeness)
        count, later = count + 1, column
    newest, oldest = beats[0].position, beats[max(count - 1, 0)].position
    out.count, out.age = count, min((end + first - newest) / RATE_HZ, 4.0)
    out.interval = ratio((newest - oldest) / RATE_HZ, count - 1)
    out.longest, out.shortest, out.spread = longest, shortest, ratio(longest, shortest)
    out.vs_usual = ratio(out.interval, usual.interval)
    out.coupling = min((beats[RUN - 1].position - beats[RUN].position) / RATE_HZ, 4.0)
    out.mutual, out.least_mutual = ratio(mutual, count - 1), least_mutual
    out.width, out.least_width, out.usual_width = ratio(widths, count), least_width, usual.width
    out.width_vs_usual, out.height_spread = ratio(out.width, usual.width), ratio(lowest, tallest)


@kernel
def _measure_beat(smooth: Samples, column: int) -> tuple[float, float, float]:
    """Return its height, its steepest slope, and the time in seconds that its slopes fill."""
    total = square = steepest = 0.0
    for i in range(column - 30, column + 36):
        slope = abs(smooth[i + 1] - smooth[i - 1])
        total, square, steepest = total + slope, square + slope * slope, max(steepest, slope)
    width_s = total * total / (square + _TINY) / RATE_HZ
    return _height(smooth[column - 30 : column + 36]), steepest, width_s


@kernel
def _best_likeness(smooth: Samples, column: int, other: int) -> float:
    """Return the correlation of two beats, which may have been timed on different lobes."""
    best, beat = -1.0, smooth[other - 25 : other + 30]
    for start in range(column - 39, column - 10, 2):
        product = square = own = mean = own_mean = 0.0
        for i in range(len(beat)):
            x, y = float(smooth[start + i] - smooth[start]), float(beat[i] - beat[0])
            product, square, own = product + x * y, square + x * x, own + y * y
            mean, own_mean = mean + x, own_mean + y
        spread = (square - mean**2 / len(beat)) * (own - own_mean**2 / len(beat))
        best = max(best, (product - mean * own_mean / len(beat)) / np.sqrt(max(spread, _TINY)))
    return best
