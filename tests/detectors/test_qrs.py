import numpy as np
import pytest
from scipy.signal import resample_poly

from heartwire.detectors.qrs.morse import persistence, two_means_threshold
from heartwire.detectors.settings import DETECTOR_NAMES
from heartwire.lab.corpus import Record
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, beat_times, mistakes, of_type, run_ecg


@pytest.fixture(params=DETECTOR_NAMES)
def detector(request):
    return request.param


@pytest.fixture(scope="module")
def real_mv(data_dir):
    """Five minutes of record 208: normal, ventricular and fusion beats."""
    return Record(data_dir / "mitdb/208").samples_mv[: 300 * 360].astype(float)


def within(times_s, start_s, end_s):
    return [t for t in times_s if start_s <= t <= end_s]


@pytest.mark.parametrize("fs", [100, 130.6, 250, 360, 512.75, 1024, 4096])
def test_beats_are_timed_between_samples_at_any_rate(detector, fs):
    simulation = sim.simulate(40, fs=fs, seed=1)
    events = run_ecg(simulation.samples_mv, fs, detector=detector)
    assert mistakes(simulation.beat_times_s, events) == ([], [])
    errors_ms = 1000 * (beat_times(events) - simulation.beat_times_s)
    assert abs(errors_ms.mean()) < 4
    assert errors_ms.std() < 1


@pytest.mark.parametrize(
    "episode",
    [
        sim.Sinus(10, 40, bpm=30),
        sim.Sinus(10, 40, bpm=200),
        sim.Bigeminy(10, 40),
        sim.AtrialFibrillation(10, 40, bpm=130),
        sim.VentricularTachycardia(10, 20),
        sim.Pause(10, 30),
    ],
    ids=repr,
)
def test_arrhythmias_lose_and_invent_next_to_nothing(detector, episode):
    simulation = sim.simulate(60, seed=2, script=[episode])
    missed, false = mistakes(
        simulation.beat_times_s, run_ecg(simulation.samples_mv, detector=detector)
    )
    assert len(missed) + len(false) <= 1


@pytest.mark.parametrize(("gain", "offset_mv"), [(-1, 0), (0.001, 0), (-37.5, 0), (1, 300)])
def test_gain_polarity_and_offset_do_not_matter(detector, real_mv, gain, offset_mv):
    expected = beat_times(run_ecg(real_mv, 360, detector=detector))
    changed = beat_times(run_ecg(gain * real_mv + offset_mv, 360, detector=detector))
    np.testing.assert_allclose(changed, expected, atol=0.001)


def test_a_strap_rate_gives_nearly_the_same_beats(detector, real_mv):
    expected = beat_times(run_ecg(real_mv, 360, detector=detector))
    missed, false = mistakes(
        expected, run_ecg(resample_poly(real_mv, 13, 36), 130, detector=detector)
    )
    assert len(missed) + len(false) <= 2


@pytest.mark.parametrize(
    "signal",
    [
        np.zeros(7500),
        np.full(7500, np.nan),
        np.full(7500, 1e300),
        np.repeat([0.0, 5.0, -20.0, 1.0, 1.0], 1500),
        0.005 * np.round(0.2 * np.random.default_rng(0).normal(size=7500)),
        0.01 * np.random.default_rng(0).normal(size=7500),
        np.sin(2 * np.pi * 50 * np.arange(7500) / 250),
        20 * np.sin(2 * np.pi * 0.3 * np.arange(7500) / 250),
    ],
    ids=["zero", "missing", "huge", "steps", "flicker", "hiss", "mains", "sway"],
)
def test_no_heart_gives_no_beats(detector, signal):
    assert of_type(run_ecg(signal, detector=detector), "beat") == []


ELAPSED_S = np.arange(750) / 250
DISTURBANCES = {
    "missing": lambda x: x * np.nan,
    "infinite": lambda x: x + np.inf,
    "flat": lambda x: x * 0,
    "railed": lambda x: x * 0 + 20,
    "decaying swing": lambda x: x + 20 * np.exp(-ELAPSED_S / 0.4),
    "slow swing": lambda x: x + 20 * np.hanning(len(x)),
    "square swing": lambda x: x - 20,
}


@pytest.mark.parametrize("name", DISTURBANCES)
@pytest.mark.parametrize("start_s", [0, 20])
def test_a_disturbance_invents_nothing_and_is_soon_forgotten(detector, name, start_s):
    simulation = sim.simulate(40, seed=4)
    samples, span = simulation.samples_mv.astype(float), slice(start_s * 250, (start_s + 3) * 250)
    samples[span] = DISTURBANCES[name](samples[span])
    events = run_ecg(samples, detector=detector)
    missed, false = mistakes(simulation.beat_times_s, events)
    assert false == []
    assert missed == within(missed, start_s - 0.1, start_s + 3 + 3)
    assert alerts(events, "pause") == []


@pytest.mark.parametrize("gain", [0.2, 5])
def test_a_sudden_change_of_gain_is_followed(detector, gain):
    simulation = sim.simulate(50, seed=5)
    samples = simulation.samples_mv
    samples[20 * 250 :] *= gain
    missed, false = mistakes(simulation.beat_times_s, run_ecg(samples, detector=detector))
    assert missed + false == within(missed + false, 20, 23)


def test_a_real_strap_is_read_through_its_opening_swing(detector, exports_dir):
    path = exports_dir / "polar-h10_ECG.txt"
    samples_mv = np.loadtxt(path, delimiter=";", skiprows=1, usecols=3) / 1000
    swing_end_s = np.flatnonzero(abs(samples_mv[:1300]) > 3)[-1] / 130
    beats_s = np.array(
        within(beat_times(run_ecg(samples_mv, 130, detector=detector)), swing_end_s, 20)
    )
    assert beats_s[0] < swing_end_s + 3
    assert np.all((np.diff(beats_s) > 0.7) & (np.diff(beats_s) < 1.2))


def test_persistence_is_the_height_at_which_an_extremum_is_cancelled():
    y = np.pad([0, 0.15, 0.05, 0.08, -0.10, 1.20, -0.30, 0.02, -0.01, 0.35, 0], 10, "edge")
    heights = [persistence(y.astype(np.float32), 10 + i, 1.0, 10) for i in (1, 3, 5, 7, 9)]
    assert heights == pytest.approx([0.15, 0.03, 1.30, 0.03, 0.35], abs=1e-6)


def test_the_threshold_falls_between_two_clusters():
    assert two_means_threshold(np.array([1.1, 0.1, 0.3, 0.9, 0.2])) == pytest.approx(0.6)
