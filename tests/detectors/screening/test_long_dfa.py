import numpy as np
import pytest

from heartwire import hrv
from heartwire.detectors.screening.long_dfa import LongDfa
from heartwire.detectors.screening.rounding import RoundedIntervals

NAMES = [f"dfa_alpha{number}{suffix}" for number in (1, 2, 3) for suffix in ("", "_r2")]


def wandering_ms(count, seed=0):
    noise = np.random.default_rng(seed).normal(0, 4, count + 49)
    return 800 + np.convolve(noise, np.ones(50), "valid")


def fed(rr_ms):
    dfa = LongDfa()
    for block_ms in np.array_split(rr_ms, len(rr_ms) // 1024):
        dfa.add_block(block_ms)
    return dfa.values()


@pytest.mark.parametrize("holes", [[], [5, 1020, 1024, 1030, 4000]])
def test_the_first_window_equals_a_batch_analysis(holes):
    rr_ms = wandering_ms(8192)
    rr_ms[holes] = np.nan
    assert fed(rr_ms) == pytest.approx(hrv.features(rr_ms, NAMES) | {"repaired_share": 0}, abs=1e-9)


def test_old_blocks_are_forgotten():
    latest_ms = wandering_ms(9216)
    white_ms = np.random.default_rng(1).normal(800, 60, 8192)
    values = fed(np.concatenate([white_ms, latest_ms]))
    assert values["dfa_alpha1"] == pytest.approx(hrv.dfa(latest_ms[-8192:]).alpha, abs=0.02)


def test_a_missed_beat_is_repaired():
    rr_ms = wandering_ms(8192)
    damaged_ms = rr_ms.copy()
    damaged_ms[100::1000] *= 2.2
    values = fed(damaged_ms)
    assert values["repaired_share"] == 9 / 8192
    assert values["dfa_alpha1"] == pytest.approx(fed(rr_ms)["dfa_alpha1"], abs=0.01)


def test_repairs_do_not_lock_onto_a_bad_start():
    rr_ms = wandering_ms(8192)
    rr_ms[1] = 3000
    assert fed(rr_ms)["repaired_share"] == 5 / 8192


def test_rounding_gives_what_a_128_hz_recorder_would():
    times_s = np.cumsum([0, *wandering_ms(500)]) / 1000
    intervals = RoundedIntervals()
    for rr_s in np.diff(times_s):
        intervals.add(rr_s)
    assert intervals.read_ms() == pytest.approx(np.diff(np.round(times_s * 128)) * 1000 / 128)


def test_a_run_of_breaks_leaves_one_hole():
    intervals = RoundedIntervals()
    for rr_s in (None, 1.0, None, 8.0, None, 0.5):
        intervals.add(rr_s)
    np.testing.assert_equal(intervals.read_ms(), [1000, np.nan, 500])
    intervals.keep_latest(1.0)
    assert (intervals.count, intervals.duration_s) == (1, 0.5)
