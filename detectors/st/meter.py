"""Measures the ST level of normally conducted beats, and averages it over 16 s.

The points and the window are those of the Long-Term ST Database (Jager et al., Med. Biol. Eng.
Comput. 41(2), 2003). No high-pass filter is used, since any would bend the segment: baseline wander
is taken out along a line from each beat's isoelectric point to the next one's. We find the points
on the average beat but measure each beat, which lets us trim outliers and gauge the noise.
"""

import math

import numpy as np

from heartwire.detectors.beats.waveform import LEAD
from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import SMOOTH, FilteredEcg
from heartwire.detectors.kernel import (
    Floats,
    Record,
    Samples,
    State,
    allocating_kernel,
    kernel,
    new_state,
)
from heartwire.detectors.st.reading import (
    COLUMNS,
    HR_BPM,
    LEVEL_UV,
    PROFILE_POINTS,
    PROFILE_UV,
    QRS_BOTTOM_UV,
    QRS_TOP_UV,
    TIME_S,
    WINDOW_S,
)
from heartwire.detectors.st.template import (
    LARGEST_SHIFT,
    SIZE,
    TEMPLATE,
    absorb,
    align,
    is_settled,
    miss,
)
from heartwire.detectors.stage import LabelledBeat
from heartwire.detectors.state import Stateful
from heartwire.detectors.vectors import extremes

_KEPT_BEATS = 40
_FEWEST_BEATS = 6
_LARGEST_ERROR_UV = 20.0
_LONGEST_BASELINE_S = 2.5
_SPACING = 5  # Samples between the points of the profile, and averaged at each: 20 ms.
_AT_60_MS, _AT_80_MS = 3, 4

_BEAT = np.dtype(
    [
        ("time_s", "f8"),
        ("rr_s", "f4"),
        ("top_uv", "f4"),
        ("bottom_uv", "f4"),
        ("profile_uv", "f4", PROFILE_POINTS),
    ]
)
_STATE = np.dtype([("count", "i8"), ("isoelectric_mv", "f8"), ("template", TEMPLATE)])


class StMeter(Stateful):
    """The ST levels of the latest normal beats."""

    stored = {"state": "_state", "beats": "_beats"}

    def __init__(self, ecg: FilteredEcg) -> None:
        self._ecg = ecg
        self._state = new_state(_STATE)
        self._beats = np.zeros(_KEPT_BEATS, _BEAT)

    def add(self, beat: LabelledBeat, *, in_noise: bool = False) -> None:
        """Measure a beat if it fits the average. One ``in_noise`` can never start a new average."""
        if beat.position is not None and beat.rr_s is not None:
            ecg = self._ecg
            start = math.floor(beat.position) - ecg.first - LEAD - LARGEST_SHIFT
            if start >= 0:
                timing = beat.time_s, beat.rr_s
                _add_beat(self._state, self._beats, ecg.rows, start, *timing, in_noise)

    def read(self, now_s: float, reading: Floats) -> bool:
        """Fill in all but the deviation, unless the beats are too few or too noisy."""
        return _read(self._beats, now_s, reading)


@allocating_kernel
def _add_beat(
    state: State,
    beats: State,
    rows: Samples,
    start: int,
    time_s: float,
    rr_s: float,
    in_noise: bool,
) -> None:
    meter, signal = state[0], rows[SMOOTH, start:]
    template, offset_mv = meter.template, signal[LARGEST_SHIFT + LEAD]
    cut = np.empty(SIZE + 2 * LARGEST_SHIFT, np.float32)
    for i in range(len(cut)):
        cut[i] = signal[i] - offset_mv
    shift = align(template, cut)
    if in_noise and (shift < 0 or not is_settled(template)):
        return
    if shift < 0:
        miss(template)
        return
    wave = cut[shift : shift + SIZE]
    absorb(template, wave)
    base_mv = _mean_around(wave, template.onset - _SPACING // 2)
    last, beat = beats[(meter.count - 1) % _KEPT_BEATS], beats[meter.count % _KEPT_BEATS]
    if meter.count and time_s - last.time_s < _LONGEST_BASELINE_S:
        drift_uv = 1000 * (base_mv + offset_mv - meter.isoelectric_mv)
        _level_baseline(last, template, drift_uv / ((time_s - last.time_s) * RATE_HZ))
    bottom_mv, top_mv = extremes(wave[template.onset : template.j_point])
    beat.time_s, beat.rr_s = time_s, rr_s
    beat.top_uv, beat.bottom_uv = 1000 * (top_mv - base_mv), 1000 * (bottom_mv - base_mv)
    for point in range(PROFILE_POINTS):
        level_mv = _mean_around(wave, template.j_point + _SPACING * point)
        beat.profile_uv[point] = 1000 * (level_mv - base_mv)
    meter.count += 1
    meter.isoelectric_mv = base_mv + offset_mv


@kernel
def _mean_around(wave: Samples, centre: int) -> float:
    total = 0.0
    for i in range(centre - _SPACING // 2, centre + _SPACING // 2 + 1):
        total += wave[i]
    return total / _SPACING


@kernel
def _level_baseline(beat: Record, template: Record, drift_uv_per_sample: float) -> None:
    to_j_point = template.j_point - template.onset + _SPACING // 2
    for point in range(PROFILE_POINTS):
        beat.profile_uv[point] -= drift_uv_per_sample * (to_j_point + _SPACING * point)


@allocating_kernel
def _read(beats: State, now_s: float, reading: Floats) -> bool:
    # The slots of the window's beats, by insertion in order of their level.
    order, count, total_rr_s = np.empty(_KEPT_BEATS, np.int64), 0, 0.0
    for slot in range(_KEPT_BEATS):
        if beats[slot].rr_s > 0 and beats[slot].time_s > now_s - WINDOW_S:
            place, level_uv = count, beats[slot].profile_uv[_AT_80_MS]
            while place and beats[order[place - 1]].profile_uv[_AT_80_MS] > level_uv:
                order[place] = order[place - 1]
                place -= 1
            order[place] = slot
            count += 1
            total_rr_s += beats[slot].rr_s
    if count < _FEWEST_BEATS:
        return False
    first, last = count // 4, count - 1 - count // 4
    quartiles_apart_uv = (
        beats[order[last]].profile_uv[_AT_80_MS] - beats[order[first]].profile_uv[_AT_80_MS]
    )
    # With Gaussian noise, this is about the standard error of the mean of the middle half.
    if not 0.8 * quartiles_apart_uv / np.sqrt(count) <= _LARGEST_ERROR_UV:
        return False
    for column in range(COLUMNS):
        reading[column] = 0.0
    share = 1 / (last - first + 1)
    for place in range(first, last + 1):
        beat = beats[order[place]]
        reading[QRS_TOP_UV] += share * beat.top_uv
        reading[QRS_BOTTOM_UV] += share * beat.bottom_uv
        for point in range(PROFILE_POINTS):
            reading[PROFILE_UV + point] += share * beat.profile_uv[point]
    reading[TIME_S], reading[HR_BPM] = now_s - WINDOW_S / 2, 60 * count / total_rr_s
    # J + 80 ms gives way to J + 60 ms from 110 to 120 bpm, so that no rate makes a step.
    haste = min(max((reading[HR_BPM] - 110) / 10, 0.0), 1.0)
    late_uv, early_uv = reading[PROFILE_UV + _AT_80_MS], reading[PROFILE_UV + _AT_60_MS]
    reading[LEVEL_UV] = late_uv + haste * (early_uv - late_uv)
    return True
