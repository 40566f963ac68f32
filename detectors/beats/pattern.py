"""What the last minute of intervals makes of an early beat.

An early beat is news in a steady rhythm, and none where breathing or fibrillation moves every
interval. Breathing can be foretold from the last few intervals, ectopy repeats the same few
pairs of them, and fibrillation does neither. Intervals are logarithms of seconds, as in `timing`.
"""

import numpy as np

from heartwire.detectors.kernel import Record, kernel
from heartwire.detectors.layout import layout

PATTERN_FEATURES = layout("""
    step_lag_1 step_lag_2 step_lag_3 step_lag_4 step_skew step_size
    unforeseen after_unforeseen foresight
    nearest_pair usual_nearest_pair nearest_vs_steps shorter_share steeper_share sharper_share
    calm calm_lately previous_step
    mode_share vs_mode after_vs_mode previous_vs_mode
    run_beats run_drop run_drift run_step calm_before_run middle_share
    vs_node after_vs_node previous_vs_node node_share dropped_share
""")
_KEPT = 48
_LAGS = 4
_LARGEST_STEP = 0.5
_PACE = 0.025
_LONGEST_RUN = 30
_DROPPED, _NEAR = 0.65, 0.13  # A little under twice as long, since a block often resets the node.

PATTERN = np.dtype(
    [
        ("count", "i8"),
        ("befores", "f4", _KEPT),
        ("afters", "f4", _KEPT),
        ("steps", "f4", _KEPT),
        ("last", "f8", _LAGS + 1),
        ("products", "f8", _LAGS + 1),
        ("cubes", "f8"),
        ("usual_unforeseen", "f8"),
        ("usual_nearest", "f8"),
        ("usual_step", "f8"),
        ("calm", "f8"),
        ("calm_lately", "f8"),
        ("middle_share", "f8"),
        ("mode", "f8"),
        ("run_from", "f8"),
        ("run_beats", "f8"),
        ("run_drop", "f8"),
        ("run_step", "f8"),
        ("calm_before_run", "f8"),
        ("node", "f8"),  # The sinus node's interval, whether or not every beat gets through.
        ("node_share", "f8"),
        ("dropped_share", "f8"),
    ]
)


@kernel
def describe_pattern(p: Record, before: float, after: float, out: Record) -> None:
    """Write the `PATTERN_FEATURES` of a beat between the intervals ``before`` and ``after``."""
    last = p.last
    previous = last[0] if p.count else before
    step = before - previous
    power = p.products[0] + 1e-5
    r1, r2 = p.products[1] / power, p.products[2] / power
    out.step_lag_1, out.step_lag_2 = r1, r2
    out.step_lag_3, out.step_lag_4 = p.products[3] / power, p.products[4] / power
    out.step_size, out.step_skew = np.sqrt(power), p.cubes / power**1.5

    # Two terms of autoregression, by the Yule-Walker equations, can follow any one oscillation.
    r1 = min(max(r1, -0.95), 0.95)
    a2 = min(max((r2 - r1 * r1) / (1 - r1 * r1), -1.0), 1.0)
    a1 = r1 * (1 - a2)
    step_1, step_2 = last[0] - last[1], last[1] - last[2]
    out.previous_step = step_1
    out.unforeseen = step - a1 * step_1 - a2 * step_2
    out.after_unforeseen = after - before - a1 * step - a2 * step_1
    out.foresight = (p.usual_unforeseen + 0.002) / (p.usual_step + 0.002)

    known = min(p.count, _KEPT)
    x, y, mode = np.float32(before), np.float32(after), np.float32(p.mode if known else before)
    nearest, shorter, steeper, sharper, at_mode = np.float32(0.3), 0, 0, 0, 0
    for i in range(known):
        nearest = min(nearest, max(abs(p.befores[i] - x), abs(p.afters[i] - y)))
        shorter += p.befores[i] < x + 0.02
        steeper += p.steps[i] < 0.7 * step
        sharper += p.afters[i] - p.befores[i] > 0.7 * (y - x)
        at_mode += abs(p.befores[i] - mode) < 0.035
    share = 1 / max(known, 1)
    out.nearest_pair, out.usual_nearest_pair = nearest, p.usual_nearest
    out.nearest_vs_steps = (p.usual_nearest + 0.002) / (p.usual_step + 0.002)
    out.shorter_share, out.steeper_share = shorter * share, steeper * share
    out.sharper_share = sharper * share
    out.mode_share, out.vs_mode = at_mode * share, before - mode
    out.after_vs_mode, out.previous_vs_mode = after - mode, previous - mode
    out.calm, out.calm_lately, out.middle_share = p.calm, p.calm_lately, p.middle_share
    out.run_beats, out.run_drop = p.run_beats, p.run_drop
    out.run_drift = before - p.run_from - p.run_drop if p.run_beats else 0.0
    out.run_step, out.calm_before_run = p.run_step, p.calm_before_run
    node = p.node if known else before
    out.vs_node, out.after_vs_node = before - node, after - node
    out.previous_vs_node = previous - node
    out.node_share, out.dropped_share = p.node_share, p.dropped_share


