"""How irregular a run of intervals is, and whether there is order in the irregularity.

Fibrillation is *irregularly* irregular. Ectopy varies as much, but returns to a few interval
lengths, and sinus arrhythmia varies smoothly. The match rates are the two terms of sample entropy
for templates of one interval, as in Lake and Moorman (Am J Physiol 300:H319, 2011). Here the
tolerance is a fixed share of the median, and the trees combine the terms.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Floats, Integers, Record, Samples, allocating_kernel, kernel
from heartwire.detectors.layout import layout

TICK_S = 1 / 128
_FAR_TICKS = 30_000

Ticks = NDArray[np.int16]

# Lengths and steps are shares of the median interval, unless the name has a unit.
IRREGULARITY = layout("""
    median_s quartile_range decile_range short_tail long_tail widest_hole typical_step
    lag_2_step_ratio lag_3_step_ratio closest_of_3_step tiny_step_share small_step_share
    large_step_share steady_triple_share turning_share lag_1_correlation match_share
    match_continues_share neighbour_distance neighbour_distance_ratio
""")


@kernel
def describe_irregularity(rr_s: Samples, joined: Integers, out: Record) -> None:
    """Fill an `IRREGULARITY` record.

    Args:
        joined: For each interval, how many come right before it with no gap between.
    """
    _describe_spread(rr_s, out)
    _describe_steps(rr_s, joined, out)
    _describe_repeats(rr_s, joined, out)


@allocating_kernel
def _describe_spread(rr_s: Samples, out: Record) -> None:
    count = len(rr_s)
    ordered = np.empty(count, np.float64)
    for index in range(count):  # Compiles far faster than np.sort, and runs as fast at this size.
        place = index
        while place > 0 and ordered[place - 1] > rr_s[index]:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = rr_s[index]
    low, median, high = _quantile(ordered, 0.1), _quantile(ordered, 0.5), _quantile(ordered, 0.9)
    hole = 0.0
    for index in range(count // 10 + 1, count - count // 10):
        hole = max(hole, ordered[index] - ordered[index - 1])
    out.median_s = median
    out.quartile_range = (_quantile(ordered, 0.75) - _quantile(ordered, 0.25)) / median
    out.decile_range = (high - low) / median
    out.short_tail = (median - low) / (high - low + TICK_S)
    out.long_tail = (ordered[count - 1] - high) / (high - low + TICK_S)
    out.widest_hole = hole / (high - low + TICK_S)


@kernel
def _quantile(ordered: Floats, share: float) -> float:
    position = share * (len(ordered) - 1)
    below = int(position)
    return float(ordered[below] + (position - below) * (ordered[below + 1] - ordered[below]))


@kernel
def _describe_steps(rr_s: Samples, joined: Integers, out: Record) -> None:
    """Steps are averaged as square roots, so that one missed beat cannot dominate."""
    median_s = out.median_s
    count = lag_1 = lag_2 = lag_3 = closest = 0.0
    tiny = small = large = steady = turns = together = apart = 0.0
    for index in range(3, len(rr_s)):
        if joined[index] < 3:
            continue
        step_s, last_step_s = rr_s[index] - rr_s[index - 1], rr_s[index - 1] - rr_s[index - 2]
        root_1 = math.sqrt(abs(step_s) + TICK_S / 4)
        root_2 = math.sqrt(abs(rr_s[index] - rr_s[index - 2]) + TICK_S / 4)
        root_3 = math.sqrt(abs(rr_s[index] - rr_s[index - 3]) + TICK_S / 4)
        count += 1
        lag_1 += root_1
        lag_2 += root_2
        lag_3 += root_3
        closest += min(root_1, root_2, root_3)
        tiny += abs(step_s) < 1.5 * TICK_S
        small += abs(step_s) < 0.05 * median_s
        large += abs(step_s) > 0.2 * median_s
        steady += max(abs(step_s), abs(last_step_s)) < 0.04 * median_s
        turns += step_s * last_step_s < 0
        together += abs(rr_s[index] + rr_s[index - 1] - 2 * median_s)
        apart += abs(step_s)
    count = max(count, 1.0)
    out.typical_step = (lag_1 / count) ** 2 / median_s
    out.lag_2_step_ratio = lag_2 / max(lag_1, TICK_S)
    out.lag_3_step_ratio = lag_3 / max(lag_1, TICK_S)
    out.closest_of_3_step = (closest / count) ** 2 / median_s
    out.tiny_step_share = tiny / count
    out.small_step_share = small / count
    out.large_step_share = large / count
    out.steady_triple_share = steady / count
    out.turning_share = turns / count
    out.lag_1_correlation = (together - apart) / (together + apart + TICK_S)


@allocating_kernel
def _describe_repeats(rr_s: Samples, joined: Integers, out: Record) -> None:
    """Compare the points of the Poincaré plot: each interval with the one before it."""
    before, after = np.empty(len(rr_s), np.int16), np.empty(len(rr_s), np.int16)
    count = 0
    for index in range(1, len(rr_s)):
        if joined[index]:
            before[count], after[count] = rr_s[index - 1] / TICK_S, rr_s[index] / TICK_S
            count += 1
    median = out.median_s / TICK_S
    tolerance = max(int(0.03 * median + 0.5), 1)
    matches = continued = 0
    nearest_total = 0.0
    for point in range(count):
        # Moved out of the way, so that it is not its own neighbour.
        x, y, before[point] = before[point], after[point], _FAR_TICKS
        nearest, near_in_x, near_in_both = _compare(before[:count], after, x, y, tolerance)
        before[point] = x
        matches += near_in_x
        continued += near_in_both
        nearest_total += math.sqrt(min(nearest, median) + 0.25)
    out.match_share = matches / max(count * (count - 1), 1)
    out.match_continues_share = (continued + 0.5) / (matches + 2)
    # Among scattered points, the nearest comes closer with the square root of their number.
    out.neighbour_distance = (nearest_total / max(count, 1)) ** 2 * math.sqrt(count) / median
    out.neighbour_distance_ratio = out.neighbour_distance / (out.typical_step + 0.001)


@kernel
def _compare(xs: Ticks, ys: Ticks, x: int, y: int, tolerance: int) -> tuple[int, int, int]:
    """Return the distance to the nearest point, and how many are near in x, and in both."""
    # Cast back to 16 bits at every step, the loop takes 16 points at a time.
    short = np.int16
    nearest, near_in_x, near_in_both = short(_FAR_TICKS), short(0), short(0)
    for index in range(len(xs)):
        x_distance = abs(short(xs[index] - x))
        distance = max(x_distance, abs(short(ys[index] - y)))
        nearest = min(nearest, distance)
        near_in_x = short(near_in_x + (x_distance <= short(tolerance)))
        near_in_both = short(near_in_both + (distance <= short(tolerance)))
    return int(nearest), int(near_in_x), int(near_in_both)
