"""The intervals as an evenly sampled signal, for the spectral estimators that need one."""

import numpy as np

from heartwire.detectors.hrv.intervals import Intervals
from heartwire.detectors.kernel import Floats, kernel

RATE_HZ = 4.0
LONGEST_BRIDGE_S = 4.0  # An ectopic beat and its pause are bridged; a real gap is not.


def tachogram(rr: Intervals) -> tuple[Floats, Floats]:
    """Return the deviation from the mean in ms, and 1 where that is known or 0 inside a gap.

    The spline is cubic because straight lines lose a quarter of the power of normal breathing.
    """
    times_s = rr.times_s - rr.times_s[0]
    values_ms, is_known = np.zeros((2, int(times_s[-1] * RATE_HZ) + 1))
    _resample(
        times_s, rr.present_ms - rr.present_ms[0], np.zeros((2, len(rr))), values_ms, is_known
    )
    values_ms -= values_ms.sum() / max(is_known.sum(), 1)
    return values_ms, is_known


@kernel
def _resample(
    times_s: Floats, knots: Floats, scratch: Floats, values: Floats, is_known: Floats
) -> None:
    """Sample a natural cubic spline through each run of knots that no long hole divides."""
    curvature, upper = scratch[0], scratch[1]
    last = len(knots) - 1
    for i in range(1, last):  # The Thomas algorithm. The ends of a run keep zero curvature.
        before_s, after_s = times_s[i] - times_s[i - 1], times_s[i + 1] - times_s[i]
        if before_s <= LONGEST_BRIDGE_S and after_s <= LONGEST_BRIDGE_S:
            bend = (knots[i + 1] - knots[i]) / after_s - (knots[i] - knots[i - 1]) / before_s
            pivot = 2 * (before_s + after_s) - before_s * upper[i - 1]
            upper[i] = after_s / pivot
            curvature[i] = (6 * bend - before_s * curvature[i - 1]) / pivot
    for i in range(last - 1, 0, -1):
        curvature[i] -= upper[i] * curvature[i + 1]
    i = 0
    for sample in range(len(values)):
        time_s = sample / RATE_HZ
        while i < last - 1 and times_s[i + 1] < time_s:
            i += 1
        width_s = times_s[i + 1] - times_s[i]
        if width_s <= LONGEST_BRIDGE_S:
            right = (time_s - times_s[i]) / width_s
            left = 1 - right
            sag = (1 + left) * curvature[i] + (1 + right) * curvature[i + 1]
            line = left * knots[i] + right * knots[i + 1]
            values[sample] = line - left * right * sag * width_s * width_s / 6
            is_known[sample] = 1
