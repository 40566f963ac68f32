import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire import PERCEPTION_COMPONENTS, InputError, perception_vectors


def forward_pass(series):
    """The transform as it is defined: one sample after another, with a counter for each run."""
    x = np.pad(np.asarray(series, float), (2, 0), "edge")
    span = np.ptp(x) or 1.0
    runs, rows = {}, []
    for t in range(2, len(x)):
        rise, surface = x[t] - x[t - 1], (x[t] + x[t - 1]) / 2
        change = surface - (x[t - 1] + x[t - 2]) / 2
        angle, middle = rise / span, (x[t] + x[t - 2]) / 2
        ref = np.searchsorted([-0.005, -0.0025, -1e-7, 1e-7, 0.0025, 0.005], angle, "right") - 3
        label = np.sign(x[t - 1] - middle)
        bend = min(abs(x[t] - middle) / abs(x[t - 1] - middle), 10) if label else 0
        detail = label * (5 - np.searchsorted([0.5, 0.66, 1, 2], bend, "right"))
        trend = 2 - np.sign(ref)
        row = [rise, angle, surface, change, label, bend, detail, trend, ref]
        for name, value, summed, weighted in (
            ("trend", trend, [surface, change, angle, bend], [rise, change, bend]),
            ("ref", ref, [change, angle], [rise, change, bend]),
            ("label", label, [bend], []),
            ("detail", detail, [bend], []),
        ):
            last, k, totals = runs.get(name, (None, 0, 0))
            k, totals = (k + 1, totals) if last == value else (1, 0)
            totals = totals + np.array([*summed, *(k * q for q in weighted)])
            runs[name] = value, k, totals
            row += [k, *totals]
        rows.append(row)
    return np.array(rows)


@given(st.lists(st.integers(-3, 3) | st.integers(-400, 400), min_size=1, max_size=60))
def test_it_equals_a_forward_and_a_backward_pass(steps):
    series = np.cumsum(steps)
    vectors = perception_vectors(series)
    assert vectors.shape == (len(series), 56) == (len(series), len(set(PERCEPTION_COMPONENTS)))
    np.testing.assert_allclose(vectors[:, 2:29], forward_pass(series), atol=1e-7)
    np.testing.assert_allclose(vectors[:, 29:], forward_pass(series[::-1])[::-1], atol=1e-7)


def column(vectors, name):
    return vectors[:, PERCEPTION_COMPONENTS.index(name)].tolist()


def test_a_determinant_weighs_the_latest_samples_most():
    vectors = perception_vectors([0, 2, 5, 10, 4], at=[1, 2, 3])
    assert column(vectors, "duration_trend") == [1, 2, 3]
    assert column(vectors, "cum_vmd_trend") == [2, 8, 23]
    assert column(vectors, "normalized") == [0.2, 0.5, 1]


def test_stationary_points_are_named():
    vectors = perception_vectors([0, 1, 4, 5, 2, 3], at=[2, 3, 4])
    assert column(vectors, "stationary_point") == [3, 2, 1]


def test_a_run_is_capped():
    assert max(column(perception_vectors(np.zeros(100), max_run=8), "duration_trend")) == 8


def test_an_empty_series_has_no_vectors():
    assert perception_vectors([]).shape == (0, 56)


@pytest.mark.parametrize(
    ("series", "options", "cause"),
    [
        ([1, np.nan], {}, "not finite at index 1"),
        ([[1, 2]], {}, "flat sequence"),
        (["a"], {}, "must be numbers"),
        ([1, 2], {"at": [2]}, "from 0 to 1"),
        ([1, 2], {"at": [0.5]}, "whole indices"),
        ([1, 2], {"max_run": 0}, "max_run"),
    ],
)
def test_bad_input_is_named(series, options, cause):
    with pytest.raises(InputError, match=cause):
        perception_vectors(series, **options)
