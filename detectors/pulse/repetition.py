"""How the slope of a pulse repeats itself, whatever the detector has made of it.

A detector that has begun to count a second wave finds its own rhythm plausible, so the true period
must come from elsewhere: the autocorrelation. And a lamp's flicker, aliased by the sampling, can
have the shape of a fast pulse. It differs in repeating itself better than any heart does.
"""

import numpy as np

from heartwire.detectors.kernel import Record, Samples, kernel
from heartwire.detectors.layout import layout
from heartwire.detectors.vectors import dot, extremes

# In points.
_LAGS, _WINDOW = 104, 50
_SHORTEST_PERIOD, _LONG_LAG = 5, 50
_PACE, _TALL_PACE = 0.12, 0.1
_TALL_SHARE = 0.7
_NEARLY_BEST = 0.85  # Every multiple of the period correlates about as well as it does.

REPETITION = np.dtype(
    [
        ("correlations", "f4", _LAGS),
        ("latest", "f4", _LAGS),  # Those of the last second alone, which show a lamp at once.
        *((f"latest_{name}", "f8") for name in ("agreement", "opposition", "lasting")),
        *((name, "f8") for name in ("windows", "period", "agreement", "opposition", "lasting")),
        # Of the peaks that are about as tall as any near them.
        *((f"tall_{name}", "f8") for name in ("peaks", "point", "interval", "size")),
        *((name, "f8") for name in ("size_jitter", "timing_jitter")),
    ]
)
LAYOUT = layout(
    """windows period agreement opposition symmetry lasting size_jitter timing_jitter
    latest_agreement latest_opposition latest_lasting at_since at_pair at_half_period
    since_vs_period tallest_in_period period_ago half_period_ago"""
)


@kernel
def correlate(r: Record, slopes: Samples) -> None:
    """Average in the autocorrelation of the latest second, and find the period."""
    start = len(slopes) - _WINDOW
    latest, correlations = slopes[start:], r.correlations
    power = earlier_power = dot(latest, latest)
    if not power > 0:
        return
    r.windows += 1
    pace = max(_PACE, 1 / r.windows)
    for lag in range(_LAGS):
        earlier = slopes[start - lag : len(slopes) - lag]
        likeness = 2 * dot(latest, earlier) / (power + max(earlier_power, 0.0))
        r.latest[lag] = likeness = min(max(likeness, -1.0), 1.0)
        correlations[lag] += pace * (likeness - correlations[lag])
        earlier_power += float(slopes[start - lag - 1]) ** 2 - float(earlier[-1]) ** 2
    r.period, r.agreement, r.opposition, r.lasting = _turns(correlations)
    _, r.latest_agreement, r.latest_opposition, r.latest_lasting = _turns(r.latest)


@kernel
def _turns(correlations: Samples) -> tuple[float, float, float, float]:
    """Return the period, the highest peak, the lowest trough, and the highest at a long lag."""
    period = agreement = opposition = lasting = 0.0
    for lag in range(_LAGS - 2, 1, -1):
        before, here, after = correlations[lag - 1], correlations[lag], correlations[lag + 1]
        if (here - before) * (here - after) > 0:
            offset = 0.5 * (before - after) / ((before - here) + (after - here))
            height = here - 0.25 * (before - after) * offset
            opposition = min(opposition, height)
            if here > before and lag >= _SHORTEST_PERIOD:
                agreement = max(agreement, height)
                lasting = agreement if lag >= _LONG_LAG else lasting
                period = lag + offset if height > _NEARLY_BEST * agreement else period
    return period, agreement, opposition, lasting


@kernel
def note_peak(r: Record, point: float, size: float, tallest_near: float) -> None:
    """Follow how much the tall peaks vary."""
    if size < _TALL_SHARE * tallest_near:
        return
    r.tall_peaks += 1
    interval, pace = point - r.tall_point, max(_TALL_PACE, 1 / r.tall_peaks)
    size_change = abs(size - r.tall_size) / max(size, r.tall_size)
    timing_change = abs(interval - r.tall_interval) / max(interval, r.tall_interval, 1.0)
    # Averaged as logarithms, so that the jolt at the start of a signal is soon forgotten.
    r.size_jitter += pace * (np.log(size_change + 0.003) - r.size_jitter)
    r.timing_jitter += pace * (np.log(timing_change + 0.003) - r.timing_jitter)
    r.tall_size += max(0.5, pace) * (size - r.tall_size)
    r.tall_point, r.tall_interval = point, interval


@kernel
def describe_repetition(
    r: Record, behind: Samples, since: float, last_rr: float, out: Record
) -> None:
    """Fill a `LAYOUT` record for the peak that ends ``behind``, ``since`` points after a pulse."""
    now, period = len(behind) - 1, max(r.period, float(_SHORTEST_PERIOD))
    out.windows, out.period = min(r.windows, 20.0), r.period
    out.agreement, out.opposition, out.lasting = r.agreement, r.opposition, r.lasting
    out.latest_agreement, out.latest_opposition = r.latest_agreement, r.latest_opposition
    out.latest_lasting = r.latest_lasting
    out.symmetry = r.agreement + r.opposition
    out.size_jitter, out.timing_jitter = r.size_jitter, r.timing_jitter
    out.at_since, out.at_pair = _at(r.correlations, since), _at(r.correlations, since + last_rr)
    out.at_half_period, out.since_vs_period = _at(r.correlations, period / 2), since / period
    out.tallest_in_period = _tallest(behind, now - 0.8 * period, now - 0.2 * period)
    out.period_ago = _tallest(behind, now - 1.1 * period, now - 0.9 * period)
    out.half_period_ago = _tallest(behind, now - 0.6 * period, now - 0.4 * period)


@kernel
def _at(correlations: Samples, lag: float) -> float:
    """Return -2 beyond the longest lag."""
    if not 0 <= lag < _LAGS - 1:
        return -2.0
    whole = int(lag)
    return float(
        correlations[whole] + (lag - whole) * (correlations[whole + 1] - correlations[whole])
    )


@kernel
def _tallest(behind: Samples, first: float, last: float) -> float:
    return extremes(behind[max(int(first), 0) : int(last) + 2])[1] / float(behind[-1])
