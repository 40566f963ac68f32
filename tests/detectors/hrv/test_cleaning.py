import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire import hrv
from heartwire.detectors.hrv.cleaning import relative_deviations
from heartwire.detectors.hrv.window import FeatureWindow
from heartwire.lab.corpus import Record
from heartwire.lab.scoring.hrv import window_errors

STEADY = [800, 810, 795, 805, 790, 800, 810, 800]


def removed(rr_ms, **options):
    return np.flatnonzero(np.isnan(hrv.normal_to_normal(rr_ms, **options))).tolist()


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        pytest.param([520, 1080], [8, 9], id="ventricular"),
        pytest.param([620, 840], [8, 9], id="atrial"),
        pytest.param([1600], [8], id="missed beat"),
        pytest.param([300, 500], [8, 9, 10], id="extra beat"),
    ],
)
def test_intervals_out_of_line_are_removed(middle, expected):
    assert removed(STEADY + middle + STEADY) == expected


def test_deep_breathing_and_a_sprint_are_kept():
    assert removed(1000 + 180 * np.sin(np.arange(300) * 2 * np.pi / 5.3)) == []
    assert removed([900] * 20 + list(range(900, 400, -25)) + [400] * 20) == []


def test_labels_remove_a_beat_that_came_on_time():
    assert removed(STEADY, labels=["N", "N", "N", "V", "N", None, "N", "N"]) == [3, 4]


@given(st.lists(st.none() | st.integers(300, 310), max_size=40))
def test_the_running_median_is_the_plain_one(values):
    rr_ms = np.array(values, float)
    expected = [
        np.nan if np.isnan(ms) else ms / np.nanmedian(rr_ms[max(i - 5, 0) : i + 6]) - 1
        for i, ms in enumerate(rr_ms)
    ]
    np.testing.assert_allclose(relative_deviations(rr_ms), expected)


def test_rmssd_from_rr_alone_is_close_to_that_from_labels(data_dir):
    records = [Record(data_dir / "mitdb" / name) for name in ("100", "105", "116", "205", "220")]
    windows = [w for record in records for w in window_errors(record, FeatureWindow(hop_s=300))]
    assert len(windows) >= 20
    assert np.median([errors["rmssd_ms"] for errors in windows]) < 0.05
