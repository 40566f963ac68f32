"""Every feature by name, and the computing of a chosen set of them."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.errors import InputError
from heartwire.detectors.hrv import (
    alphabet,
    entropy,
    fractal,
    geometric,
    phase_space,
    spectral,
    time_domain,
)
from heartwire.detectors.hrv.asta import Asta, asta, sequential_trend
from heartwire.detectors.hrv.haar import haar_sd
from heartwire.detectors.hrv.intervals import Intervals, as_intervals
from heartwire.detectors.hrv.recurrence import Recurrence, recurrence
from heartwire.detectors.kernel import Samples

_TOLERANCES = (0.1, 0.15, 0.2, 0.25)
_PNN_THRESHOLDS_MS = (5, 10, 15, 20, 30, 40, 50)


class _Measure(NamedTuple):
    """One computation, and the names of the values that it gives."""

    names: tuple[str, ...]
    compute: Callable[[Intervals], Iterable[float | None]]
    is_quadratic: bool = False


def _one(name: str, function: Callable[..., float | None], **options: Any) -> _Measure:
    return _Measure((name,), lambda rr: (function(rr, **options),))


def _many(names: Iterable[str], function: Callable[..., Any], **options: Any) -> _Measure:
    return _Measure(tuple(names), partial(function, **options))


def _greatest(rr: Intervals, function: Callable[..., float | None]) -> float | None:
    values = (function(rr, tolerance=tolerance) for tolerance in _TOLERANCES)
    return max((value for value in values if value is not None), default=None)


def _linear_measures() -> Iterator[_Measure]:
    """Those whose cost grows about in step with the number of intervals."""
    yield _one("mean_rr_ms", time_domain.mean_rr)
    yield _one("mean_hr_bpm", time_domain.heart_rate)
    yield _one("sdnn_ms", time_domain.sdnn)
    yield _one("rmssd_ms", time_domain.rmssd)
    yield _one("sdsd_ms", time_domain.sdsd)
    for ms in _PNN_THRESHOLDS_MS:
        yield _one(f"pnn{ms}_pct", time_domain.pnn, threshold_ms=ms)
        yield _one(f"pnn{ms}_lengthening_pct", time_domain.pnn_lengthening, threshold_ms=ms)
    yield _one("sdann_ms", time_domain.sdann)
    yield _one("autocorrelation", time_domain.autocorrelation)
    for suffix, bin_s in (("", 10.0), ("_2s", 2.0)):
        yield _one(f"fano_factor{suffix}", time_domain.fano_factor, bin_s=bin_s)
        yield _one(f"allan_factor{suffix}", time_domain.allan_factor, bin_s=bin_s)
    yield _one("triangular_index", geometric.triangular_index)
    yield _one("tinn_ms", geometric.tinn)
    yield _one("histogram_width_ms", geometric.histogram_width)
    yield _many(spectral.BandPowers._fields, spectral.band_powers)
    yield _bands("periodogram")
    yield _bands("burg")
    yield _one("spectral_entropy", spectral.spectral_entropy)
    for scale in (2, 4, 8, 16, 32):
        yield _one(f"haar{scale}_sd_ms", haar_sd, scale=scale)
    yield _many(phase_space.Poincare._fields, phase_space.poincare)
    for lag in (1, 2, 3):
        yield _one(f"spatial_filling_lag{lag}", phase_space.spatial_filling_index, lag=lag)
    yield _one("central_tendency", phase_space.central_tendency)
    yield _many(("sta_lengthening", "sta_shortening"), sequential_trend)
    yield _one("higuchi_dimension", fractal.higuchi_dimension)
    yield _one("hurst_exponent", fractal.hurst_exponent)
    boxes = {"1": (4, 16), "2": (17, 64), "3": (4, 64), "_4_10": (4, 10), "_11_64": (11, 64)}
    for suffix, (smallest, largest) in boxes.items():
        names = (f"dfa_alpha{suffix}", f"dfa_alpha{suffix}_r2")
        yield _many(names, fractal.dfa, smallest_box=smallest, largest_box=largest)
    yield _one("conditional_entropy", entropy.conditional_entropy)
    yield _one("renyi_entropy", entropy.renyi_entropy)
    yield _one("multiscale_asymmetry", entropy.multiscale_asymmetry)
    yield _one("lempel_ziv", entropy.lempel_ziv)
    yield _Measure(alphabet.ALPHABET_NAMES, lambda rr: alphabet.alphabet_entropy(rr).values())
    yield _many((f"asta_{field}" for field in Asta._fields), asta)


def _quadratic_measures() -> Iterator[_Measure]:
    """Those that compare every interval with every other, or with as many frequencies."""
    yield _bands("lomb")
    for name, function in (
        ("approximate_entropy", entropy.approximate_entropy),
        ("sample_entropy", entropy.sample_entropy),
    ):
        for tolerance in _TOLERANCES:
            suffix = "" if tolerance == 0.2 else f"_r{round(100 * tolerance)}"
            yield _one(name + suffix, function, tolerance=tolerance)
        yield _one(f"{name}_max", partial(_greatest, function=function))
    for scale in range(1, 21):
        yield _one(f"multiscale_entropy_{scale}", entropy.multiscale_entropy, scale=scale)
    for lag in (1, 2, 3):
        yield _one(f"correlation_dimension_lag{lag}", phase_space.correlation_dimension, lag=lag)
        yield _one(f"lyapunov_exponent_lag{lag}", phase_space.lyapunov_exponent, lag=lag)
        yield _many((f"recurrence_{f}_lag{lag}" for f in Recurrence._fields), recurrence, lag=lag)


def _bands(method: spectral.Method) -> _Measure:
    names = (f"{method}_{field}" for field in spectral.BandPowers._fields)
    return _many(names, spectral.band_powers, method=method)


_MEASURES = [*_linear_measures(), *(m._replace(is_quadratic=True) for m in _quadratic_measures())]
_MEASURE_OF = {name: measure for measure in _MEASURES for name in measure.names}
FEATURE_NAMES = tuple(_MEASURE_OF)
QUADRATIC_NAMES = frozenset(name for name, measure in _MEASURE_OF.items() if measure.is_quadratic)


def check_names(names: Iterable[str]) -> None:
    """Raise `InputError`, with the likely spelling, for the first name that is no feature's."""
    for name in names:
        if name not in _MEASURE_OF:
            close = difflib.get_close_matches(str(name), FEATURE_NAMES, n=1)
            hint = f"did you mean {close[0]!r}?" if close else "see heartwire.hrv.FEATURE_NAMES"
            raise InputError(f"there is no feature called {name!r}: {hint}")


def features(
    rr_ms: ArrayLike, names: Iterable[str] = FEATURE_NAMES, *, times_s: ArrayLike | None = None
) -> dict[str, float | None]:
    """Compute features by name, sharing the work that they have in common.

    Args:
        names: Any of `FEATURE_NAMES`; by default all.
        times_s: When each interval ended. Without it, a hole lasts one mean interval.

    Raises:
        InputError: If a name is unknown, or an interval is not a positive number.
    """
    wanted = (names,) if isinstance(names, str) else tuple(names)
    rr = as_intervals(rr_ms, times_s)
    values: dict[str, float | None] = {}
    for measure in _measures_for(wanted):
        values.update(zip(measure.names, measure.compute(rr), strict=True))
    return {name: values[name] for name in wanted}


def feature_vector(rr_ms: ArrayLike, names: Iterable[str]) -> Samples:
    """Return `features` as a model's input, with NaN for None."""
    return np.array(list(features(rr_ms, names).values()), np.float32)


@lru_cache(maxsize=64)
def _measures_for(names: tuple[str, ...]) -> tuple[_Measure, ...]:
    check_names(names)
    return tuple(dict.fromkeys(_MEASURE_OF[name] for name in names))
