"""What the screening models are told about some twenty minutes of intervals.

A failing heart varies less, above all at the ten-second period of the baroreflex; what is left
is more erratic, and it has more ventricular ectopy. The number of gaps is left out on purpose: it
tells how a database was edited, not how the heart beats.
"""

from typing import Any

import numpy as np

from heartwire.detectors.forest import TREE, forest_score
from heartwire.detectors.hrv.cleaning import relative_deviations, without_outliers
from heartwire.detectors.hrv.fractal import dfa
from heartwire.detectors.hrv.intervals import Intervals, blocks, without_holes
from heartwire.detectors.hrv.spectral import spectrum
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.layout import layout, names_of

MISSING = -99.0  # Below every real value, so that a tree can set it apart.

_FEWEST_NORMAL = 128
_GAP_MS = 10_000.0  # Any length that the spectrum will not bridge.
_PREMATURE = -0.15
_SMOOTH = 0.06
_STEP_LAGS = (1, 2, 3, 5, 8, 16)
_ECHO_LAGS = (1, 2, 3, 4, 6, 8)
_BAND_EDGES_HZ = (0.003, 0.01, 0.02, 0.035, 0.055, 0.08, 0.12, 0.17, 0.25, 0.33, 0.42, 0.55)
_TAILS = np.array([0.002, 0.01, 0.05, 0.25, 0.75, 0.95, 0.99, 0.998])

_STEPS = [
    *(f"{name}_{lag}" for lag in _STEP_LAGS for name in ("step_ms", "asymmetry")),
    *(f"echo_{lag}" for lag in _ECHO_LAGS),
]
_BANDS = [f"from_{low_hz}_hz" for low_hz in _BAND_EDGES_HZ[:-1]]
FEATURE_NAMES = names_of(
    layout(
        "abnormal_share rough_share",
        level="mean_ms p1_ms p99_ms sd_ms cv p1 p5 p25 p75 p95 p99",
        scaling="every_alpha short_alpha long_alpha",
        normal=_STEPS,
        smooth=_STEPS,
        power=_BANDS,
        relative_power=_BANDS,
        stretches="step_p10_ms step_p50_ms step_p90_ms slowness_p10 slowness_p50 slowness_p90",
        deviation=[f"p{100 * share:g}" for share in _TAILS],
        early="share repaid_share unpaid_share repaid_part run_part rr_ms coupling balance",
    )
)
PROFILE_SIZE = len(FEATURE_NAMES)


def profile(rr_ms: Floats) -> Samples | None:
    """Return the `FEATURE_NAMES`, or None if the intervals hardly vary or too few are normal."""
    deviations = relative_deviations(rr_ms)
    normal_ms = without_outliers(rr_ms, deviations)
    gap_times_s = np.cumsum(np.where(np.isnan(rr_ms), _GAP_MS, rr_ms)) / 1000
    normal = Intervals(normal_ms, gap_times_s)
    if len(normal) < _FEWEST_NORMAL or not normal.sd_ms:
        return None
    # Slightly early beats pass for normal, and would hide how little a sinus node varies.
    smooth_ms = without_outliers(rr_ms, deviations, limit=_SMOOTH)
    present = np.count_nonzero(~np.isnan(rr_ms))
    with np.errstate(invalid="ignore", divide="ignore"):
        values = [
            1 - len(normal) / present,
            1 - np.count_nonzero(~np.isnan(smooth_ms)) / present,
            *_level(normal),
            *_scaling(Intervals(rr_ms), normal),
            *_steps(normal_ms),
            *_steps(smooth_ms),
            *_bands(normal),
            *_calm_and_lively(normal_ms),
            *_ectopy(rr_ms, deviations),
        ]
    described: Samples = np.array(values, np.float32)
    described[~np.isfinite(described)] = MISSING
    return described


