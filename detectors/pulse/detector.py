"""Finds pulses by their upstrokes.

It works on the slope, whose peak is timed more sharply than the wave's. As in our QRS detector, a
small forest judges every peak by its outline, its neighbours, the wearer's recent pulses and how
the wave repeats itself. Gain does not show, and the polarity is learnt: a pulse rises faster than
it falls.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SMOOTH, SMOOTH_LAG, FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Record, Samples, State, kernel, new_state
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.pulse import repetition
from heartwire.detectors.pulse.repetition import correlate, describe_repetition, note_peak
from heartwire.detectors.stage import Component
from heartwire.detectors.vectors import blend, dot, extremes, mean_size, normalise, quantile, ratio

_STRIDE = 5
_POINTS_HZ = RATE_HZ // _STRIDE
# In points.
_HALF, _BEHIND, _AHEAD = 15, 137, 22
_KEPT = _BEHIND + 1 + _AHEAD
_REACH, _REFRACTORY, _LONGEST_RR = 3, 11, 3 * _POINTS_HZ
_SHAPE_START, _SHAPE_SIZE = _BEHIND - 8, 22
_PULSES = 8
_SMALLEST_SHARE = 0.04
_POLARITY_EVERY, _POLARITY_PACE, _POLARITY_DOUBT = 25, 0.02, -0.25


def _gaussian_slope(deviation_s: float) -> Floats:
    offsets = np.arange(-_HALF, _HALF + 1)
    taps = offsets * np.exp(-0.5 * (offsets / (deviation_s * _POINTS_HZ)) ** 2)
    return np.asarray(taps / (taps @ offsets))


# The slope less its trend, which passes about 1 to 8 Hz.
_TAPS = (_gaussian_slope(0.03) - _gaussian_slope(0.25)).round(7).astype(np.float32)
_OUTLINE_OFFSETS = np.array([-32, -26, -21, -17, -13, -10, -7, -4, -2, 2, 4, 6, 9, 12, 15, 18, 22])

_LAYOUT = layout(
    """likeness usual_likeness size size_vs_last rise rise_vs_usual lobe_points fall_before
    since since_vs_usual since_vs_steady since_vs_last pair_vs_steady usual_rr rr_spread
    seen tallest_near tallest_recent tallest_close_ahead tallest_ahead
    ahead_vs_usual deepest busyness""",
    outline=[f"{offset * 1000 // _POINTS_HZ}_ms" for offset in _OUTLINE_OFFSETS],
    wave="skew fall_after rise_vs_tallest",
    repetition=repetition.LAYOUT,
)
FEATURE_NAMES = names_of(_LAYOUT)
_FEATURES, _OUTLINE = len(FEATURE_NAMES), FEATURE_NAMES.index("outline.-640_ms")
WAVE_AT = FEATURE_NAMES.index("wave.skew")
TALLEST_NEAR_FEATURE = FEATURE_NAMES.index("tallest_near")

# A row of the output. With a log, every peak has one, with the polarity and its features.
POSITION, DECIDED, SIZE, LIKENESS, ODDS, LOG_INVERTED, LOG_FEATURES = range(7)

_STATE = np.dtype(
    [
        ("points", "i8"),
        # Rings that are written twice, a length apart, so that they can be read without a wrap.
        ("levels", "f4", 2 * len(_TAPS)),
        ("slopes", "f4", 2 * _KEPT),
        ("upright", "f4", _KEPT),
        ("shape", "f4", _SHAPE_SIZE),
        ("template", "f4", _SHAPE_SIZE),
        ("features", "f4", _FEATURES),
        ("skew", "f8"),
        ("is_inverted", "i8"),
        ("pulses", "i8"),
        ("sizes", "f8", _PULSES),
        ("intervals", "f8", _PULSES),
        *((name, "f8") for name in ("last_point", "last_size", "last_rr")),
        *((f"usual_{name}", "f8") for name in ("size", "rise", "rr", "likeness")),
        ("steady_rr", "f8"),
        ("rr_spread", "f8"),
        ("repetition", repetition.REPETITION),
    ]
)


class PulseDetector(Component):
    """Decides a pulse 0.8 s after its upstroke.

    Attributes:
        log: If training sets it, gets a row for each peak.
    """

    name, version = "upstrokes", 2
    stored = {"state": "_state"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._forest = context.weights("pulse").arrays["forest"]
        self._state = new_state(_STATE)
        self.log: list[Floats] | None = None

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 had fewer features, which are only scratch space."""
        old = state["state"]
        return {"state": old[[name for name in old.dtype.names if name != "features"]]}

    def detect(self, signal: FilteredEcg, start: int) -> Sequence[Sequence[float]]:
        """Return a row for each pulse that the samples from index ``start`` on decide."""
        width = LOG_INVERTED if self.log is None else LOG_FEATURES + _FEATURES
        out = np.empty(((signal.count - start) // (_STRIDE * _REACH) + 2, width))
        found = _detect(
            self._state, self._forest, signal.rows, signal.first, start, signal.count, out
        )
        if self.log is not None:
            self.log.append(out[:found])
            return [row[:LOG_INVERTED] for row in out[:found].tolist() if row[ODDS] > 0]
        return out[:found].tolist() if found else ()


@kernel
def _detect(
    state: State, forest: Forest, rows: Samples, first: int, start: int, count: int, out: Floats
) -> int:
    s, found = state[0], 0
    for now in range(start + (-start) % _STRIDE, count, _STRIDE):
        end = now - first - SMOOTH_LAG
        at = _add_point(s, rows[SMOOTH, end - _STRIDE + 1 : end + 1].sum())
        slopes = s.slopes[at : at + _KEPT]
        sign = -1.0 if s.is_inverted else 1.0
        if s.points % _POLARITY_EVERY == 0:
            correlate(s.repetition, slopes)
        if not _is_peak(slopes, sign):
            continue
        for i in range(_KEPT):
            s.upright[i] = sign * slopes[i]
        point = s.points - _AHEAD + _offset(s.upright)
        note_peak(s.repetition, point, _height(s.upright), extremes(s.upright[_KEPT // 2 :])[1])
        since = s.points - _AHEAD - s.last_point
        is_slight = s.upright[_BEHIND] <= _SMALLEST_SHARE * s.usual_size and since <= _LONGEST_RR
        if since < _REFRACTORY or is_slight:
            continue
        rise = _describe(s, point, s.features)
        odds, likeness = forest_score(forest, s.features), s.features[0]
        if odds > 0 or out.shape[1] > LOG_FEATURES:
            row = out[found]
            row[POSITION] = now - SMOOTH_LAG - 2 + _STRIDE * (point - s.points - _HALF)
            row[DECIDED], row[SIZE], row[LIKENESS], row[ODDS] = now, rise, likeness, odds
            for i in range(LOG_INVERTED, len(row)):
                row[i] = s.features[i - LOG_FEATURES] if i >= LOG_FEATURES else s.is_inverted
            found += 1
        # With no pulse to compare with, learn from the steepest upstroke, unreported.
        is_adrift = s.pulses < 2 or point - s.last_point > _LONGEST_RR
        if odds > 0 or (is_adrift and s.upright[_BEHIND] >= extremes(s.upright[_KEPT // 2 :])[1]):
            _remember(s, point, rise, likeness, odds)
    return found


@kernel
def _add_point(s: Record, level: float) -> int:
    """Filter one more point, and return where the latest slopes begin."""
    s.points += 1
    width, slope = len(_TAPS), np.float32(0)
    at = s.points % width
    s.levels[at] = s.levels[at + width] = level
    for i in range(1, _HALF + 1):
        slope += _TAPS[_HALF + i] * (s.levels[at + 1 + _HALF + i] - s.levels[at + 1 + _HALF - i])
    at = s.points % _KEPT
    s.slopes[at] = s.slopes[at + _KEPT] = slope
    if s.points % _POLARITY_EVERY == 0:
        squares = cubes = 0.0
        for value in s.slopes[:_KEPT]:
            squares, cubes = squares + float(value) ** 2, cubes + float(value) ** 3
        if squares > 0:
            skew = min(max(np.sqrt(_KEPT) * cubes / squares**1.5, -1.0), 1.0)
            s.skew += max(_POLARITY_PACE, _POLARITY_EVERY / (s.points + _KEPT)) * (skew - s.skew)
        if (-s.skew if s.is_inverted else s.skew) < _POLARITY_DOUBT:
            s.is_inverted = 1 - s.is_inverted
    return int(at + 1)


@kernel
def _is_peak(slopes: Samples, sign: float) -> bool:
    size = sign * slopes[_BEHIND]
    for distance in range(1, _REACH + 1):
        if sign * slopes[_BEHIND - distance] >= size or sign * slopes[_BEHIND + distance] > size:
            return False
    return bool(size > 0)


@kernel
def _height(upright: Samples) -> float:
    """Return that of the parabola through the peak."""
    tilt = float(upright[_BEHIND - 1] - upright[_BEHIND + 1])
    return float(upright[_BEHIND]) - 0.25 * tilt * _offset(upright)


@kernel
def _offset(upright: Samples) -> float:
    before, peak, after = upright[_BEHIND - 1], upright[_BEHIND], upright[_BEHIND + 1]
    return 0.5 * float(before - after) / (float(before - peak) + float(after - peak))


@kernel
def _describe(s: Record, point: float, features: Samples) -> float:
    """Write the features of the peak in the middle of ``s.upright``, and return its rise."""
    out: Record = features.view(_LAYOUT)[0]
    upright, size = s.upright, float(s.upright[_BEHIND])
    for i in range(_SHAPE_SIZE):
        s.shape[i] = upright[_SHAPE_START + i] / size
    normalise(s.shape)
    out.likeness, out.usual_likeness = dot(s.shape, s.template), s.usual_likeness
    foot = top = _BEHIND
    while foot > _BEHIND - _AHEAD and upright[foot - 1] > 0:
        foot -= 1
    while top < _KEPT - 1 and upright[top + 1] > 0:
        top += 1
    rise = float(upright[foot : top + 1].sum())
    out.size, out.size_vs_last = ratio(size, s.usual_size), ratio(size, s.last_size)
    out.rise, out.rise_vs_usual, out.lobe_points = (
        rise / size,
        ratio(rise, s.usual_rise),
        top - foot,
    )
    out.fall_before = upright[foot - 10 : foot].sum() / rise

    since = min(point - s.last_point, 2.0 * _LONGEST_RR)
    out.since, out.since_vs_usual = since, ratio(since, s.usual_rr)
    out.since_vs_steady, out.since_vs_last = ratio(since, s.steady_rr), ratio(since, s.last_rr)
    out.pair_vs_steady = ratio(since + s.last_rr, s.steady_rr)
    out.usual_rr, out.rr_spread, out.seen = s.usual_rr, s.rr_spread, min(s.pulses, _PULSES)

    lowest, tallest = extremes(upright[: _BEHIND - _REACH])
    out.tallest_near = extremes(upright[_BEHIND - _AHEAD :])[1] / size
    out.tallest_recent, out.deepest = tallest / size, lowest / size
    out.tallest_close_ahead = extremes(upright[_BEHIND + _REACH : _BEHIND + _REFRACTORY])[1] / size
    ahead = _BEHIND + _REACH + int(np.argmax(upright[_BEHIND + _REACH :]))
    out.tallest_ahead = upright[ahead] / size
    out.ahead_vs_usual = ratio(since + ahead - _BEHIND, s.usual_rr)
    out.busyness = mean_size(upright) / size
    for i, offset in enumerate(_OUTLINE_OFFSETS):
        features[_OUTLINE + i] = upright[_BEHIND + offset] / size

    out.wave.skew = -s.skew if s.is_inverted else s.skew
    out.wave.fall_after = upright[top:].sum() / rise
    lobe = tallest_lobe = 0.0
    for i in range(_BEHIND - _POINTS_HZ, foot):
        lobe = lobe + upright[i] if upright[i] > 0 else 0.0
        tallest_lobe = max(tallest_lobe, lobe)
    out.wave.rise_vs_tallest = ratio(rise, tallest_lobe)
    describe_repetition(s.repetition, upright[: _BEHIND + 1], since, s.last_rr, out.repetition)
    return rise


@kernel
def _remember(s: Record, point: float, rise: float, likeness: float, odds: float) -> None:
    if s.pulses:
        s.intervals[(s.pulses - 1) % _PULSES] = s.last_rr = min(point - s.last_point, _LONGEST_RR)
        s.usual_rr = quantile(s.intervals, min(s.pulses, _PULSES), 0.5)
        s.rr_spread += 0.1 * (min(abs(s.last_rr / s.usual_rr - 1), 0.5) - s.rr_spread)
        s.steady_rr += max(0.05 if odds > 2 else 0.01, 1 / s.pulses) * (s.usual_rr - s.steady_rr)
    s.sizes[s.pulses % _PULSES] = s.last_size = float(s.upright[_BEHIND])
    s.pulses += 1
    pace = max(0.1, 1 / s.pulses)
    s.usual_size = quantile(s.sizes, min(s.pulses, _PULSES), 0.5)
    s.usual_rise = s.usual_rise or rise
    s.usual_rise *= min(max(rise / s.usual_rise, 0.85), 1.15)
    s.usual_likeness += pace * (likeness - s.usual_likeness)
    s.last_point = point
    blend(s.template, s.shape, pace)
    normalise(s.template)
