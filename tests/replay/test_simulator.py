import itertools
import tracemalloc

import numpy as np
import pytest
from wfdb.processing import compare_annotations, xqrs_detect

from heartwire.detectors.errors import InputError
from heartwire.replay.simulator import (
    AtrialFibrillation,
    Bigeminy,
    LostContact,
    Noise,
    Pacs,
    Pause,
    Pvcs,
    Sinus,
    VentricularTachycardia,
    Wearer,
    simulate,
)


def between(simulation, start_s, end_s):
    return simulation.samples_mv[round(start_s * simulation.fs) : round(end_s * simulation.fs)]


def intervals_s(simulation, start_s=0, end_s=np.inf):
    times_s = simulation.beat_times_s
    return np.diff(times_s[(times_s >= start_s) & (times_s < end_s)])


def mean_beat(simulation, start_s, end_s):
    peaks = np.round(simulation.beat_times_s[5:-2] * simulation.fs).astype(int)
    offsets = np.arange(round(start_s * simulation.fs), round(end_s * simulation.fs))
    return simulation.samples_mv[peaks[:, None] + offsets].mean(axis=0)


@pytest.mark.parametrize("fs", [100, 130.4, 250, 1024])
def test_each_beat_time_is_the_peak_of_its_complex(fs):
    simulation = simulate(20, fs=fs, script=[Pvcs(0, 20, every=4)])
    assert simulation.samples_mv.dtype == np.float32
    assert len(simulation.samples_mv) == round(20 * fs)
    for time_s in simulation.beat_times_s[:-1]:
        first = round((time_s - 0.1) * fs)
        peak = first + np.abs(simulation.samples_mv[first : first + round(0.2 * fs)]).argmax()
        assert peak / fs == pytest.approx(time_s, abs=0.004 + 0.5 / fs)


def test_a_longer_run_of_one_seed_starts_the_same_and_another_seed_looks_different():
    short, long, other = simulate(10.3, seed=4), simulate(20, seed=4), simulate(20, seed=5)
    np.testing.assert_array_equal(short.samples_mv, between(long, 0, 10.3))
    assert np.abs(mean_beat(long, -0.2, 0.4) - mean_beat(other, -0.2, 0.4)).max() > 0.1


def test_an_independent_detector_finds_the_beats():
    script = [Pvcs(10, 15), AtrialFibrillation(25, 15), Sinus(40, 20, bpm=140)]
    simulation = simulate(60, seed=2, script=script)
    found = xqrs_detect(simulation.samples_mv.astype(float), fs=250, verbose=False)
    score = compare_annotations(np.round(simulation.beat_times_s * 250).astype(int), found, 12)
    assert score.fp + score.fn <= 1


@pytest.mark.parametrize("bpm", [35, 150])
def test_sinus_rhythm_reaches_its_rate_and_returns_to_rest(bpm):
    simulation = simulate(90, script=[Sinus(10, 50, bpm=bpm)])
    assert 60 / intervals_s(simulation, 25, 60).mean() == pytest.approx(bpm, rel=0.03)
    assert 58 < 60 / intervals_s(simulation, 75).mean() < 82


def test_the_t_wave_comes_sooner_at_a_faster_rate():
    slow, fast = (
        0.12 + mean_beat(simulate(40, script=[Sinus(0, 40, bpm=bpm)]), 0.12, 0.36).argmax() / 250
        for bpm in (50, 110)
    )
    assert 0.04 < slow - fast < 0.1


def test_a_pause_has_a_live_baseline_and_no_beats():
    simulation = simulate(20, script=[Pause(8, 4)])
    assert 4 <= intervals_s(simulation).max() < 5.1
    assert 0.02 < np.ptp(between(simulation, 8.6, 11.7)) < 0.3


def test_a_pvc_is_fully_compensated_and_a_pac_is_not():
    for episode, label, low, high in ((Pvcs, "V", 1.95, 2.05), (Pacs, "S", 1.65, 1.85)):
        simulation = simulate(120, script=[Sinus(0, 120, bpm=60), episode(0, 120, every=5)])
        early = np.flatnonzero(simulation.beat_labels[:-1] == label)
        times_s = simulation.beat_times_s
        assert set(np.diff(early)) == {5}
        assert (times_s[early] - times_s[early - 1]).max() < 0.8
        assert low < (times_s[early + 1] - times_s[early - 1]).mean() < high


def test_bigeminy_alternates():
    assert "".join(simulate(12, script=[Bigeminy(0, 12)]).beat_labels).startswith("NV" * 5)


def test_atrial_fibrillation_is_irregular_and_has_no_p_waves():
    sinus, af = simulate(120), simulate(120, script=[AtrialFibrillation(0, 120, bpm=70)])
    assert intervals_s(af).std() > 4 * intervals_s(sinus).std()
    assert 60 / intervals_s(af).mean() == pytest.approx(70, rel=0.08)
    assert np.ptp(mean_beat(af, -0.2, -0.07)) < np.ptp(mean_beat(sinus, -0.2, -0.07)) / 3


def test_ventricular_tachycardia_is_one_fast_run():
    simulation = simulate(20, script=[VentricularTachycardia(5, 6, bpm=180)])
    run = np.flatnonzero(simulation.beat_labels == "V")
    assert len(run) > 14
    assert set(np.diff(run)) == {1}
    np.testing.assert_allclose(np.diff(simulation.beat_times_s[run]), 1 / 3, rtol=0.05)


def test_lost_contact_hides_samples_and_beats():
    simulation = simulate(20, script=[LostContact(5, 4)])
    np.testing.assert_array_equal(
        np.flatnonzero(np.isnan(simulation.samples_mv)), range(1250, 2250)
    )
    assert not ((simulation.beat_times_s >= 5) & (simulation.beat_times_s < 9)).any()


def test_noise_has_the_size_asked_for_and_stays_in_its_episode():
    noise_mv = simulate(30, script=[Noise(10, 20, 0.5)]).samples_mv - simulate(30).samples_mv
    assert not noise_mv[:2500].any()
    assert noise_mv[2500:].std() == pytest.approx(0.5, rel=0.15)


def test_a_script_repeats():
    beats = Wearer(script=[Pause(5, 4)], repeat_s=20).beats()
    times_s = np.array([beat.time_s for beat in itertools.islice(beats, 60)])
    assert times_s[1:][np.diff(times_s) > 3][:3] == pytest.approx([9, 29, 49])


def test_memory_is_flat():
    pieces = Wearer().pieces(250)
    next(pieces)
    tracemalloc.start()
    for _ in itertools.islice(pieces, 600):
        pass
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 60_000


def test_an_impossible_episode_is_refused():
    with pytest.raises(InputError, match="bpm of Sinus"):
        Sinus(0, 10, bpm=0)