def _level(normal: Intervals) -> list[float]:
    """The rate, its extremes and its spread."""
    tails_ms = _quantiles(normal.present_ms, _TAILS[1:-1])
    spread = [normal.sd_ms, normal.sd_ms / normal.mean_ms, *(tails_ms / normal.mean_ms)]
    return [normal.mean_ms, tails_ms[0], tails_ms[-1], *spread]


def _scaling(every: Intervals, normal: Intervals) -> list[float | None]:
    return [
        dfa(every).alpha,
        dfa(normal, largest_box=10).alpha,
        dfa(normal, smallest_box=11, largest_box=32).alpha,
    ]


def _steps(rr_ms: Floats) -> list[float]:
    """How far the interval moves in a few beats, which way by preference, and in what rhythm."""
    values: list[float] = []
    for lag in _STEP_LAGS:
        steps_ms = without_holes(rr_ms[lag:] - rr_ms[:-lag])
        sizes_ms = abs(steps_ms)
        values += [sizes_ms.sum() / len(sizes_ms), _ratio(steps_ms @ sizes_ms, sizes_ms @ sizes_ms)]
    changes_ms = np.nan_to_num(np.diff(rr_ms))
    energy = changes_ms @ changes_ms
    return values + [_ratio(changes_ms[lag:] @ changes_ms[:-lag], energy) for lag in _ECHO_LAGS]


def _bands(normal: Intervals) -> Floats:
    """The log power in narrow bands, and the same less its mean: the shape of the spectrum."""
    estimate = spectrum(normal)
    if estimate is None:
        return np.full(2 * (len(_BAND_EDGES_HZ) - 1), np.nan)
    frequencies_hz, density = estimate
    below_ms2 = np.interp(_BAND_EDGES_HZ, frequencies_hz, density.cumsum() * frequencies_hz[1])
    logs = np.log(np.diff(below_ms2) + 0.01)
    return np.concatenate([logs, logs - logs[2:].mean()])


def _calm_and_lively(normal_ms: Floats) -> list[float]:
    """The range over two-minute stretches: a healthy heart varies well at least now and then."""
    rows = blocks(normal_ms, 128)
    slow_ms, fast_ms = (_row_means(abs(rows[:, lag:] - rows[:, :-lag])) for lag in (4, 1))
    shares = np.array([0.1, 0.5, 0.9])
    return [*_quantiles(slow_ms, shares), *_quantiles(slow_ms / np.maximum(fast_ms, 1), shares)]


def _ectopy(rr_ms: Floats, deviations: Floats) -> list[float]:
    """How often beats come early, and whether a full pause follows, as after a ventricular one."""
    present = without_holes(deviations)
    early = np.flatnonzero((deviations[:-1] < _PREMATURE) & ~np.isnan(deviations[1:]))
    coupling, after = deviations[early], deviations[early + 1]
    is_repaid = abs(coupling + after) < _SMOOTH
    middle = np.array([0.5])
    return [
        *_quantiles(present, _TAILS),
        len(early) / len(present),
        is_repaid.sum() / len(present),
        (coupling + after < -0.1).sum() / len(present),
        _ratio(is_repaid.sum(), len(early)),
        _ratio((after < _PREMATURE).sum(), len(early)),
        *_quantiles(rr_ms[early], middle),
        *_quantiles(coupling, middle),
        *_quantiles(coupling + after, middle),
    ]


def _ratio(part: Any, whole: Any) -> float:
    return float(part / whole) if whole else np.nan


def _row_means(rows: Floats) -> Floats:
    means: Floats = np.nansum(rows, axis=1) / (~np.isnan(rows)).sum(axis=1)
    return means


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """Like numpy's, but several times as fast, and NaN where there is nothing to rank."""
    ordered = np.sort(without_holes(values))
    if not len(ordered):
        return np.full(len(shares), np.nan)
    return np.interp(shares * (len(ordered) - 1), np.arange(len(ordered)), ordered)


def compile_profile() -> None:
    """Run the kernels that screening uses once, so that no stream waits for them."""
    described = profile(800 + 30 * np.sin(np.arange(400.0)))
    assert described is not None
    forest_score(np.zeros(1, TREE), described)
