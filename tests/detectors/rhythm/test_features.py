import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire.detectors.rhythm.features import FEATURE_NAMES, RR_FEATURES, BeatHistory
from heartwire.detectors.stage import LabelledBeat


def describe(rr_s, labels=None):
    """Name the features of the last 15 s but for one beat. None stands for a gap of a second."""
    history, times_s = BeatHistory(), np.cumsum([1.0 if rr is None else rr for rr in rr_s])
    for index, (time_s, rr) in enumerate(zip(times_s, rr_s, strict=True)):
        history.add(LabelledBeat(time_s, rr, *((labels[index], 0.9) if labels else ())))
    features = history.describe(times_s[-2] - 15, times_s[-2])
    return None if features is None else dict(zip(FEATURE_NAMES, features, strict=False))


def test_compensation_tells_a_ventricular_beat_from_an_atrial_one():
    ventricular = describe([0.75] * 20 + [0.5, 1.0] + [0.75] * 4)
    atrial = describe([0.75] * 20 + [0.5, 0.8125] + [0.75] * 4)
    assert ventricular["window.early_beats"] == atrial["window.early_beats"] == 1
    assert ventricular["window.top_compensation"] == pytest.approx(1)
    assert atrial["window.top_compensation"] == pytest.approx(0.875)


def test_patterns_are_counted_from_timing_and_from_labels():
    found = describe([0.75] * 12 + [0.5, 1.0] * 4 + [0.75] * 2, "N" * 12 + "VN" * 4 + "NN")
    assert found["window.bigeminy_run"] == found["window.ventricular_bigeminy_run"] == 4
    assert found["window.trigeminy_run"] == 1
    assert found["window.atrial_beats"] == 0


def test_no_difference_is_taken_across_a_gap():
    found = describe([1.0] * 10 + [None] + [0.5] * 14)
    assert found["window.large_step_share"] == found["window.early_beats"] == 0
    assert found["kept.step_size"] < 0.001


def test_independent_intervals_have_no_memory_and_breathing_has():
    independent = describe(np.random.default_rng(0).uniform(0.6, 1.0, 96).tolist())
    breathing = describe((0.8 + 0.15 * np.sin(np.arange(96) * 1.4)).tolist())
    assert independent["kept.step_lag_1"] == pytest.approx(-0.5, abs=0.15)
    assert breathing["kept.portmanteau"] > 10 * independent["kept.portmanteau"]


@given(
    st.lists(st.floats(0.2, 3.0) | st.sampled_from([None, 0.001, 60.0]), min_size=2, max_size=150)
)
def test_any_beats_give_finite_features_or_none(rr_s):
    found = describe([0.8] * 20 + rr_s)
    assert found is None or (len(found) == RR_FEATURES and np.isfinite([*found.values()]).all())
