"""The same features from independent implementations."""

import neurokit2 as nk
import numpy as np
import pytest
import pywt
from scipy import interpolate, linalg, signal
from scipy.spatial.distance import cdist

from heartwire import hrv
from heartwire.detectors.hrv.spectral import burg_model


@pytest.fixture(scope="module")
def rr_ms():
    noise = np.random.default_rng(0).normal(0, 15, 768)
    return 850 + signal.lfilter([1], [1, -0.85], noise) + 20 * np.sin(1.4 * np.arange(768))


def as_neurokit(rr_ms):
    return {"RRI": rr_ms, "RRI_Time": np.cumsum(rr_ms) / 1000}


def test_time_domain_and_geometry(rr_ms):
    theirs = nk.hrv_time(as_neurokit(rr_ms)).iloc[0]
    assert hrv.mean_rr(rr_ms) == pytest.approx(theirs.HRV_MeanNN)
    assert hrv.sdnn(rr_ms) == pytest.approx(theirs.HRV_SDNN)
    assert hrv.rmssd(rr_ms) == pytest.approx(theirs.HRV_RMSSD)
    assert hrv.sdsd(rr_ms) == pytest.approx(theirs.HRV_SDSD)
    # They divide by the intervals and we by the differences; their bins start elsewhere.
    assert hrv.pnn(rr_ms, threshold_ms=20) == pytest.approx(theirs.HRV_pNN20, rel=0.002)
    assert hrv.triangular_index(rr_ms) == pytest.approx(theirs.HRV_HTI, rel=0.1)


def test_poincare_axes_are_those_of_the_rotated_covariance(rr_ms):
    rotation = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    sd1, sd2 = np.sqrt(np.diag(rotation @ np.cov(rr_ms[:-1], rr_ms[1:]) @ rotation.T))
    assert hrv.poincare(rr_ms) == pytest.approx(
        (sd1, sd2, sd1 / sd2, sd2 / sd1, np.log10(16 * sd1 * sd2))
    )


@pytest.mark.parametrize(("dimension", "tolerance"), [(2, 0.2), (3, 0.25)])
def test_entropies(rr_ms, dimension, tolerance):
    ours = {"dimension": dimension, "tolerance": tolerance}
    theirs = {"dimension": dimension, "tolerance": tolerance * rr_ms.std(ddof=1)}
    assert hrv.sample_entropy(rr_ms, **ours) == pytest.approx(nk.entropy_sample(rr_ms, **theirs)[0])
    assert hrv.approximate_entropy(rr_ms, **ours) == pytest.approx(
        nk.entropy_approximate(rr_ms, **theirs)[0]
    )
    assert hrv.multiscale_entropy(rr_ms, scale=3, **ours) == pytest.approx(
        nk.entropy_sample(nk.complexity_coarsegraining(rr_ms, scale=3), **theirs)[0]
    )


def test_fractal_measures(rr_ms):
    for smallest, largest in ((4, 16), (17, 64)):
        theirs = nk.fractal_dfa(rr_ms, scale=np.arange(smallest, largest + 1), overlap=False)[0]
        ours = hrv.dfa(rr_ms, smallest_box=smallest, largest_box=largest).alpha
        assert ours == pytest.approx(theirs, abs=1e-6)
    assert hrv.higuchi_dimension(rr_ms) == pytest.approx(nk.fractal_higuchi(rr_ms, k_max=8)[0])
    scales = 2 ** np.arange(3, 9)
    theirs = nk.fractal_hurst(rr_ms, scale=scales, corrected=False)[0]
    assert hrv.hurst_exponent(rr_ms) == pytest.approx(theirs, abs=0.03)


def test_haar(rr_ms):
    details = pywt.wavedec(rr_ms, "haar", level=5)[:0:-1]
    for level, detail in enumerate(details, start=1):
        assert hrv.haar_sd(rr_ms, scale=2**level) == pytest.approx(detail.std(ddof=1))


def test_welch(rr_ms):
    times_s = np.cumsum(rr_ms) / 1000
    spline = interpolate.CubicSpline(times_s, rr_ms, bc_type="natural")
    even_ms = spline(np.arange(times_s[0], times_s[-1], 0.25))
    length = len(even_ms) // 2
    frequencies_hz, density = signal.welch(
        even_ms - even_ms.mean(), 4, "hann", length, (length + 1) // 2, nfft=2048, detrend=False
    )
    ours = hrv.spectrum(rr_ms)
    assert ours.frequencies_hz == pytest.approx(frequencies_hz)
    assert ours.density_ms2_per_hz == pytest.approx(density, abs=0.01 * density.max())


def test_burg_agrees_with_yule_walker_on_a_long_series():
    values = signal.lfilter([1], [1, -1.2, 0.6], np.random.default_rng(1).normal(size=20_000))
    lags = [values[lag:] @ values[: len(values) - lag] for lag in range(3)]
    coefficients, variance = burg_model(values, 2)
    assert -coefficients[1:] == pytest.approx(linalg.solve_toeplitz(lags[:2], lags[1:]), abs=1e-3)
    assert variance == pytest.approx(1, abs=0.03)


def test_recurrence_agrees_with_the_whole_plot(rr_ms):
    rr_ms = rr_ms[:150]
    states = nk.complexity_embedding(rr_ms, delay=1, dimension=6)
    plot = cdist(states, states) <= rr_ms.std(ddof=1)
    rate = plot.mean()
    np.fill_diagonal(plot, False)
    padded = np.pad(plot, 1)
    on_diagonals = plot & (padded[:-2, :-2] | padded[2:, 2:])
    on_verticals = plot & (padded[:-2, 1:-1] | padded[2:, 1:-1])
    lines = (on_diagonals & ~padded[:-2, :-2]).sum()
    assert hrv.recurrence(rr_ms)[:4] == pytest.approx(
        (
            rate,
            on_diagonals.sum() / plot.sum(),
            on_verticals.sum() / plot.sum(),
            on_diagonals.sum() / lines,
        )
    )
