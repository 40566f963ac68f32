import numpy as np
import pytest

from heartwire.detectors.beats.waveform import LEAD
from heartwire.detectors.st.course import Course
from heartwire.detectors.st.diagram import robust_slope
from heartwire.detectors.st.features import episode_features
from heartwire.detectors.st.protocol import PROTOCOLS, EpisodeRule
from heartwire.detectors.st.reading import COLUMNS, DEVIATION_UV, HR_BPM, TIME_S
from heartwire.detectors.st.template import SIZE, find_points
from heartwire.lab.corpus import Record
from heartwire.lab.scoring.episodes import Detection
from heartwire.lab.scoring.st import compare
from heartwire.lab.scoring.st_reference import annotated_episodes


@pytest.mark.parametrize("j_ms", [40, 96])
def test_the_j_point_is_found_past_a_flat_s_wave_and_before_a_sloping_segment(j_ms):
    corners = (-32, 0), (0, 1), (20, -0.4), (j_ms - 16, -0.4), (j_ms, -0.1), (240, 0.3)
    wave = np.interp(4 * (np.arange(SIZE) - LEAD), *zip(*corners, strict=True))
    onset, j_point = find_points(wave.astype(np.float32))
    assert 4 * (onset - LEAD) == pytest.approx(-32, abs=8)
    assert 4 * (j_point - LEAD) == pytest.approx(j_ms, abs=8)


def test_the_rule_finds_the_experts_episodes_in_their_own_deviation(data_dir):
    record = Record(data_dir / "ltstdb/s20011")
    columns = np.loadtxt(record.path.with_suffix(".stf"))
    rule, found, raised_s = EpisodeRule(PROTOCOLS["A"]), [], None
    for time_s, deviation_uv in zip(columns[:, 0] / 250, 5 * columns[:, 3], strict=True):
        if rule.step(time_s, deviation_uv) == "confirmed":
            raised_s = raised_s or time_s
        elif raised_s:
            found.append(Detection(rule.onset_s, rule.end_s, raised_s))
            raised_s = None
    score = compare([e for e in annotated_episodes(record, "sta") if e.lead == 0], found)
    # The published series holds the first of their episodes beyond 75 µV for only 18 s.
    assert (score.episodes, score.found, score.false_alerts) == (14, 13, 0)
    assert score.overlap_s > 0.97 * max(score.reference_s, score.detected_s)


def test_the_robust_slope_ignores_an_outlier_and_survives_a_flat_rate():
    hr_bpm = np.arange(70.0, 90.0)
    size_uv = 6 * hr_bpm
    size_uv[-1] += 300
    assert robust_slope(hr_bpm, size_uv) == pytest.approx(6, abs=0.05)
    assert robust_slope(np.full(3, 70.0), np.array([50.0, 70, 90])) == 40
    assert np.isnan(robust_slope(hr_bpm[:2], size_uv[:2]))


def triangle(duration_s):
    """The rate rises by 30 bpm and falls again, and the segment sinks by 5 µV for each bpm."""
    readings = np.zeros((duration_s // 2 + 11, COLUMNS))
    readings[:, TIME_S] = times_s = np.arange(-20, duration_s + 1, 2)
    readings[:, HR_BPM] = np.interp(times_s, [0, duration_s / 2, duration_s], [70, 100, 70])
    readings[:, DEVIATION_UV] = -50 - 5 * (readings[:, HR_BPM] - 70)
    return readings


def test_the_features_of_a_worked_example():
    features = episode_features(triangle(200), 0, 200)
    expected = {
        "peak_uv": 200,
        "time_to_peak_s": 100,
        "hr_change_onset_bpm": 2.7,
        "hr_change_peak_bpm": 28.5,
        "st_change_peak_uv": 142.5,
        "hr_st_correlation": 1,
        "rise_uv_per_bpm": 5,
        "recovery_uv_per_bpm": 5,
        "steepest_rise_uv_per_bpm": 5,
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert abs(features["turn_rad"]) == pytest.approx(np.pi, abs=0.01)


def test_an_episode_still_at_its_peak_has_no_recovery_features():
    features = episode_features(triangle(200)[:51], 0, 80)
    assert features["rise_uv_per_bpm"] == pytest.approx(5)
    assert "recovery_uv_per_bpm" not in features


def test_an_hour_of_readings_is_thinned_and_keeps_its_features():
    course, readings = Course(), triangle(3600)
    for reading in readings:
        course.add(reading)
    assert len(course.readings) < 160
    thinned, whole = (episode_features(each, 0, 3600) for each in (course.readings, readings))
    for name in ("hr_change_onset_bpm", "hr_change_peak_bpm", "rise_uv_per_bpm", "peak_uv"):
        assert thinned[name] == pytest.approx(whole[name], rel=0.03)
