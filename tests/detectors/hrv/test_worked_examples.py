"""Values worked out by hand from the definitions, or printed in Jović's thesis."""

import itertools
import math

import numpy as np
import pytest

from heartwire import hrv
from heartwire.detectors.hrv.alphabet import LETTERS, carnap_entropy
from heartwire.detectors.hrv.entropy import count_phrases

# Twenty-one intervals at rest, with one premature atrial beat.
ONE_PAC = [814, 811, 789, 792, 789, 817, 653, 994, 844, 811, 789]
ONE_PAC += [772, 839, 856, 822, 828, 822, 794, 797, 792, 822]
STEADY = [800] * 3


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "mean_rr_ms": 811.762,
        "mean_hr_bpm": 73.913,
        "sdnn_ms": 57.972,
        "sdsd_ms": 96.397,
        "rmssd_ms": 93.957,
        "pnn50_pct": 100 * 4 / 20,
        "pnn50_lengthening_pct": 100 * 2 / 21,
        "sd1_ms": 68.163,
        "sd2_ms": 49.225,
        "aben_mean": 0.8253,
        "aben_variance": 1.9203,
        "aben_max": 3.4882,
        "aben_c_mean": 2.4018,
        "aben_h_max": 3.1906,
        "aben_x_mean": 3.4882,
        "aben_p_mean": 3.1241,
        "aben_s_mean": 2.6515,
        "aben_a_rate": 13 / 18,
        "aben_x_exists": 1,
        "aben_x_variance": 0,
        "aben_q_exists": 0,
    }.items(),
)
def test_a_strip_with_one_premature_beat(name, expected):
    assert hrv.features(ONE_PAC, [name])[name] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("rr_ms", "points", "passages", "letters"),
    [
        ([800] * 8, "6 0 6 0 0 6 0 6 0", "0 0 0 0", "AAAAA"),
        ([*STEADY, 500, 1100, *STEADY], "2 4 5 1 0 2 4 2 2", "1 1 0 0", "CHXPS"),
        ([*STEADY, 600, 850, *STEADY], "3 3 6 1 2 3 3 2 3", "1 1 0 0", "CHVJA"),
        ([*STEADY, 500, 500, 1200, *STEADY], "2 4 3 3 0 2 3 2 3", "0 0 1 0", "CGTFPS"),
        ([520, 1080] * 4, "0 3 0 0 6 0 6 0 0", "0 0 0 2", "QXQXQ"),
        ([800, *[800, 500, 1100] * 2, 800, 800], "0 6 5 2 0 0 7 0 2", "1 1 0 0", "HXRZXP"),
        ([*[800, 800, 500, 1100] * 2, 800, 800], "0 8 6 2 0 0 8 0 4", "2 2 0 0", "HXPUHXP"),
        (ONE_PAC, "17 4 14 2 4 13 2 12 2", "1 1 0 1", "AAACHXPSAAAAAAAAAA"),
    ],
)
def test_rhythms_leave_their_signature(rr_ms, points, passages, letters):
    assert list(hrv.asta(rr_ms)) == [int(count) for count in f"{points} {passages}".split()]
    assert "".join(hrv.alphabet_letters(rr_ms)) == letters


def test_every_letter_has_its_entropy():
    sums = [0, 16.4180, 19.0247, 20.4518, 19.5475, 17.9720, 18.2311, 8.9399, 17.3466]
    sums += [12.6320, 16.3679, 13.5796, 18.6614, 18.9162, 16.7970, 15.2607, 19.1175, 17.3013]
    sums += [19.1127, 13.1878, 18.1127, 19.5087, 18.8413, 17.8441, 15.6797, 18.3191, 16.5277]
    shapes = itertools.product((0, 100, -100), repeat=3)
    for letter, steps, expected in zip(LETTERS, shapes, sums, strict=True):
        rr_ms = np.cumsum([1000, *steps])
        assert hrv.alphabet_letters(rr_ms) == [letter]
        assert 6 * hrv.alphabet_entropy(rr_ms)["aben_max"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("rr_ms", "expected"),
    [
        ([800, 808, 797, 803], 0),
        ([800, 870, 800, 730], 0),
        ([800, 800, 800, 500], 2.0850),
        ([800, 800, 500, 1100], 2.2031),
        ([800, 500, 1100, 800], 2.3698),
        ([500, 1100, 800, 800], 1.5430),
        ([810, 790, 520, 1090], 2.8785),
    ],
)
def test_alphabet_entropy_of_one_run(rr_ms, expected):
    assert hrv.alphabet_entropy(rr_ms)["aben_mean"] == pytest.approx(expected, abs=1e-4)


def test_carnap_entropy_merges_equal_points():
    assert carnap_entropy(np.array([5.0, 2, 8, 5, 2, 5])) == pytest.approx(9.0454, abs=1e-4)


def test_lempel_ziv_counts_new_phrases():
    assert count_phrases("011011110001") == 6
    assert hrv.lempel_ziv([700, 900] * 10) == pytest.approx(7 * math.log2(20) / 20)


def test_approximate_entropy_is_negative_when_nothing_recurs():
    rr_ms = [500 + 60 * step for step in range(17)]
    assert hrv.approximate_entropy(rr_ms, tolerance=0.1) == pytest.approx(math.log(15 / 16))


