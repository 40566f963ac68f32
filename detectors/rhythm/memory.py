"""Whether one change of interval foretells the next few.

In fibrillation it does not: the intervals are close to independent, so the steps between them
correlate by -0.5 at lag 1 and by nothing beyond. Even the wildest sinus arrhythmia keeps the period
of the breath, and ectopy that of its pattern. The portmanteau sum is that of Box and Pierce (JASA
65:1509, 1970), without the factor for the sample's size.
"""

import numpy as np

from heartwire.detectors.kernel import Floats, Integers, Record, Samples, allocating_kernel, kernel
from heartwire.detectors.layout import layout

_LAGS = 6
SUMS = _LAGS + 3  # The products at each lag from 0, then the cubes, then the number of steps.

MEMORY = layout("step_lag_1 step_lag_2 step_lag_3 step_lag_4 portmanteau step_skew step_size steps")


@allocating_kernel
def add_steps(
    rr_s: Samples, joined: Integers, first: int | np.int64, median_s: float, sums: Floats
) -> None:
    """Add the steps from index ``first`` on to ``sums``."""
    steps = np.empty(len(rr_s))
    for index in range(len(rr_s)):
        # Capped, so that a missed beat cannot dominate.
        step = (rr_s[index] - rr_s[index - 1]) / median_s if joined[index] else 0.0
        steps[index] = step = min(max(step, -0.4), 0.4)
        if index >= first and joined[index]:
            for lag in range(min(_LAGS + 1, joined[index])):
                sums[lag] += step * steps[index - lag]
            sums[-2] += step * step * step
            sums[-1] += 1


@kernel
def describe_memory(sums: Floats, out: Record) -> None:
    """Fill a `MEMORY` record."""
    power, steps = sums[0] + 1e-6, max(sums[-1], 1.0)
    out.step_lag_1, out.step_lag_2 = sums[1] / power, sums[2] / power
    out.step_lag_3, out.step_lag_4 = sums[3] / power, sums[4] / power
    portmanteau = 0.0
    for lag in range(2, _LAGS + 1):
        portmanteau += (sums[lag] / power) ** 2
    out.portmanteau = portmanteau
    out.step_size = np.sqrt(power / steps)
    out.step_skew = sums[-2] / power / out.step_size
    out.steps = steps
