"""The power spectrum of the intervals, and the bands of the Task Force (1996)."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.hrv.intervals import Intervals, as_intervals, shannon_entropy
from heartwire.detectors.hrv.tachogram import RATE_HZ, tachogram
from heartwire.detectors.kernel import Floats, kernel

Method = Literal["welch", "periodogram", "burg", "lomb"]

_TOP_HZ = 0.4
_SHORTEST_S = 60.0
_SHORTEST_SEGMENT_S = 120.0
_BURG_ORDER = 16
_BURG_POINTS = 1 << 14  # An autoregressive peak can be far narrower than 1 / duration.
_LOMB_OVERSAMPLING = 2
_LOMB_CELLS = 1 << 18  # scipy holds a table of times by frequencies; this bounds its size.


class Spectrum(NamedTuple):
    """A one-sided power density at evenly spaced frequencies."""

    frequencies_hz: Floats
    density_ms2_per_hz: Floats


class BandPowers(NamedTuple):
    """The power in each band. One that the intervals are too short to resolve is None.

    Attributes:
        ulf_ms2: Below 0.003 Hz. Needs 3 hours.
        vlf_ms2: 0.003 to 0.04 Hz. Needs 270 s, so that a five-minute window has it.
        lf_ms2: 0.04 to 0.15 Hz. Needs 120 s.
        hf_ms2: 0.15 to 0.4 Hz. Needs 60 s.
        total_ms2: Up to 0.4 Hz. Needs 120 s.
        lf_nu: LF as a percentage of LF + HF; likewise ``hf_nu``.
    """

    ulf_ms2: float | None = None
    vlf_ms2: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    total_ms2: float | None = None
    lf_hf_ratio: float | None = None
    lf_nu: float | None = None
    hf_nu: float | None = None


def spectrum(
    rr_ms: ArrayLike, *, times_s: ArrayLike | None = None, method: Method = "welch"
) -> Spectrum | None:
    """Estimate the power spectrum. Needs 60 s of intervals.

    Args:
        times_s: When each interval ended. Without it, a hole lasts one mean interval.
        method: ``"welch"`` averages three half-overlapping Hann segments (Welch, 1967), and
            ``"periodogram"`` takes one. ``"burg"`` fits an autoregressive model of order 16
            (Burg, 1975). These resample at 4 Hz by cubic spline, and give no weight to a hole of
            over 4 s. ``"lomb"`` needs no resampling (Lomb, 1976; Scargle, 1982).
    """
    if method not in _ESTIMATORS:
        raise InputError(f"method must be one of {', '.join(_ESTIMATORS)}, not {method!r}")
    rr = as_intervals(rr_ms, times_s)
    return _ESTIMATORS[method](rr) if len(rr) >= 20 and _covered_s(rr) >= _SHORTEST_S else None


def band_powers(
    rr_ms: ArrayLike, *, times_s: ArrayLike | None = None, method: Method = "welch"
) -> BandPowers:
    """Integrate the `spectrum` over the standard bands."""
    rr = as_intervals(rr_ms, times_s)
    estimate = spectrum(rr, method=method)
    if estimate is None:
        return BandPowers()
    frequencies_hz, density = estimate
    step_hz = frequencies_hz[1] - frequencies_hz[0]
    # A bin that straddles a band's edge is shared between the two bands.
    below = np.interp(
        (0.003, 0.04, 0.15, _TOP_HZ), frequencies_hz + step_hz / 2, density.cumsum() * step_hz
    )
    to_vlf, to_lf, to_hf, total = below.tolist()
    lf, hf = to_hf - to_lf, total - to_hf
    covered_s = _covered_s(rr)
    if covered_s < 120:
        return BandPowers(hf_ms2=hf)
    return BandPowers(
        ulf_ms2=to_vlf if covered_s >= 3 * 3600 else None,
        vlf_ms2=to_lf - to_vlf if covered_s >= 270 else None,
        lf_ms2=lf,
        hf_ms2=hf,
        total_ms2=total,
        lf_hf_ratio=lf / hf if hf else None,
        lf_nu=100 * lf / (lf + hf) if lf + hf else None,
        hf_nu=100 * hf / (lf + hf) if lf + hf else None,
    )


def spectral_entropy(
    rr_ms: ArrayLike, *, times_s: ArrayLike | None = None, method: Method = "welch"
) -> float | None:
    """Return the entropy in nats of the `spectrum` up to 0.4 Hz. Needs 64 intervals and 60 s.

    It grows with the number of frequencies, so compare it between windows of one length only.
    """
    rr = as_intervals(rr_ms, times_s)
    estimate = spectrum(rr, method=method)
    if estimate is None or len(rr) < 64 or not rr.sd_ms:
        return None
    return shannon_entropy(estimate.density_ms2_per_hz[estimate.frequencies_hz <= _TOP_HZ])


def _covered_s(rr: Intervals) -> float:
    return len(rr) * rr.mean_ms / 1000


def _welch(rr: Intervals) -> Spectrum | None:
    values_ms, is_known = tachogram(rr)
    length = max(len(values_ms) // 2, round(_SHORTEST_SEGMENT_S * RATE_HZ))
    return _average_periodogram(values_ms, is_known, min(length, len(values_ms)))


def _periodogram(rr: Intervals) -> Spectrum | None:
    values_ms, is_known = tachogram(rr)
    return _average_periodogram(values_ms, is_known, len(values_ms))


def _average_periodogram(values_ms: Floats, is_known: Floats, length: int) -> Spectrum | None:
    """Written out because scipy's cannot leave samples out, and takes several times as long."""
    points = 1 << (length - 1).bit_length()
    segments = np.zeros((3 if len(values_ms) > length else 1, points))
    taper_energy = _take_segments(values_ms, is_known, length, segments)
    if not taper_energy:
        return None
    power_ms2 = np.zeros(points // 2 + 1)
    _add_power(np.fft.rfft(segments), taper_energy, power_ms2)
    return _one_sided(power_ms2)


@kernel
def _take_segments(values_ms: Floats, is_known: Floats, length: int, segments: Floats) -> float:
    """Cut out the first, the middle and the last under a Hann taper, and return its energy."""
    slack, energy = len(values_ms) - length, 0.0
    for i in range(length):
        taper = 0.5 - 0.5 * math.cos(i * (2 * math.pi / length))
        for segment in range(len(segments)):
            at = segment * slack // 2 + i
            segments[segment, i] = taper * is_known[at] * values_ms[at]
            energy += (taper * is_known[at]) ** 2
    return energy


@kernel
def _add_power(spectra: NDArray[np.complex128], energy: float, power_ms2: Floats) -> None:
    for row in spectra:
        for i in range(len(row)):
            power_ms2[i] += (row[i].real ** 2 + row[i].imag ** 2) / energy


def _burg(rr: Intervals) -> Spectrum | None:
    values_ms, is_known = tachogram(rr)
    if not is_known.any():
        return None
    coefficients, noise_ms2 = burg_model(np.where(is_known, values_ms, np.nan), _BURG_ORDER)
    response = np.fft.rfft(coefficients, _BURG_POINTS)
    return _one_sided(noise_ms2 / (response.real**2 + response.imag**2))


def burg_model(values: Floats, order: int) -> tuple[Floats, float]:
    """Return the prediction-error filter ``1, a1, ...`` and the variance that it leaves.

    A NaN spreads to just those prediction errors that span it, and the sums skip them.
    """
    coefficients, variance = np.ones(1), float(np.nanmean(values**2))
    forward = backward = values
    for _ in range(order):
        forward, backward = forward[1:], backward[:-1]
        energy = np.nansum(forward**2 + backward**2)
        reflection = float(-2 * np.nansum(forward * backward) / energy) if energy else 0.0
        forward, backward = forward + reflection * backward, backward + reflection * forward
        padded = np.append(coefficients, 0.0)
        coefficients = padded + reflection * padded[::-1]
        variance *= 1 - reflection**2
    return coefficients, variance


def _lomb(rr: Intervals) -> Spectrum:
    from scipy.signal import lombscargle

    times_s = rr.times_s - rr.times_s[0]
    step_hz = 1 / (_LOMB_OVERSAMPLING * float(times_s[-1]))
    frequencies_hz = np.arange(step_hz, _TOP_HZ + step_hz, step_hz, dtype=np.float64)
    deviations_ms = rr.present_ms - rr.mean_ms if rr.sd_ms else np.zeros(len(rr))
    parts = np.array_split(frequencies_hz, 1 + len(rr) * len(frequencies_hz) // _LOMB_CELLS)
    power = [lombscargle(times_s, deviations_ms, 2 * math.pi * hz) for hz in parts if len(hz)]
    return Spectrum(frequencies_hz, np.hstack(power) * 2 * rr.mean_ms / 1000)


def _one_sided(power_ms2: Floats) -> Spectrum:
    density = power_ms2 / RATE_HZ
    density[1:-1] *= 2
    return Spectrum(
        np.arange(len(density), dtype=np.float64) * (RATE_HZ / 2 / (len(density) - 1)), density
    )


_ESTIMATORS: dict[str, Callable[[Intervals], Spectrum | None]] = {
    "welch": _welch,
    "periodogram": _periodogram,
    "burg": _burg,
    "lomb": _lomb,
}
