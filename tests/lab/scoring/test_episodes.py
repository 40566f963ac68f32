import numpy as np

from heartwire.lab.scoring.episodes import Detection, compare_episodes, merge, seconds_inside


def test_touching_and_nested_spans_merge():
    assert merge([(5, 6), (0, 4), (1, 2), (4, 4.5)]) == [(0, 4.5), (5, 6)]


def test_seconds_inside_windows():
    covered_s = seconds_inside([(10, 20), (30, 35)], np.array([0, 15, 21]), np.array([50, 32, 29]))
    assert covered_s.tolist() == [15, 7, 0]


def test_a_worked_comparison():
    reference = [(100, 200), (210, 300), (400, 405), (500, 600)]
    detected = [Detection(110, 290, 125), Detection(400, 410, 420), Detection(700, 720, 730)]
    score = compare_episodes(reference, detected, shortest_s=30)
    assert (score.episodes, score.found, score.alerts, score.false_alerts) == (3, 2, 3, 1)
    assert (score.reference_s, score.detected_s, score.overlap_s) == (295, 210, 175)
    assert score.delays_s == (25,)
    assert (score + score).as_row()["duration_se"] == score.as_row()["duration_se"] == 59.322


def test_nothing_against_nothing_has_no_rates():
    row = compare_episodes([], []).as_row()
    assert row["duration_se"] is row["episode_ppv"] is row["median_delay_s"] is None
