import pytest

from heartwire.detectors.intake.time_map import TimeMap


def test_a_turn_leaves_the_past_alone_and_can_be_undone():
    time_map = TimeMap()
    time_map.turn(0, 1000, 0)
    time_map.turn(10, 1010, 0.01)
    time_map.turn(20, 5000, -0.01)
    for time_s, t in {-1: 999, 5: 1005, 15: 1015.05, 30: 5009.9}.items():
        assert time_map.to_t(time_s) == pytest.approx(t, abs=1e-9)
        assert time_map.to_s(t) == pytest.approx(time_s, abs=1e-9)
