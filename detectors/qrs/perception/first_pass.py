"""The features of the first pass over a peak, taken 240 ms after it.

Every one is a ratio, and the peak is turned upright first, so neither gain nor polarity shows.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import BAND, BAND_LAG, SMOOTH, SMOOTH_LAG
from heartwire.detectors.intrinsics import larger
from heartwire.detectors.kernel import Record, Samples, kernel, reduction_kernel
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.perception import VECTOR, describe
from heartwire.detectors.qrs.detector import step_share
from heartwire.detectors.qrs.perception.memory import PEAKS, SHAPE_SIZE, nearest_template
from heartwire.detectors.vectors import extremes, largest, mean_size, mean_slope_and_bend, ratio

FIRST_PASS_DELAY = 60
BAND_AHEAD = FIRST_PASS_DELAY - BAND_LAG
_SMOOTH_AHEAD = FIRST_PASS_DELAY - SMOOTH_LAG
_SMOOTH_BEHIND = 64
WINDOW_SIZE = _SMOOTH_BEHIND + _SMOOTH_AHEAD
_CORE = 12  # Half a QRS complex.
_MAX_RUN = 32

_OUTLINE_OFFSETS = np.array([-56, -40, -28, -20, -13, -7, 7, 13, 20, 28, 38, 50])
_ZONE_EDGES = np.array([-_SMOOTH_BEHIND + 1, -40, -20, -8, 0, 8, 20, 34, _SMOOTH_AHEAD - 1])

_TEMPLATE = layout("likeness fine_likeness size weight")
# The context comes first, and is all that a review needs to keep.
CONTEXT = layout(
    beats="""size sharpness size_vs_last sharpness_vs_last since since_vs_usual since_vs_steady
        since_vs_last rr_spread last_score doubt seen polarity""",
    nearest_template=_TEMPLATE,
    commonest_template=_TEMPLATE,
    peaks="""rivals near_rivals taller tallest_near tallest_recent tallest_far noise_size
        noise_sharpness""",
    around="""peak_before peak_after size_before size_long_before slope_before slope_after
        bend_before bend_after own_sharpness own_slope step_share""",
)
_LAYOUT = layout(
    context=CONTEXT,
    outline=[f"{offset * 1000 // RATE_HZ}_ms" for offset in _OUTLINE_OFFSETS],
    zones=[f"{zone}.{name}" for zone in range(len(_ZONE_EDGES) - 1) for name in ("slope", "bend")],
    vector=VECTOR,
)
FEATURE_NAMES = names_of(_LAYOUT)
FIRST_PASS_SIZE, CONTEXT_SIZE = len(FEATURE_NAMES), len(names_of(CONTEXT))
TALLEST_RECENT_FEATURE = FEATURE_NAMES.index("context.peaks.tallest_recent")
_OUTLINE, _ZONES = map(FEATURE_NAMES.index, ("outline.-224_ms", "zones.0.slope"))


@kernel
def sharpness(smooth: Samples, column: int) -> float:
    """Return the mean curvature of the complex, which motion imitates least."""
    return mean_slope_and_bend(smooth, column - _CORE, column + _CORE)[1]


@kernel
def take_first_pass(
    memory: Record, peak: Record, rows: Samples, column: int, window: Samples, out: Samples
) -> None:
    """Write the features of ``peak``, which lies at ``column``. ``window`` is scratch space."""
    context = out.view(_LAYOUT)[0]["context"]
    nearest, commonest = nearest_template(memory, peak.shape)[0], np.argmax(memory.template_weight)
    _against_beats(memory, peak, context.beats)
    _against_template(memory, peak, nearest, context.nearest_template)
    _against_template(memory, peak, int(commonest), context.commonest_template)
    _against_peaks(memory, peak, context.peaks)
    _against_surroundings(peak, rows, column, context.around)
    _own_shape(rows[SMOOTH], column, peak.sign, window, out)


@kernel
def _against_beats(memory: Record, peak: Record, out: Record) -> None:
    since = min(peak.position - memory.likely_position, 4.0 * RATE_HZ)
    out.size = ratio(peak.size, memory.usual_size)
    out.sharpness = ratio(peak.sharpness, memory.usual_sharpness)
    out.size_vs_last = ratio(peak.size, memory.likely_size)
    out.sharpness_vs_last = ratio(peak.sharpness, memory.likely_sharpness)
    out.since = since
    out.since_vs_usual = ratio(since, memory.usual_rr)
    out.since_vs_steady = ratio(since, memory.steady_rr)
    out.since_vs_last = ratio(since, memory.last_rr)
    out.rr_spread = memory.rr_spread
    out.last_score = memory.likely_score
    out.doubt = memory.doubt
    out.seen = min(memory.beats, 8)
    out.polarity = peak.sign * memory.usual_sign


@kernel
def _against_template(memory: Record, peak: Record, slot: int, out: Record) -> None:
    likeness, fine_likeness = _likeness(memory.template[slot], peak.shape)
    out.likeness, out.fine_likeness = likeness, fine_likeness
    out.size = ratio(peak.shape_size * abs(likeness), memory.template_size[slot])
    out.weight = memory.template_weight[slot]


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
    tallest, before = 0.0, int(np.floor(position - span))
    for i in range(PEAKS):
        tallest = larger(tallest, memory.peak_size[i] * (memory.peak_index[i] > before))
    return tallest


@kernel
def _against_peaks(memory: Record, peak: Record, out: Record) -> None:
    """These need no earlier decision, so they lead the way back after a wrong one."""
    rivals = near_rivals = taller = 0
    before = int(np.floor(peak.position - 2 * RATE_HZ))
    for i in range(PEAKS):
        is_recent = memory.peak_index[i] > before
        rivals += is_recent & (memory.peak_size[i] > 0.3 * peak.size)
        near_rivals += is_recent & (memory.peak_size[i] > 0.6 * peak.size)
        taller += memory.peak_size[i] > 1.5 * peak.size
    out.rivals, out.near_rivals, out.taller = rivals, near_rivals, taller
    out.tallest_near = ratio(tallest_peak(memory, peak.position, 0.45 * RATE_HZ), peak.size)
    out.tallest_recent = ratio(tallest_peak(memory, peak.position, 1.5 * RATE_HZ), peak.size)
    out.tallest_far = ratio(tallest_peak(memory, peak.position, 4.0 * RATE_HZ), peak.size)
    out.noise_size = ratio(memory.noise_size, peak.size)
    out.noise_sharpness = ratio(memory.noise_sharpness, peak.sharpness)


@kernel
def _against_surroundings(peak: Record, rows: Samples, column: int, out: Record) -> None:
    band, smooth = rows[BAND], rows[SMOOTH]
    core_slope = mean_slope_and_bend(smooth, column - _CORE, column + _CORE)[0]
    slope_before, bend_before = mean_slope_and_bend(smooth, column - 148, column - 20)
    slope_after, bend_after = mean_slope_and_bend(smooth, column + 19, column + _SMOOTH_AHEAD - 1)
    out.peak_before = ratio(largest(band[column - 60 : column - 20]), peak.size)
    out.peak_after = ratio(largest(band[column + 20 : column + BAND_AHEAD + 1]), peak.size)
    out.size_before = ratio(mean_size(band[column - 148 : column - 20]), peak.size)
    out.size_long_before = ratio(mean_size(band[column - 500 : column - 20]), peak.size)
    out.slope_before = ratio(slope_before, core_slope)
    out.slope_after = ratio(slope_after, core_slope)
    out.bend_before = ratio(bend_before, peak.sharpness)
    out.bend_after = ratio(bend_after, peak.sharpness)
    out.own_sharpness = ratio(peak.sharpness, peak.size)
    out.own_slope = ratio(core_slope, peak.size)
    out.step_share = step_share(smooth, column)


@kernel
def _own_shape(smooth: Samples, column: int, sign: float, window: Samples, out: Samples) -> None:
    around = smooth[column - _SMOOTH_BEHIND : column + _SMOOTH_AHEAD]
    summit = _SMOOTH_BEHIND
    for i in range(_SMOOTH_BEHIND - 4, _SMOOTH_BEHIND + 5):
        if sign * around[i] > sign * around[summit]:
            summit = i
    low, high = extremes(around[_SMOOTH_BEHIND - 2 * _CORE : _SMOOTH_BEHIND + 2 * _CORE])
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
    describe(window, summit, floor, 4.0, _MAX_RUN, out.view(_LAYOUT)[0]["vector"])
