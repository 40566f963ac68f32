"""A beat's timing, against several ideas of the wearer's own interval.

No single reference serves: a recent median follows a run of premature beats down, and a slow one
lags exercise. The classifier gets them all, with how regular the rhythm has been.
"""

import numpy as np

from heartwire.detectors.kernel import Record, kernel
from heartwire.detectors.layout import layout
from heartwire.detectors.vectors import quantile

# A bare "vs" compares the interval before the beat.
TIMING_FEATURES = layout("""
    before compensation vs_previous vs_mean vs_local vs_median vs_lower vs_upper vs_sinus
    vs_slow_median vs_slow_upper after_vs_mean after_vs_local after_vs_sinus previous_vs_local
    earlier_vs_local pair_vs_local jitter rough_jitter alike_share steady_share before_in_jitters
    compensation_in_jitters short_run short_share run_onset known_intervals vs_neighbours
    pattern_error long_error coupling_error vs_coupling vs_long before_echo after_echo
""")
_RECENT = 8
_HISTORY = 32
_GRADUAL = 0.12
_LONGEST_SLOW_RUN = 40
_FAST = float(np.log(0.55))

# Intervals are kept as logarithms of seconds, so that differences are ratios. The "plain" ones
# join two beats of the normal shape.
TIMING = np.dtype(
    [
        ("intervals", "i8"),
        ("any", "f8", _RECENT),
        ("previous", "f8"),
        ("earlier", "f8"),
        ("plain_intervals", "i8"),
        ("plain_recent", "f8", _RECENT),
        ("plain", "f8", _HISTORY),
        ("plain_steps", "f8", _HISTORY),
        ("plain_previous", "f8"),
        ("local", "f8"),
        ("sinus", "f8"),
        ("slow_median", "f8"),
        ("slow_upper", "f8"),
        ("short_run", "f8"),
        ("short_share", "f8"),
        ("steady_share", "f8"),
        ("run_onset", "f8"),
        ("run_first", "f8"),
        ("pattern_error", "f8"),
        ("long_interval", "f8"),
        ("long_error", "f8"),
        ("coupling", "f8"),
        ("coupling_error", "f8"),
    ]
)


@kernel
def mean_interval(timing: Record, fallback: float) -> float:
    """Return the mean of the last few intervals, in which early beats and pauses cancel."""
    count = min(timing.intervals, _RECENT)
    total = 0.0
    for i in range(count):
        total += np.exp(timing.any[i])
    return float(np.log(total / count)) if count else fallback


@kernel
def log_intervals(timing: Record, before_s: float, after_s: float) -> tuple[float, float, float]:
    """Return a beat's two intervals and the recent mean, which stands in for one given as 0."""
    mean = mean_interval(timing, np.log(max(before_s, after_s, 0.3)))
    before = np.log(min(before_s, 3.0)) if before_s > 0 else mean
    after = np.log(min(after_s, 3.0)) if after_s > 0 else mean
    return before, after, mean


@kernel
def describe_timing(timing: Record, before: float, after: float, mean: float, out: Record) -> None:
    """Write the `TIMING_FEATURES` of a beat between the intervals ``before`` and ``after``."""
    known = min(timing.plain_intervals, _HISTORY)
    local = median = lower = upper = sinus = slow_median = slow_upper = mean
    jitter, rough_jitter, alike = 0.05, 0.05, 0.0
    if known:
        local, sinus = timing.local, timing.sinus
        slow_median, slow_upper = timing.slow_median, timing.slow_upper
        lower, median = quantile(timing.plain, known, 0.2), quantile(timing.plain, known, 0.5)
        upper = quantile(timing.plain, known, 0.88)
        jitter = quantile(timing.plain_steps, known, 0.35) + 0.005
        rough_jitter = quantile(timing.plain_steps, known, 0.75) + 0.005
        for i in range(known):
            alike += (abs(timing.plain[i] - before) < 0.03) / known
    previous = timing.previous if timing.intervals else before
    earlier = timing.earlier if timing.intervals > 1 else previous
    out.before, out.compensation, out.vs_previous = before, after - before, before - previous
    out.vs_mean, out.vs_local, out.vs_median = before - mean, before - local, before - median
    out.vs_lower, out.vs_upper, out.vs_sinus = before - lower, before - upper, before - sinus
    out.vs_slow_median, out.vs_slow_upper = before - slow_median, before - slow_upper
    out.after_vs_mean, out.after_vs_local = after - mean, after - local
    out.after_vs_sinus, out.vs_neighbours = after - sinus, max(before - previous, before - after)
    out.previous_vs_local, out.earlier_vs_local = previous - local, earlier - local
    out.pair_vs_local = np.log((np.exp(before) + np.exp(after)) / 2) - local
    out.jitter, out.rough_jitter, out.alike_share = jitter, rough_jitter, alike
    out.before_in_jitters = (before - local) / jitter
    out.compensation_in_jitters = (after - before) / jitter
    out.steady_share, out.short_share = timing.steady_share, timing.short_share
    out.short_run, out.run_onset = timing.short_run, timing.run_onset
    out.known_intervals = min(known, 16)
    # Ectopy is irregular in a patterned way: the same few intervals recur. Fibrillation is not.
    out.pattern_error, out.long_error = timing.pattern_error, timing.long_error
    out.coupling_error = timing.coupling_error
    out.vs_coupling, out.vs_long = before - timing.coupling, before - timing.long_interval
    out.before_echo, out.after_echo = abs(before - earlier), abs(after - previous)


