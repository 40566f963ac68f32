"""Perception vectors: the shape of a curve on both sides of a sample, in 56 numbers.

Source: Croatian patent HR P20140414 B1, on the detection and recognition of wave shapes in time
series. Where it is silent or needs the whole recording, we depart from it as follows.

- ``surface`` is taken of the signal, not of its normalised form.
- ``coefficient_concavity`` is 0 on a straight line and is clipped at 10 near one.
- Only the last ``max_run`` samples of a run count, which bounds the look-ahead.
- Runs are summed on demand, walking outwards from the sample. A detector needs vectors at a few
  extrema only, so this is cheaper than two passes over everything, and gives the same numbers.
"""

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import as_series
from heartwire.detectors.kernel import Floats, Integers, Record, Samples, allocating_kernel, kernel
from heartwire.detectors.layout import layout, names_of

_ONE_WAY = layout("""
    difference angle surface surface_last_change concavity_label coefficient_concavity
    concavity_detail trend ref_label duration_trend cum_surface cum_change_surface_trend cum_angle
    cum_concavity_trend cum_vmd_trend cum_vmd_surface_trend cum_vmd_concavity_trend duration_ref
    cum_change_surface_ref cum_angle_detail cum_vmd_ref cum_vmd_surface_ref cum_vmd_concavity_ref
    duration_concavity cum_concavity duration_concavity_detail cum_concavity_detail
""")
VECTOR = layout("normalized stationary_point", forward=_ONE_WAY, reverse=_ONE_WAY)
PERCEPTION_COMPONENTS = tuple(
    name.removeprefix("forward.").replace("reverse.", "rev_") for name in names_of(VECTOR)
)
VECTOR_SIZE = len(PERCEPTION_COMPONENTS)
_PASS_64 = [(name, "f8") for name in names_of(_ONE_WAY)]
_VECTOR_64 = np.dtype([(n, _PASS_64 if VECTOR[n].names else "f8") for n in VECTOR.names or ()])

_NONE, _MINIMUM, _MAXIMUM, _INFLECTION = range(4)
_FLAT_ANGLE, _GENTLE_ANGLE, _STEEP_ANGLE = 1e-7, 0.0025, 0.005
_LARGEST_COEFFICIENT = 10.0


def perception_vectors(
    series: ArrayLike, *, at: ArrayLike | None = None, max_run: int = 256
) -> Floats:
    """Describe the shape of any one-dimensional series around each of its samples.

    The series is taken as it is, so remove drift and noise first. It is treated as level before
    its start and after its end. The method is the subject of Croatian patent HR P20140414 B1.

    Example:
        >>> vectors = perception_vectors([0, 2, 5, 10, 4, 0], at=[3])
        >>> peak = dict(zip(PERCEPTION_COMPONENTS, vectors[0].tolist()))
        >>> peak["duration_trend"], peak["cum_vmd_trend"], peak["rev_duration_trend"]
        (3.0, 23.0, 2.0)

    Args:
        series: Finite numbers.
        at: The indices to describe; all of them by default.
        max_run: How many samples of a run count, on each side.

    Returns:
        A row for each index and a column for each of `PERCEPTION_COMPONENTS`.
        ``stationary_point`` is 1 at a minimum, 2 at a maximum, 3 at an inflection and else 0.

    Raises:
        InputError: If the series is not flat and finite, or an index lies outside it.
    """
    values = as_series(series, "series")
    if not np.isfinite(values).all():
        raise InputError(f"series is not finite at index {np.argmin(np.isfinite(values))}")
    indices = np.arange(len(values)) if at is None else np.atleast_1d(at)
    if indices.size == 0:
        return np.empty((0, VECTOR_SIZE))
    in_range = indices.dtype.kind in "iu" and indices.min() >= 0 and indices.max() < len(values)
    if indices.ndim != 1 or not in_range:
        raise InputError(f"at must hold whole indices from 0 to {len(values) - 1}")
    if max_run < 1:
        raise InputError(f"max_run must be at least 1, not {max_run}")
    return _describe_all(np.pad(values, 2, "edge"), indices.astype(np.int64) + 2, int(max_run))


@kernel
def describe(
    x: Floats | Samples, index: int, low: float, span: float, max_run: int, out: Record
) -> None:
    """Write the `VECTOR` at ``x[index]`` to ``out``, normalising ``x`` by ``low`` and ``span``.

    Runs stop two samples short of either end of ``x``.
    """
    rise, fall = x[index] - x[index - 1], x[index + 1] - x[index]
    bend_before, bend = rise - (x[index - 1] - x[index - 2]), fall - rise
    out.normalized = (x[index] - low) / span
    if rise > 0 >= fall:
        out.stationary_point = _MAXIMUM
    elif rise < 0 <= fall:
        out.stationary_point = _MINIMUM
    else:
        out.stationary_point = _INFLECTION if bend_before * bend < 0 else _NONE
    _one_pass(x, index, -1, span, min(max_run, index - 1), out.forward)
    _one_pass(x, index, 1, span, min(max_run, len(x) - 2 - index), out.reverse)


