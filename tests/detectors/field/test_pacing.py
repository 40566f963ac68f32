"""Pacing spikes are no beats, and tell which beats are paced."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from heartwire import Monitor, Settings
from heartwire.lab.battery import Signal
from heartwire.lab.corpus import Record
from heartwire.lab.held_out import held_out_monitor
from heartwire.replay import simulator as sim
from heartwire.replay.sources import open_source
from tests.detectors.support import alerts, beat_times, of_type, run_ecg


def with_spikes(samples_mv, fs, times_s, height_mv):
    """Add impulses as a converter with a sharp anti-aliasing filter leaves them."""
    distance = np.arange(len(samples_mv))[:, None] - fs * np.asarray(times_s)
    return samples_mv + height_mv * (np.sinc(distance) * np.exp(-((distance / 6) ** 2))).sum(axis=1)


def spikes_found(samples_mv, fs):
    monitor = Monitor("test", only=["labels"])
    monitor.push_ecg(samples_mv, t=0, fs=fs)
    return len(monitor.stage("labels").context.all_leads.main.ecg.spikes)


@pytest.mark.parametrize("name", ["pacer_no_capture_130", "pacer_no_capture_500"])
def test_spikes_without_capture_are_asystole(data_dir, name):
    events = Record(data_dir / "field" / name).stream_through(Monitor(name))
    assert 59 < beat_times(events).max() < 60
    [asystole] = alerts(events, "asystole")
    assert asystole.at < 65


@pytest.mark.parametrize(
    ("fs", "height_mv", "bpm", "detector"),
    [(125, 3, 60, "perception"), (200, -1, 90, "morse"), (1000, 20, 50, "perception")],
)
def test_capture_is_lost_at_other_rates_and_sizes(fs, height_mv, bpm, detector):
    samples_mv = sim.simulate(35, fs=fs, seed=2, script=[sim.Pause(20, 30)]).samples_mv
    paced_mv = with_spikes(samples_mv, fs, np.arange(21.003, 35, 60 / bpm), height_mv)
    assert alerts(run_ecg(paced_mv, fs, detector=detector), "asystole")[0].at < 26


@pytest.mark.parametrize(
    ("leads_s", "label", "rhythm"),
    [((0.07,), "Q", "PACE"), ((0.25, 0.07), "Q", "PACE"), ((0.25,), "N", "NSR")],
    ids=["ventricular", "both", "atrial"],
)
def test_a_beat_behind_a_ventricular_spike_is_paced(leads_s, label, rhythm):
    heart = sim.simulate(30, seed=2)
    spikes_s = np.subtract.outer(heart.beat_times_s, leads_s).ravel()
    events = run_ecg(with_spikes(heart.samples_mv, 250, spikes_s, 4))
    assert beat_times(events)[-25:] == pytest.approx(heart.beat_times_s[-25:], abs=0.03)
    assert {each.label for each in of_type(events, "label")[4:-1]} == {label}
    assert of_type(events, "rhythm")[-1].label == rhythm


def test_a_spike_and_its_complex_are_one_beat(data_dir):
    record = Record(data_dir / "challenge-2015/v329l")
    events = record.stream_through(held_out_monitor(record.origins))
    labels = [each.label for each in of_type(events, "label")]
    assert np.percentile(np.diff(beat_times(events)), 2) > 0.4
    assert labels.count("Q") > 0.9 * len(labels)
    assert not alerts(events, "bigeminy") + alerts(events, "tachycardia")


@pytest.mark.parametrize("fs", [100, 125, 130, 360])
@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/115", "mitdb/222", "nstdb/ma"])
def test_narrow_complexes_and_muscle_are_no_spikes(data_dir, name, fs):
    samples_mv = open_source(data_dir / name).read_all()[: 60 * 360]
    assert spikes_found(resample_poly(samples_mv, fs, 360), fs) == 0


def test_erasing_spikes_does_not_depend_on_chunks_or_a_restore():
    heart = sim.simulate(20, fs=360, seed=2, script=[sim.Pause(12, 6)])
    spikes_s = [*(heart.beat_times_s - 0.07), *np.arange(13, 17, 0.9), 19.96]
    signal = Signal(with_spikes(heart.samples_mv, 360, spikes_s, 5), 360)
    whole = signal.run(Settings())
    assert "Q" in {each.label for each in of_type(whole, "label")}
    assert signal.run(Settings(), range(0, 7200, 7)) == whole
    assert signal.run(Settings(), range(0, 7200, 173), restore=True) == whole