@kernel
def is_on_time(timing: Record, before: float) -> bool:
    return bool(timing.plain_intervals == 0 or before > timing.sinus - _GRADUAL)


@kernel
def remember_interval(timing: Record, before: float, is_plain: bool) -> None:
    if is_plain:
        _remember_plain(timing, before)
    _remember_pattern(timing, before)
    timing.any[timing.intervals % _RECENT] = before
    timing.intervals += 1
    timing.earlier, timing.previous = timing.previous, before


@kernel
def _remember_pattern(timing: Record, interval: float) -> None:
    count = timing.intervals
    if count == 0:
        timing.long_interval = timing.coupling = interval
    pace = max(0.05, 1 / (count + 1))
    nearest = 0.15 if count else 0.0
    for back in range(1, min(count, 4) + 1):
        nearest = min(nearest, abs(interval - timing.any[(count - back) % _RECENT]))
    timing.pattern_error += pace * (nearest - timing.pattern_error)
    if count and interval < timing.previous - _GRADUAL:
        error = min(abs(interval - timing.coupling), 0.3)
        timing.coupling_error += 0.1 * (error - timing.coupling_error)
        timing.coupling += 0.4 * (interval - timing.coupling)
    elif interval > mean_interval(timing, interval) - 0.05:
        error = min(abs(interval - timing.long_interval), 0.3)
        timing.long_error += pace * (error - timing.long_error)
        timing.long_interval += 0.4 * (interval - timing.long_interval)


@kernel
def _remember_plain(timing: Record, interval: float) -> None:
    count = timing.plain_intervals
    if count == 0:
        timing.sinus = timing.slow_median = timing.slow_upper = timing.plain_previous = interval
        timing.steady_share = 0.7
    step = interval - timing.plain_previous
    timing.plain[count % _HISTORY] = timing.plain_recent[count % _RECENT] = interval
    timing.plain_steps[count % _HISTORY] = abs(step) if count else 0.02
    timing.plain_intervals, timing.plain_previous = count + 1, interval
    timing.local = quantile(timing.plain_recent, min(count + 1, _RECENT), 0.55)
    timing.steady_share += 0.02 * ((abs(step) < 0.04) - timing.steady_share)

    # The sinus node speeds up gradually, so a sudden shortening barely moves this reference,
    # however many beats share it. A steady tachycardia that began at a stroke holds it still.
    lag = interval - timing.sinus
    is_short = lag < -_GRADUAL
    timing.run_onset = min(step, timing.run_onset) if is_short else 0.9 * timing.run_onset
    timing.short_run = min(timing.short_run + 1, 50) if is_short else 0
    timing.short_share += 0.02 * (is_short - timing.short_share)
    if timing.short_run == 1:
        timing.run_first = interval
    if timing.short_run > _LONGEST_SLOW_RUN and timing.run_first > _FAST + _GRADUAL:
        timing.sinus, timing.run_onset = interval, 0.0  # It was the longer interval that was odd.
        return
    is_paroxysm = timing.run_onset < -0.25 and interval < min(_FAST, timing.slow_upper - 0.25)
    if is_short and is_paroxysm and abs(step) < 0.07:
        return
    timing.sinus += min(lag, 0.5) * (0.01 if is_short else 0.3 if lag < _GRADUAL else 0.12)

    pace = max(0.006, 0.3 / (count + 1))
    timing.slow_median += pace * (0.5 if interval > timing.slow_median else -0.5)
    timing.slow_upper += 4 * pace * (0.9 if interval > timing.slow_upper else -0.1)