@allocating_kernel
def _describe_all(x: Floats, indices: Integers, max_run: int) -> Floats:
    low, high = x.min(), x.max()
    vectors = np.empty((len(indices), VECTOR_SIZE))
    for row in range(len(indices)):
        out = vectors[row].view(_VECTOR_64)[0]
        describe(x, indices[row], low, high - low if high > low else 1.0, max_run, out)
    return vectors


@kernel
def _slope_grade(angle: float) -> int:
    """Return ``ref_label``, from -3 for steeply falling to 3 for steeply rising."""
    rising = (angle >= _FLAT_ANGLE) + (angle >= _GENTLE_ANGLE) + (angle >= _STEEP_ANGLE)
    falling = (angle < -_FLAT_ANGLE) + (angle < -_GENTLE_ANGLE) + (angle < -_STEEP_ANGLE)
    return int(rising - falling)


@kernel
def _concavity(value: float, previous: float, earlier: float) -> tuple[int, float, int]:
    """Return the label, the coefficient and the detail of the bend at ``previous``."""
    middle = (value + earlier) / 2
    if middle == previous:
        return 0, 0.0, 0
    label = 1 if middle < previous else -1
    coefficient = min(abs(value - middle) / abs(previous - middle), _LARGEST_COEFFICIENT)
    grade = 1 + (coefficient < 2) + (coefficient < 1) + (coefficient < 0.66) + (coefficient < 0.5)
    return label, coefficient, label * grade


@kernel
def _one_pass(
    x: Floats | Samples, index: int, past: int, span: float, longest: int, out: Record
) -> None:
    """Write the 27 components of the pass whose past lies in the direction ``past``."""
    # A determinant weighs a run's k-th sample by k. Walking from the run's end, that is the same
    # as adding up the running sums, which needs no knowledge of where the run starts.
    trend_n = surface_sum = trend_change = trend_rise = trend_bend = 0.0
    trend_rise_vmd = trend_change_vmd = trend_bend_vmd = 0.0
    ref_n = ref_change = ref_rise = ref_rise_vmd = ref_change_vmd = ref_bend_vmd = 0.0
    label_n = label_bend = detail_n = detail_bend = 0.0
    run_grade = run_label = run_detail = 0
    in_trend = in_ref = in_label = in_detail = True
    for distance in range(longest):
        i = index + past * distance
        value, previous, earlier = float(x[i]), float(x[i + past]), float(x[i + 2 * past])
        rise, surface, change = value - previous, (value + previous) / 2, (value - earlier) / 2
        grade = _slope_grade(rise / span)
        label, coefficient, detail = _concavity(value, previous, earlier)
        if distance == 0:
            run_grade, run_label, run_detail = grade, label, detail
            out.difference, out.angle = rise, rise / span
            out.surface, out.surface_last_change = surface, change
            out.concavity_label, out.concavity_detail = label, detail
            out.coefficient_concavity = coefficient
            out.trend, out.ref_label = 2 - np.sign(grade), grade
        in_trend = in_trend and np.sign(grade) == np.sign(run_grade)
        in_ref = in_ref and grade == run_grade
        in_label = in_label and label == run_label
        in_detail = in_detail and detail == run_detail
        if not (in_trend or in_label):  # The other two runs lie within these.
            break
        if in_trend:
            trend_n += 1
            surface_sum += surface
            trend_change += change
            trend_rise += rise
            trend_bend += coefficient
            trend_rise_vmd += trend_rise
            trend_change_vmd += trend_change
            trend_bend_vmd += trend_bend
        if in_ref:
            ref_n, ref_change, ref_rise = trend_n, trend_change, trend_rise
            ref_rise_vmd, ref_change_vmd = trend_rise_vmd, trend_change_vmd
            ref_bend_vmd = trend_bend_vmd
        if in_label:
            label_n += 1
            label_bend += coefficient
        if in_detail:
            detail_n, detail_bend = label_n, label_bend
    out.duration_trend, out.cum_surface, out.cum_angle = trend_n, surface_sum, trend_rise / span
    out.cum_change_surface_trend, out.cum_concavity_trend = trend_change, trend_bend
    out.cum_vmd_trend, out.cum_vmd_ref = trend_rise_vmd, ref_rise_vmd
    out.cum_vmd_surface_trend, out.cum_vmd_surface_ref = trend_change_vmd, ref_change_vmd
    out.cum_vmd_concavity_trend, out.cum_vmd_concavity_ref = trend_bend_vmd, ref_bend_vmd
    out.duration_ref, out.cum_change_surface_ref = ref_n, ref_change
    out.cum_angle_detail = ref_rise / span
    out.duration_concavity, out.cum_concavity = label_n, label_bend
    out.duration_concavity_detail, out.cum_concavity_detail = detail_n, detail_bend
