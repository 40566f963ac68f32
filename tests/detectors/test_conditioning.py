import numpy as np
import pytest

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.bridge import FLAT, LIVE, MISSING
from heartwire.detectors.conditioning.conditioner import Conditioner
from heartwire.detectors.conditioning.filters import BAND, BAND_LAG, SMOOTH, WIDE, FilteredEcg
from heartwire.detectors.windows import Hop, SlidingWindow


def tone(hz, fs, seconds=4):
    return np.sin(2 * np.pi * hz * np.arange(int(seconds * fs)) / fs)


def started(fs=RATE_HZ):
    ecg = FilteredEcg()
    conditioner = Conditioner(ecg)
    conditioner.start_segment(0.0, float(fs))
    return conditioner, ecg


def signal_in(ecg, row):
    return ecg.rows[row, -ecg.first : ecg.count - ecg.first - (0 if row == WIDE else BAND_LAG)]


def filtered(samples, row, fs=RATE_HZ):
    conditioner, ecg = started(fs)
    assert conditioner.push(samples, 1.0) == len(samples)
    # The signal is joined on at the level of the sample that first moves it.
    return signal_in(ecg, row) + (0 if row == BAND else samples[1])


@pytest.mark.parametrize("fs", [100, 128, 130.62, 250, 360, 511.75, 1024])
def test_resampling_keeps_the_amplitude_and_the_timing(fs):
    out = filtered(tone(20, fs), WIDE, fs)
    assert len(out) == pytest.approx(4 * RATE_HZ, abs=12)
    np.testing.assert_allclose(out[50:], tone(20, RATE_HZ)[50 : len(out)], atol=0.02)


def test_resampling_does_not_fold_high_frequencies_into_the_qrs_band():
    assert abs(filtered(tone(235, 1000), WIDE, 1000)[50:]).max() < 0.01


def test_the_smooth_signal_is_not_shifted_and_keeps_its_size_to_5_percent():
    smooth = filtered(tone(10, RATE_HZ), SMOOTH)
    np.testing.assert_allclose(smooth[50:], tone(10, RATE_HZ)[50 : len(smooth)], atol=0.05)


@pytest.mark.parametrize("hz", [50, 60])
def test_mains_hum_is_removed(hz):
    assert abs(filtered(tone(hz, RATE_HZ), SMOOTH)[50:]).max() < 0.003


def test_the_qrs_band_ignores_offset_and_drift():
    assert abs(filtered(np.linspace(5, 25, 1000), BAND)[50:]).max() < 1e-4


def test_the_bridge_holds_a_short_hole_and_rejoins_a_long_one_without_a_step():
    conditioner, ecg = started()
    conditioner.push(np.array([7.0, 7.1, 7.2, np.nan, 7.4]), 1.0)
    assert signal_in(ecg, WIDE) == pytest.approx([0, 0, 0.1, 0.1, 0.3])
    assert conditioner.push(np.full(99, np.nan), 1.0) == conditioner.lost_samples == 11
    assert conditioner.condition == MISSING
    conditioner.push(np.array([-3.0, -3.1]), 1.0)
    assert signal_in(ecg, WIDE)[-2:] == pytest.approx([0.3, 0.3])
    assert conditioner.condition == LIVE
    conditioner.push(np.full(999, -3.1), 1.0)
    assert conditioner.condition == FLAT


@pytest.mark.parametrize("chunk", [7, 500, 4000])
def test_the_window_keeps_its_history_as_it_slides_and_through_a_snapshot(chunk):
    samples = tone(7, RATE_HZ, seconds=32) + tone(0.3, RATE_HZ, seconds=32)
    conditioner, ecg = started()
    for start in range(0, len(samples), chunk):
        conditioner.push(samples[start : start + chunk], 1.0)
    restored = FilteredEcg()
    restored.load(ecg.save())
    whole_conditioner, whole = started()
    whole_conditioner.push(samples, 1.0)

    def latest(window):
        end = window.count - window.first
        return window.rows[:, end - 9 * RATE_HZ : end]

    np.testing.assert_array_equal(latest(ecg), latest(whole))
    np.testing.assert_array_equal(latest(restored), latest(whole))


def test_a_sliding_window_keeps_only_its_span():
    window = SlidingWindow(3.0)
    for second in range(10):
        window.add(second, 10 * second)
    window.slide_to(9.5)
    assert list(window.values) == [70, 80, 90]


def test_a_hop_keeps_its_phase_over_a_gap():
    hop = Hop(step_s=5, first_s=2)
    assert [hop.take(), hop.take()] == [2, 7]
    hop.skip_to(100)
    assert hop.take() == 102