@kernel
def remember_pattern(p: Record, before: float, after: float, beat: Record) -> None:
    """Learn from the beat described as ``beat``. It and the last must have the normal shape."""
    last = p.last
    if p.count == 0:
        p.mode = p.node = before
        for lag in range(_LAGS + 1):
            last[lag] = before
    step = min(max(before - last[0], -_LARGEST_STEP), _LARGEST_STEP)
    row = p.count % _KEPT
    p.befores[row], p.afters[row], p.steps[row] = before, after, step
    p.count += 1
    pace = max(_PACE, 1 / p.count)
    p.products[0] += pace * (step * step - p.products[0])
    for lag in range(1, _LAGS + 1):
        earlier = min(max(last[lag - 1] - last[lag], -_LARGEST_STEP), _LARGEST_STEP)
        p.products[lag] += pace * (step * earlier - p.products[lag])
    p.cubes += pace * (step**3 - p.cubes)
    p.usual_unforeseen += 2 * min(pace, 0.5) * (min(abs(beat.unforeseen), 0.3) - p.usual_unforeseen)
    p.usual_step += 2 * min(pace, 0.5) * (min(abs(step), 0.3) - p.usual_step)
    p.usual_nearest += max(0.05, pace) * (min(beat.nearest_pair, 0.12) - p.usual_nearest)
    p.middle_share += pace * ((0.04 < abs(step) < 0.16) - p.middle_share)

    # A run begins with a sudden shortening, and lasts until the interval is halfway back.
    run_from = min(last[0], p.mode)  # The return from a pause is no shortening.
    if p.run_beats and before < p.run_from + 0.5 * p.run_drop:
        p.run_beats += 1
        p.run_step += max(0.1, 1 / (p.run_beats - 1)) * (abs(step) - p.run_step)
    elif before < run_from - 0.15:
        p.run_from, p.run_beats, p.run_drop, p.run_step = run_from, 1, before - run_from, 0.0
        p.calm_before_run = p.calm_lately
    else:
        p.run_beats = p.run_drop = p.run_step = p.calm_before_run = 0.0

    if p.run_beats > _LONGEST_RUN:  # A longer one is a paroxysm, or began at a missed beat.
        p.node = p.mode = before
        p.run_beats = p.run_drop = p.run_step = p.calm_before_run = 0.0
    _follow_node(p, before)
    is_calm = abs(step) < 0.03
    p.calm += max(0.01, 1 / p.count) * (is_calm - p.calm)
    p.calm_lately += max(0.12, pace) * (is_calm - p.calm_lately)
    if abs(step) < 0.05:
        p.mode += (0.4 if before > p.mode - 0.1 else 0.05) * (before - p.mode)
    for lag in range(_LAGS, 0, -1):
        last[lag] = last[lag - 1]
    last[0] = before


@kernel
def _follow_node(p: Record, interval: float) -> None:
    """A blocked or undetected beat doubles an interval, and the next is then not early."""
    lag = interval - p.node
    is_dropped, is_near = abs(lag - _DROPPED) < _NEAR, abs(lag) < _NEAR
    if is_dropped:
        p.node += 0.1 * (lag - _DROPPED)
    else:
        shortening = 0.002 if p.run_beats else 0.05
        p.node += min(lag, 0.5) * (0.25 if is_near else 0.15 if lag > 0 else shortening)
    pace = max(0.03, 1 / p.count)
    p.node_share += pace * ((is_near or is_dropped) - p.node_share)
    p.dropped_share += pace * (is_dropped - p.dropped_share)
