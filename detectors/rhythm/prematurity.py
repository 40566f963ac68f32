"""Early beats, and the pauses after them, from timing alone.

A ventricular beat leaves the sinus node running, so its two intervals add up to two sinus cycles.
An atrial beat resets the node, and they add up to less. That *compensation* is the main thing
that tells the two apart without a waveform.
"""

import numpy as np

from heartwire.detectors.kernel import Integers, Record, Samples, allocating_kernel, kernel
from heartwire.detectors.layout import layout

_EARLY = 1.12  # An interval is early if both its neighbours are this many times as long.
_CLEARLY_EARLY = 1.3
_FULL_COMPENSATION = 0.035

# Lengths are in sinus cycles, unless the name has a unit.
PREMATURITY = layout("""
    early_beats early_share top_contrast second_contrast top_contrast_in_steps top_coupling_s
    top_coupling top_pause top_compensation top_recovery mean_coupling_s coupling_spread_s
    mean_coupling mean_pause mean_compensation compensation_spread fully_compensated_share
    bigeminy_run clear_bigeminy_run trigeminy_run clear_trigeminy_run shortest longest shortest_pair
    short_run
""")


@allocating_kernel
def find_early_beats(rr_s: Samples, joined: Integers, median_s: float) -> tuple[Samples, Samples]:
    """Return each interval's contrast with its shorter neighbour, and the sinus cycle before it."""
    contrast, cycle_s = np.empty(len(rr_s), np.float32), np.empty(len(rr_s), np.float32)
    sinus_s = median_s
    for index in range(len(rr_s)):
        contrast[index], cycle_s[index] = 1.0, sinus_s
        if index == 0 or index + 1 == len(rr_s) or joined[index + 1] < 2:
            continue
        contrast[index] = min(rr_s[index - 1], rr_s[index + 1]) / rr_s[index]
        if max(contrast[index], contrast[index - 1]) < _EARLY:
            # An odd interval, such as one with a missed beat, must not drag the estimate along.
            is_odd = abs(rr_s[index] / sinus_s - 1) > 0.2
            is_alone = abs(rr_s[index] / rr_s[index - 1] - 1) > 0.1
            sinus_s += (0.1 if is_odd and is_alone else 0.5) * (rr_s[index] - sinus_s)
    return contrast, cycle_s


@kernel
def longest_run(marked: Integers, joined: Integers, period: np.int64) -> int:
    """Return the most marked beats that follow each other exactly ``period`` beats apart.

    ``period`` is a numpy integer, because numba would compile anew for each literal.
    """
    longest = run = 0
    last = -int(period) - 1
    for index in range(len(marked)):
        if marked[index]:
            run = run + 1 if index - last == period and joined[index] >= period else 1
            longest = max(longest, run)
            last = index
    return longest


@allocating_kernel
def describe_prematurity(
    rr_s: Samples,
    joined: Integers,
    contrast: Samples,
    cycle_s: Samples,
    count: int,
    typical_step: float,
    out: Record,
) -> None:
    """Fill a `PREMATURITY` record for the first ``count`` intervals; one more may follow them."""
    early, clear = np.empty(count, np.int64), np.empty(count, np.int64)
    short = np.empty(count, np.int64)
    top, second_contrast = 0, 0.0
    shortest, longest, shortest_pair = 1.0, 1.0, 2.0
    for index in range(count):
        length = rr_s[index] / cycle_s[index]
        early[index], clear[index] = contrast[index] > _EARLY, contrast[index] > _CLEARLY_EARLY
        short[index] = length < 0.85
        shortest, longest = min(shortest, length), max(longest, length)
        if index + 1 < len(rr_s) and joined[index + 1]:
            shortest_pair = min(shortest_pair, length + rr_s[index + 1] / cycle_s[index])
        if contrast[index] > contrast[top]:
            top, second_contrast = index, contrast[top]
        elif index != top:
            second_contrast = max(second_contrast, contrast[index])
    out.shortest, out.longest, out.shortest_pair = shortest, longest, shortest_pair
    out.short_run = longest_run(short, joined, np.int64(1))
    out.bigeminy_run = longest_run(early, joined, np.int64(2))
    out.clear_bigeminy_run = longest_run(clear, joined, np.int64(2))
    out.trigeminy_run = longest_run(early, joined, np.int64(3))
    out.clear_trigeminy_run = longest_run(clear, joined, np.int64(3))

    last = len(rr_s) - 1
    out.top_contrast, out.second_contrast = contrast[top], second_contrast
    out.top_contrast_in_steps = (contrast[top] - 1) / (typical_step + 0.005)
    out.top_coupling_s = rr_s[top]
    out.top_coupling = rr_s[top] / cycle_s[top]
    out.top_pause = rr_s[min(top + 1, last)] / cycle_s[top]
    out.top_compensation = (out.top_coupling + out.top_pause) / 2
    out.top_recovery = rr_s[min(top + 2, last)] / cycle_s[top]
    _average_early_beats(rr_s, cycle_s, early, out)


@kernel
def _average_early_beats(rr_s: Samples, cycle_s: Samples, early: Integers, out: Record) -> None:
    beats = coupling_s = coupling = pause = full = 0.0
    for index in range(len(early)):
        if early[index]:
            beats += 1
            coupling_s += rr_s[index]
            coupling += rr_s[index] / cycle_s[index]
            pause += rr_s[index + 1] / cycle_s[index]
            compensation = (rr_s[index] + rr_s[index + 1]) / (2 * cycle_s[index])
            full += abs(compensation - 1) < _FULL_COMPENSATION
    out.early_beats, out.early_share = beats, beats / len(early)
    beats = max(beats, 1.0)
    out.mean_coupling_s, out.mean_coupling = coupling_s / beats, coupling / beats
    out.mean_pause, out.mean_compensation = pause / beats, (coupling + pause) / (2 * beats)
    out.fully_compensated_share = full / beats
    coupling_spread_s = compensation_spread = 0.0
    for index in range(len(early)):
        if early[index]:
            compensation = (rr_s[index] + rr_s[index + 1]) / (2 * cycle_s[index])
            coupling_spread_s += abs(rr_s[index] - out.mean_coupling_s)
            compensation_spread += abs(compensation - out.mean_compensation)
    out.coupling_spread_s = coupling_spread_s / beats
    out.compensation_spread = compensation_spread / beats
