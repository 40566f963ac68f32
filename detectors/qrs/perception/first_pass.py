"""The features of the first pass over a peak, taken 240 ms after it.

Every one is a ratio, and the peak is turned upright first, so neither gain nor polarity shows.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import BAND, BAND_LAG, SMOOTH, SMOOTH_LAG
from heartwire.detectors.kernel import Record, Samples, kernel, reduction_kernel
from heartwire.detectors.perception import VECTOR_SIZE, describe
from heartwire.detectors.qrs.detector import step_share
from heartwire.detectors.qrs.perception.memory import PEAKS, SHAPE_SIZE, nearest_template
from heartwire.detectors.vectors import largest, mean_size, mean_slope_and_bend, ratio

FIRST_PASS_DELAY = 60
BAND_AHEAD = FIRST_PASS_DELAY - BAND_LAG
_SMOOTH_AHEAD = FIRST_PASS_DELAY - SMOOTH_LAG
_SMOOTH_BEHIND = 64
WINDOW_SIZE = _SMOOTH_BEHIND + _SMOOTH_AHEAD
_CORE = 12  # Half a QRS complex.
_MAX_RUN = 32

_OUTLINE_OFFSETS = np.array([-56, -40, -28, -20, -13, -7, 7, 13, 20, 28, 38, 50])
_ZONE_EDGES = np.array([-_SMOOTH_BEHIND + 1, -40, -20, -8, 0, 8, 20, 34, _SMOOTH_AHEAD - 1])

CONTEXT_SIZE = 40  # The context comes first, and is all that a review needs to keep.
TALLEST_RECENT_FEATURE = 25
_OUTLINE = CONTEXT_SIZE
_ZONES = _OUTLINE + len(_OUTLINE_OFFSETS)
_VECTOR = _ZONES + 2 * (len(_ZONE_EDGES) - 1)
FIRST_PASS_SIZE = _VECTOR + VECTOR_SIZE


@kernel
def sharpness(smooth: Samples, column: int) -> float:
    """Return the mean curvature of the complex, which motion imitates least."""
    return mean_slope_and_bend(smooth, column - _CORE, column + _CORE)[1]


@kernel
def take_first_pass(
    memory: Record, peak: Record, rows: Samples, column: int, window: Samples, out: Samples
) -> None:
    """Write the features of ``peak``, which lies at ``column``. ``window`` is scratch space."""
    _against_beats(memory, peak, out[:13])
    _against_templates(memory, peak, out[13:21])
    _against_peaks(memory, peak, out[21:29])
    _against_surroundings(peak, rows, column, out[29:CONTEXT_SIZE])
    _own_shape(rows[SMOOTH], column, peak.sign, window, out)


@kernel
def _against_beats(memory: Record, peak: Record, out: Samples) -> None:
    since = min(peak.position - memory.likely_position, 4.0 * RATE_HZ)
    out[0] = ratio(peak.size, memory.usual_size)
    out[1] = ratio(peak.sharpness, memory.usual_sharpness)
    out[2] = ratio(peak.size, memory.likely_size)
    out[3] = ratio(peak.sharpness, memory.likely_sharpness)
    out[4] = since
    out[5] = ratio(since, memory.usual_rr)
    out[6] = ratio(since, memory.steady_rr)
    out[7] = ratio(since, memory.last_rr)
    out[8] = memory.rr_spread
    out[9] = memory.likely_score
    out[10] = memory.doubt
    out[11] = min(memory.beats, 8)
    out[12] = peak.sign * memory.usual_sign


@kernel
def _against_templates(memory: Record, peak: Record, out: Samples) -> None:
    nearest = nearest_template(memory, peak.shape)[0]
    commonest = int(np.argmax(memory.template_weight))
    for first, slot in ((0, nearest), (4, commonest)):
        likeness, fine_likeness = _likeness(memory.template[slot], peak.shape)
        out[first] = likeness
        out[first + 1] = fine_likeness
        out[first + 2] = ratio(peak.shape_size * abs(likeness), memory.template_size[slot])
        out[first + 3] = memory.template_weight[slot]


@reduction_kernel
def _likeness(template: Samples, shape: Samples) -> tuple[float, float]:
    """Return the correlation of two unit shapes, and that of their differences."""
    both = fine_both = fine_template = fine_shape = np.float32(0)
    for i in range(SHAPE_SIZE - 1):
        template_step, shape_step = template[i + 1] - template[i], shape[i + 1] - shape[i]
        both += template[i] * shape[i]
        fine_both += template_step * shape_step
        fine_template += template_step * template_step
        fine_shape += shape_step * shape_step
    return float(both), float(fine_both) / (np.sqrt(float(fine_template * fine_shape)) + 1e-9)


@kernel
def tallest_peak(memory: Record, position: float, span: float) -> float:
    """Return the size of the tallest earlier peak within ``span`` samples."""
    tallest = 0.0
    for i in range(PEAKS):
        tallest = max(tallest, memory.peak_size[i] if position - memory.peak_index[i] < span else 0)
    return tallest


@kernel
def _against_peaks(memory: Record, peak: Record, out: Samples) -> None:
    """These need no earlier decision, so they lead the way back after a wrong one."""
    rivals = near_rivals = taller = 0
    for i in range(PEAKS):
        is_recent = peak.position - memory.peak_index[i] < 2 * RATE_HZ
        rivals += is_recent & (memory.peak_size[i] > 0.3 * peak.size)
        near_rivals += is_recent & (memory.peak_size[i] > 0.6 * peak.size)
        taller += memory.peak_size[i] > 1.5 * peak.size
    out[0], out[1], out[2] = rivals, near_rivals, taller
    out[3] = ratio(tallest_peak(memory, peak.position, 0.45 * RATE_HZ), peak.size)
    out[4] = ratio(tallest_peak(memory, peak.position, 1.5 * RATE_HZ), peak.size)
    out[5] = ratio(tallest_peak(memory, peak.position, 4.0 * RATE_HZ), peak.size)
    out[6] = ratio(memory.noise_size, peak.size)
    out[7] = ratio(memory.noise_sharpness, peak.sharpness)


@kernel
def _against_surroundings(peak: Record, rows: Samples, column: int, out: Samples) -> None:
    band, smooth = rows[BAND], rows[SMOOTH]
    core_slope = mean_slope_and_bend(smooth, column - _CORE, column + _CORE)[0]
    slope_before, bend_before = mean_slope_and_bend(smooth, column - 148, column - 20)
    slope_after, bend_after = mean_slope_and_bend(smooth, column + 19, column + _SMOOTH_AHEAD - 1)
    out[0] = ratio(largest(band[column - 60 : column - 20]), peak.size)
    out[1] = ratio(largest(band[column + 20 : column + BAND_AHEAD + 1]), peak.size)
    out[2] = ratio(mean_size(band[column - 148 : column - 20]), peak.size)
    out[3] = ratio(mean_size(band[column - 500 : column - 20]), peak.size)
    out[4] = ratio(slope_before, core_slope)
    out[5] = ratio(slope_after, core_slope)
    out[6] = ratio(bend_before, peak.sharpness)
    out[7] = ratio(bend_after, peak.sharpness)
    out[8] = ratio(peak.sharpness, peak.size)
    out[9] = ratio(core_slope, peak.size)
    out[10] = step_share(smooth, column)


@kernel
def _own_shape(smooth: Samples, column: int, sign: float, window: Samples, out: Samples) -> None:
    around = smooth[column - _SMOOTH_BEHIND : column + _SMOOTH_AHEAD]
    summit = _SMOOTH_BEHIND
    for i in range(_SMOOTH_BEHIND - 4, _SMOOTH_BEHIND + 5):
        if sign * around[i] > sign * around[summit]:
            summit = i
    low = high = around[summit]
    for i in range(_SMOOTH_BEHIND - 2 * _CORE, _SMOOTH_BEHIND + 2 * _CORE):
        low, high = min(low, around[i]), max(high, around[i])
    # The complex spans 1 and its summit is at 0, which stands in for the source's min-max scale.
    scale, top = np.float32(sign / max(high - low, 1e-30)), around[summit]
    for i in range(WINDOW_SIZE):
        window[i] = (around[i] - top) * scale
    for i, offset in enumerate(_OUTLINE_OFFSETS):
        out[_OUTLINE + i] = window[_SMOOTH_BEHIND + offset]
    for zone in range(len(_ZONE_EDGES) - 1):
        start, stop = _SMOOTH_BEHIND + _ZONE_EDGES[zone], _SMOOTH_BEHIND + _ZONE_EDGES[zone + 1]
        slope, bend = mean_slope_and_bend(window, start, stop)
        out[_ZONES + 2 * zone], out[_ZONES + 2 * zone + 1] = slope, bend
    floor = ((low if sign > 0 else high) - top) * scale
    describe(window, summit, floor, 4.0, _MAX_RUN, out[_VECTOR:])
