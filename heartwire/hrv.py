"""Heart-rate variability of a series of RR intervals.

These are the functions behind the monitor's ``features`` events. All share three rules:

- ``rr_ms`` holds intervals in milliseconds. NaN or None is a hole, such as a gap or an interval
  that `normal_to_normal` removed. No difference, template or box spans one.
- A value is None if there are too few intervals for it, or if it is undefined for them.
- An interval that is not positive, or a parameter out of range, raises `heartwire.InputError`.

Example:
    >>> from heartwire import hrv
    >>> rr_ms = [800, 810, 790, 520, 1080, 800, 820, 800]
    >>> round(hrv.rmssd(rr_ms))
    258
    >>> round(hrv.rmssd(hrv.normal_to_normal(rr_ms)))
    18
    >>> hrv.features(rr_ms, ["mean_rr_ms", "lf_ms2"])
    {'mean_rr_ms': 802.5, 'lf_ms2': None}
"""

from heartwire.detectors.hrv.alphabet import alphabet_entropy, alphabet_letters
from heartwire.detectors.hrv.asta import Asta, Trend, asta, sequential_trend
from heartwire.detectors.hrv.cleaning import normal_to_normal
from heartwire.detectors.hrv.entropy import (
    approximate_entropy,
    conditional_entropy,
    lempel_ziv,
    multiscale_asymmetry,
    multiscale_entropy,
    renyi_entropy,
    sample_entropy,
)
from heartwire.detectors.hrv.fractal import DfaFit, dfa, higuchi_dimension, hurst_exponent
from heartwire.detectors.hrv.geometric import histogram_width, tinn, triangular_index
from heartwire.detectors.hrv.haar import haar_sd
from heartwire.detectors.hrv.phase_space import (
    Poincare,
    central_tendency,
    correlation_dimension,
    lyapunov_exponent,
    poincare,
    spatial_filling_index,
)
from heartwire.detectors.hrv.recurrence import Recurrence, recurrence
from heartwire.detectors.hrv.registry import FEATURE_NAMES, features
from heartwire.detectors.hrv.spectral import (
    BandPowers,
    Spectrum,
    band_powers,
    spectral_entropy,
    spectrum,
)
from heartwire.detectors.hrv.time_domain import (
    allan_factor,
    autocorrelation,
    fano_factor,
    heart_rate,
    mean_rr,
    pnn,
    pnn_lengthening,
    rmssd,
    sdann,
    sdnn,
    sdsd,
)
from heartwire.detectors.hrv.window import DEFAULT_FEATURES

__all__ = [
    "DEFAULT_FEATURES",
    "FEATURE_NAMES",
    "Asta",
    "BandPowers",
    "DfaFit",
    "Poincare",
    "Recurrence",
    "Spectrum",
    "Trend",
    "allan_factor",
    "alphabet_entropy",
    "alphabet_letters",
    "approximate_entropy",
    "asta",
    "autocorrelation",
    "band_powers",
    "central_tendency",
    "conditional_entropy",
    "correlation_dimension",
    "dfa",
    "fano_factor",
    "features",
    "haar_sd",
    "heart_rate",
    "higuchi_dimension",
    "histogram_width",
    "hurst_exponent",
    "lempel_ziv",
    "lyapunov_exponent",
    "mean_rr",
    "multiscale_asymmetry",
    "multiscale_entropy",
    "normal_to_normal",
    "pnn",
    "pnn_lengthening",
    "poincare",
    "recurrence",
    "renyi_entropy",
    "rmssd",
    "sample_entropy",
    "sdann",
    "sdnn",
    "sdsd",
    "sequential_trend",
    "spatial_filling_index",
    "spectral_entropy",
    "spectrum",
    "tinn",
    "triangular_index",
]