def test_a_difference_equal_to_the_threshold_does_not_count_in_pnn():
    rr_ms = np.diff(np.cumsum([1e6, *[290, 308] * 50]) / 360) * 1000  # 50 ms, give or take 1e-10.
    assert hrv.pnn(rr_ms) == 0


def test_a_triangular_histogram():
    heights = [2, 4, 6, 8, 6, 4, 2]
    rr_ms = np.repeat(805 + 10 * np.arange(7), heights)
    assert hrv.triangular_index(rr_ms, bin_ms=10) == 32 / 8
    assert hrv.tinn(rr_ms, bin_ms=10) == hrv.histogram_width(rr_ms, bin_ms=10) == 80


def test_sdann_is_the_spread_of_five_minute_means():
    assert hrv.sdann([1000] * 300 + [750] * 400 + [500] * 600 + [900] * 9) == pytest.approx(250)


def test_beat_counts_of_a_poisson_process_and_of_a_metronome():
    poisson_ms = np.random.default_rng(0).exponential(800, 30_000)
    for factor in (hrv.fano_factor, hrv.allan_factor):
        assert factor(poisson_ms) == pytest.approx(1, abs=0.08)
        assert factor([1000] * 100) == 0


def test_alternation():
    rr_ms = [700, 900] * 100
    assert hrv.autocorrelation(rr_ms) == pytest.approx(-199 / 200)
    assert hrv.renyi_entropy(rr_ms) == hrv.renyi_entropy(rr_ms, order=1) == pytest.approx(1)
    assert hrv.conditional_entropy(rr_ms) == pytest.approx(0, abs=1e-4)
    assert hrv.spatial_filling_index(rr_ms) == pytest.approx(0.5 / 400, rel=1e-3)
    assert (hrv.central_tendency(rr_ms), hrv.central_tendency(rr_ms, radius_ms=300)) == (0, 1)
    assert hrv.sequential_trend(rr_ms) == (0, 0)


def test_a_sawtooth_is_not_the_same_backwards():
    rr_ms = np.tile(800 + 16 * np.arange(5), 80)
    assert hrv.sequential_trend(rr_ms).lengthening == pytest.approx(0.6, abs=0.01)
    forwards = hrv.multiscale_asymmetry(rr_ms, scales=1)
    terms = [share * math.log(share) for share in (0.8, 0.2)]
    assert forwards == pytest.approx((terms[0] - terms[1]) / sum(terms), abs=0.01)
    assert hrv.multiscale_asymmetry(rr_ms[::-1], scales=1) == pytest.approx(-forwards)


def test_dfa_of_white_noise_and_of_a_random_walk():
    noise = np.random.default_rng(1).normal(size=8192)
    names = ["dfa_alpha1", "dfa_alpha2", "dfa_alpha3"]
    white = hrv.features(800 + 20 * noise, names).values()
    walk = hrv.features(2000 + noise.cumsum(), names).values()
    assert list(white) == pytest.approx([0.58, 0.50, 0.52], abs=0.05)
    assert list(walk) == pytest.approx([1.5] * 3, abs=0.07)


def test_chaos_has_its_known_dimension_and_exponent():
    x = [0.3]
    while len(x) < 3000:
        x.append(4 * x[-1] * (1 - x[-1]))
    rr_ms = 600 + 400 * np.array(x)
    assert hrv.lyapunov_exponent(rr_ms, dimension=1) == pytest.approx(math.log(2), abs=0.05)
    circle_ms = 800 + 50 * np.sin(np.arange(1000.0))
    assert hrv.correlation_dimension(circle_ms) == pytest.approx(1, abs=0.1)
    square_ms = np.random.default_rng(2).uniform(600, 1000, 2000)
    assert hrv.correlation_dimension(square_ms, dimension=2) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("method", ["welch", "periodogram", "burg", "lomb"])
def test_two_waves_land_in_their_bands(method):
    times_s, rr_ms = [0.0], []
    random = np.random.default_rng(3)
    while times_s[-1] < 600:
        phase = 2 * math.pi * times_s[-1]
        rr_ms.append(
            random.normal(800 + 40 * math.sin(0.1 * phase) + 20 * math.sin(0.25 * phase), 3)
        )
        times_s.append(times_s[-1] + rr_ms[-1] / 1000)
    powers = hrv.band_powers(rr_ms, method=method)
    assert (powers.lf_ms2, powers.hf_ms2) == pytest.approx((40**2 / 2, 20**2 / 2), rel=0.12)
    assert powers.lf_nu + powers.hf_nu == pytest.approx(100)
    assert powers.ulf_ms2 is None

    with_gap = np.array(rr_ms)
    with_gap[300:400] = np.nan
    gapped = hrv.band_powers(with_gap, times_s=times_s[1:], method=method)
    assert gapped.lf_hf_ratio == pytest.approx(4, rel=0.2)
    assert gapped.total_ms2 == pytest.approx(1000, rel=0.12)

    noise_ms = random.normal(800, 30, len(rr_ms))
    entropies = [hrv.spectral_entropy(series, method=method) for series in (rr_ms, noise_ms)]
    assert entropies[0] < entropies[1] - 1
