"""Follows a tachycardia that began at a stroke, which the sinus node cannot do.

It goes by medians of all intervals, whatever the beats' shapes: the first few of such a run are
often aberrant, and in exercise noise spoils many. Intervals are logarithms of seconds.
"""

import numpy as np

from heartwire.detectors.kernel import Record, kernel
from heartwire.detectors.layout import layout
from heartwire.detectors.vectors import quantile

PAROXYSM_FEATURES = layout("beats drop drift step step_before")
_SPAN = 5
_KEPT = 2 * _SPAN + 1
_ABRUPT, _WARM_UP = 0.25, 0.4
_FAST = float(np.log(0.62))

PAROXYSM = np.dtype(
    [
        ("count", "i8"),
        ("recent", "f8", _KEPT),  # The newest first.
        ("beats", "f8"),
        ("origin", "f8"),
        ("level", "f8"),
        ("step", "f8"),
        ("step_before", "f8"),
    ]
)


@kernel
def follow_paroxysm(p: Record, interval: float, out: Record) -> None:
    """Take in an interval, and write the `PAROXYSM_FEATURES`: all 0 outside a paroxysm."""
    recent = p.recent
    for i in range(_KEPT - 1, 0, -1):
        recent[i] = recent[i - 1]
    recent[0] = interval
    p.count += 1
    if p.beats or (p.count > _KEPT and interval < _FAST):
        _compare_levels(p)
    if p.beats:
        p.step += max(0.05, 1 / p.beats) * (min(abs(interval - recent[1]), 0.2) - p.step)
    else:
        late_step = min(abs(recent[_KEPT - 1] - recent[_KEPT - 2]), 0.3)
        p.step_before += 0.1 * (late_step - p.step_before)
    is_on = p.beats > 0
    out.beats, out.drop = min(p.beats, 60), is_on * (p.level - p.origin)
    out.drift, out.step = is_on * (interval - p.level), is_on * p.step
    out.step_before = is_on * p.step_before


@kernel
def _compare_levels(p: Record) -> None:
    level = quantile(p.recent, _SPAN, 0.7)
    if p.beats:
        # One that goes on speeding up was the sinus node after all.
        p.beats = p.beats + 1 if p.level - _WARM_UP < level < (p.origin + p.level) / 2 else 0
        return
    origin = quantile(p.recent[_SPAN + 1 :], _SPAN, 0.3)
    if level < min(origin - _ABRUPT, _FAST):
        p.beats, p.origin, p.level = 1, origin, level
