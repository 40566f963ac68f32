"""What holds for every feature."""

import doctest
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire import InputError, hrv

pytestmark = pytest.mark.filterwarnings("error")

NOISE_MS = np.random.default_rng(0).normal(800, 25, 400)


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(hrv)
    assert attempted and not failed


@pytest.mark.parametrize("rr_ms", [[], [None] * 500])
def test_no_intervals_give_no_values(rr_ms):
    assert hrv.features(rr_ms) == dict.fromkeys(hrv.FEATURE_NAMES)


@given(
    st.lists(st.none() | st.sampled_from([200.0, 800.0, 800.1, 10_000.0]), max_size=12),
    st.integers(1, 40),
)
def test_every_value_is_a_finite_float_or_none(pattern, repeats):
    for name, value in hrv.features(pattern * repeats).items():
        assert value is None or (type(value) is float and math.isfinite(value)), name


@pytest.mark.parametrize(
    ("name", "fewest"),
    {
        "mean_rr_ms": 1,
        "sdnn_ms": 2,
        "rmssd_ms": 2,
        "sdsd_ms": 3,
        "asta_af_points": 3,
        "sd1_ms": 4,
        "aben_max": 4,
        "aben_variance": 5,
        "asta_pvc_passages": 6,
        "approximate_entropy": 10,
        "lempel_ziv": 20,
        "dfa_alpha1": 50,
        "hf_ms2": 75,
        "higuchi_dimension": 100,
        "lf_ms2": 150,
        "multiscale_asymmetry": 300,
    }.items(),
)
def test_too_few_intervals_give_none(name, fewest):
    assert hrv.features(NOISE_MS[: fewest - 1], [name]) == {name: None}
    assert hrv.features(NOISE_MS[:fewest], [name])[name] is not None


def test_nothing_is_measured_across_a_hole():
    values = hrv.features([600] * 201 + [None] + [1000] * 200)
    zero = ["rmssd_ms", "sdsd_ms", "pnn5_pct", "sd1_ms", "haar8_sd_ms", "aben_max"]
    zero += ["asta_af_points", "sample_entropy", "multiscale_asymmetry"]
    assert {name: values[name] for name in zero} == dict.fromkeys(zero, 0)
    assert values["central_tendency"] == 1
    assert values["dfa_alpha1"] is values["higuchi_dimension"] is values["hurst_exponent"] is None


def test_the_input_is_left_alone():
    rr_ms = np.array([800.0] * 10 + [400, 1200] + [800] * 10)
    before = rr_ms.copy()
    hrv.normal_to_normal(rr_ms)
    hrv.features(rr_ms)
    assert (rr_ms == before).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hrv.features([800], ["rmsd_ms"]), "'rmsd_ms'.*did you mean 'rmssd_ms'"),
        (lambda: hrv.rmssd([800, 0]), "rr_ms must be positive"),
        (lambda: hrv.rmssd([800, math.inf]), "rr_ms must be positive and finite"),
        (lambda: hrv.sdnn([[800, 810]]), "flat"),
        (lambda: hrv.sdnn(["fast"]), "numbers"),
        (lambda: hrv.band_powers([800, 800], times_s=[1]), "1 values for 2 intervals"),
        (lambda: hrv.band_powers([800, 800], times_s=[2, 1]), "increasing"),
        (lambda: hrv.spectrum([800], method="wavelet"), "method must be one of"),
        (lambda: hrv.haar_sd([800], scale=3), "even"),
        (lambda: hrv.dfa([800], smallest_box=16, largest_box=4), "largest_box"),
        (lambda: hrv.sample_entropy([800], tolerance=0), "tolerance"),
        (lambda: hrv.recurrence([800], lag=0), "lag"),
        (lambda: hrv.normal_to_normal([800], labels="NN"), "2 values for 1 intervals"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
