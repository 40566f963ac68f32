"""QRS detection by discrete Morse cancellation, in causal form. Nothing is trained.

Source: J. Faganeli Pucer, *Automatic discrimination of pathological and non-pathological ECG
changes*, PhD thesis, University of Ljubljana, 2013, sections 5.1 to 5.3.

The thesis cancels the extrema of a 14 s block, lowest first, up to a threshold that it finds by
clustering their heights. We depart from it as follows.

- Each extremum's persistence, the height at which it would be cancelled, is measured once in a
  short window around it. Cancelling at any threshold, search-back included, is then a comparison.
- The baseline goes with the QRS band-pass, since the thesis's erosions and dilations wait 0.5 s.
- The clusters come from the trailing 14 s. Heights are capped at a typical beat's first, which
  does the work of the thesis's three-cluster rules for tall PVCs and rides out artefacts.
- The fixed millivolt limits are replaced by relative ones, so that gain does not matter.
- A peak after which the signal stays at a new level is an electrode's step, and is passed over.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import BAND, BAND_LAG, SMOOTH, FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import (
    Floats,
    Record,
    Samples,
    State,
    allocating_kernel,
    kernel,
    new_state,
)
from heartwire.detectors.qrs.detector import (
    REFRACTORY_SAMPLES,
    STEP_REACH,
    KernelDetector,
    fiducial,
    next_dominant_peak,
    peak_offset,
    step_share,
)
from heartwire.detectors.vectors import mean_size

_REACH = REFRACTORY_SAMPLES
_PERSISTENCE_REACH = int(0.1 * RATE_HZ)
_SLOPE_REACH = int(0.06 * RATE_HZ)
_CLUSTER_SPAN = 14 * RATE_HZ
_T_WAVE_SPAN = int(0.36 * RATE_HZ)
_WARM_UP = int(1.5 * RATE_HZ)
_LONGEST_WAIT = int(1.6 * RATE_HZ)
_RELEARN_AFTER = int(2.0 * RATE_HZ)
_SEARCH_BACK_RR = 1.5
_CLEAR_CONTRAST = 9.0  # Persistence over mean magnitude. Noise alone stays under it.
_FAMILIAR_AFTER_BEATS = 6
_PEAKS = _CLUSTER_SPAN // _REACH + 2

_LAYOUT = np.dtype(
    [
        ("peaks", "i8"),  # How many were seen; the arrays below are rings of the latest.
        ("judged", "i8"),
        ("position", "f8", _PEAKS),
        ("persistence", "f8", _PEAKS),
        ("slope", "f8", _PEAKS),
        ("sign", "f8", _PEAKS),
        ("contrast", "f8", _PEAKS),
        ("threshold", "f8"),
        ("beats", "i8"),
        ("beat_position", "f8"),
        ("beat_slope", "f8"),
        ("rr", "f8", 10),
        ("usual_sign", "f8"),
        ("usual_persistence", "f8"),
        ("search_back_due", "f8"),
    ]
)


class MorseDetector(KernelDetector):
    """The ``morse`` detector."""

    name = "morse"
    stored = {"state": "_state"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._state = new_state(_LAYOUT)

    def _find_beats(self, ecg: FilteredEcg, start: int, beats: Floats) -> int:
        return _detect(self._state, ecg.rows, ecg.first, start, ecg.count, beats)


@kernel
def persistence(signal: Samples, column: int, sign: float, reach: int) -> float:
    """Return the height at which a maximum (``sign`` 1) or minimum (-1) is cancelled.

    It is paired with the shallower of the two valleys that part it from higher ground, within
    ``reach`` samples.
    """
    shallower = np.inf
    for direction in (-1, 1):
        depth = 0.0
        for distance in range(1, reach + 1):
            drop = sign * (signal[column] - signal[column + direction * distance])
            if drop < 0:
                break
            depth = max(depth, drop)
        shallower = min(shallower, depth)
    return shallower


@allocating_kernel
def two_means_threshold(heights: Floats) -> float:
    """Return the midpoint between the centres of the best split of ``heights`` in two."""
    ordered = np.sort(heights)
    total, below = ordered.sum(), 0.0
    best_spread, threshold = 0.0, total / len(ordered)
    for count in range(1, len(ordered)):
        below += ordered[count - 1]
        low, high = below / count, (total - below) / (len(ordered) - count)
        spread = count * (len(ordered) - count) * (high - low) ** 2
        if spread > best_spread:
            best_spread, threshold = spread, (low + high) / 2
    return float(threshold)


@kernel
def _detect(state: State, rows: Samples, first: int, start: int, stop: int, beats: Floats) -> int:
    s = state[0]
    band = rows[BAND]
    found = 0
    behind = first + BAND_LAG + _REACH  # From a column to the moment it can be judged.
    start = max(start, BAND_LAG + _REACH)
    column = next_dominant_peak(band, start - behind, stop - behind, _REACH)
    for now in range(start, stop):
        index = now - BAND_LAG - _REACH
        if now - behind == column:
            if not _is_electrode_step(rows[SMOOTH], column):
                _remember(s, rows, column, first)
            column = next_dominant_peak(band, column + 1, stop - behind, _REACH)
        while s.judged < s.peaks:
            peak = s.judged % _PEAKS
            if s.beats == 0 and now - s.position[peak] < _WARM_UP:
                break  # The first beat needs later peaks to be compared with.
            s.judged += 1
            s.threshold = _threshold(s, index)
            if s.persistence[peak] >= s.threshold and _may_be_beat(s, peak):
                beats[found, 0], beats[found, 1] = _accept(s, peak), float(now)
                found += 1
        if s.beats > 2 and index >= s.search_back_due:
            peak = _search_back(s, now)
            if peak >= 0:
                beats[found, 0], beats[found, 1] = _accept(s, peak), float(now)
                found += 1
    return found


@kernel
def _steepest_slope(smooth: Samples, column: int) -> float:
    slope = 0.0
    for i in range(column - _SLOPE_REACH, column + _SLOPE_REACH):
        slope = max(slope, abs(smooth[i + 1] - smooth[i - 1]) / 2)
    return slope


@kernel
def _is_electrode_step(smooth: Samples, column: int) -> bool:
    """The band rings at any edge: at a sudden jump that stays, and at a kink in a steep drift."""
    share = step_share(smooth, column)
    shift = abs(smooth[column + STEP_REACH] - smooth[column - STEP_REACH])
    rise_time = shift / _steepest_slope(smooth, column)
    return bool((share > 0.6 and rise_time < 4) or (share > 0.97 and rise_time > 18))


@kernel
def _remember(s: Record, rows: Samples, column: int, first: int) -> None:
    band, smooth = rows[BAND], rows[SMOOTH]
    peak = s.peaks % _PEAKS
    s.peaks += 1
    anchor = fiducial(band, column, s.usual_sign)
    s.position[peak] = first + anchor + peak_offset(band, anchor)
    sign = np.sign(band[column])
    s.sign[peak], s.persistence[peak] = sign, persistence(band, column, sign, _PERSISTENCE_REACH)
    s.slope[peak] = _steepest_slope(smooth, column)
    earliest = max(column - RATE_HZ, -first)
    s.contrast[peak] = s.persistence[peak] / mean_size(band[earliest : column + _REACH])


@kernel
def _beats_have_shrunk(s: Record, index: int) -> bool:
    """Tell whether clear peaks keep coming that the threshold turns away."""
    if index - s.beat_position < _RELEARN_AFTER:
        return False
    clear = 0
    for peak in range(min(s.peaks, _PEAKS)):
        is_recent = s.position[peak] > max(
            index - 2 * _RELEARN_AFTER, s.beat_position + _T_WAVE_SPAN
        )
        clear += is_recent and s.contrast[peak] > _CLEAR_CONTRAST
    return clear >= 2


@allocating_kernel
def _threshold(s: Record, index: int) -> float:
    span = _RELEARN_AFTER if _beats_have_shrunk(s, index) else _CLUSTER_SPAN
    heights = np.zeros(_PEAKS + 8)
    tallest = np.zeros(_CLUSTER_SPAN // _RELEARN_AFTER)
    count = 0
    for peak in range(min(s.peaks, _PEAKS)):
        age = max(index - s.position[peak], 0)
        if age < span:
            heights[count] = s.persistence[peak]
            block = int(age) // _RELEARN_AFTER
            tallest[block] = max(tallest[block], heights[count])
            count += 1
    tallest = np.sort(tallest[tallest > 0])
    if len(tallest) == 0:
        return np.inf
    cap = tallest[(len(tallest) - 1) // 3]
    # The zeros keep a lower cluster when the rate is so fast that every peak is a beat.
    split = two_means_threshold(np.minimum(heights[: count + 8], cap))
    return 0.7 * split


@kernel
def _may_be_beat(s: Record, peak: int) -> bool:
    since_beat = s.position[peak] - s.beat_position
    # Clustering finds an upper cluster in anything. A beat must also be of the usual order of
    # size, or stand far out from its surroundings.
    share = s.persistence[peak] / s.usual_persistence if s.beats else 1.0
    is_familiar = s.beats >= _FAMILIAR_AFTER_BEATS
    stands_out = s.contrast[peak] > _CLEAR_CONTRAST and (share > 0.04 or not is_familiar)
    if not (stands_out or (is_familiar and share > 0.15)):
        return False
    if s.beats == 0:
        return True
    is_t_wave = since_beat < _T_WAVE_SPAN and s.slope[peak] < 0.5 * s.beat_slope
    return bool(since_beat >= REFRACTORY_SAMPLES and not is_t_wave)


@kernel
def _search_back(s: Record, now: int) -> int:
    """Return the peak since the last beat that best survives half the threshold, or -1."""
    best, best_persistence = -1, s.threshold / 2
    for peak in range(min(s.peaks, _PEAKS)):
        in_reach = s.position[peak] > max(s.beat_position + _T_WAVE_SPAN, now - _LONGEST_WAIT)
        if in_reach and s.persistence[peak] > best_persistence and _may_be_beat(s, peak):
            best, best_persistence = peak, s.persistence[peak]
    # Try again for a while, in case the beat is late. After that it is a pause or a gap.
    is_recent = s.search_back_due - s.beat_position < _RELEARN_AFTER - RATE_HZ / 2
    s.search_back_due = s.search_back_due + RATE_HZ / 2 if is_recent else np.inf
    return best


@kernel
def _accept(s: Record, peak: int) -> float:
    if s.beats:
        s.rr[(s.beats - 1) % len(s.rr)] = min(s.position[peak] - s.beat_position, _RELEARN_AFTER)
    s.beats += 1
    s.beat_position, s.beat_slope = s.position[peak], s.slope[peak]
    s.usual_sign += 0.1 * (s.sign[peak] - s.usual_sign)
    if s.beats == 1 or (
        s.beats <= _FAMILIAR_AFTER_BEATS and s.persistence[peak] < s.usual_persistence
    ):
        s.usual_persistence = s.persistence[peak]
    else:  # Fixed small steps track the median, which no artefact can drag far.
        s.usual_persistence *= 1.05 if s.persistence[peak] > s.usual_persistence else 1 / 1.05
    mean_rr = s.rr.sum() / max(min(s.beats - 1, len(s.rr)), 1)
    s.search_back_due = s.beat_position + _SEARCH_BACK_RR * mean_rr
    return float(s.beat_position)
