"""Optical sensors other than a bedside finger probe: other shapes, and light with no pulse."""

import numpy as np
import pytest
from scipy import signal

from heartwire import Monitor
from heartwire.lab.corpus import Record
from tests.detectors.signals.support import PULSE_FS, Body
from tests.detectors.support import alerts, of_type


def analysed(data_dir, name):
    monitor = Monitor(name)
    return Record(data_dir / "field/files" / name).stream_all_through(monitor), monitor.summary()


def pushed(samples, fs):
    monitor = Monitor("test")
    return monitor.push_ppg(samples, t=0, fs=fs) + monitor.flush(), monitor.summary()


def kinds(events):
    return {alert.kind for alert in alerts(events)}


def lamp(hz, fs, duration_s=45):
    times_s = np.arange(duration_s * fs) / fs
    return np.sin(2 * np.pi * hz * times_s) + np.random.default_rng(0).normal(0, 0.05, len(times_s))


def test_a_second_wave_is_not_counted(data_dir):
    events, summary = analysed(data_dir, "pulse_second_wave.csv")
    assert summary.hr_bpm == pytest.approx(72, abs=1)
    assert not kinds(events)


@pytest.mark.parametrize("band_hz", [(0.5, 4), (1, 3), (1.5, 5)])
@pytest.mark.parametrize("gain", [1, -1])
def test_nor_is_one_that_a_band_pass_makes_tall(band_hz, gain):
    body = Body(60)
    pulse = body.pulse() - body.pulse().mean()
    pulse += 0.4 * np.roll(pulse, round(0.35 * PULSE_FS))
    sections = signal.butter(2, band_hz, "band", fs=PULSE_FS, output="sos")
    events, summary = pushed(gain * signal.sosfilt(sections, pulse), PULSE_FS)
    assert summary.hr_bpm == pytest.approx(60 / np.diff(body.beat_times_s).mean(), abs=2)
    assert not kinds(events)


def test_a_lamp_is_no_pulse(data_dir):
    events, _ = analysed(data_dir, "no_finger_lamp.csv")
    assert kinds(events) == {"poor_signal"}


@pytest.mark.parametrize(("hz", "fs"), [(0.7, 50), (1.3, 25), (2.1, 64), (2.8, 100), (4, 32)])
def test_nor_is_one_that_flickers_at_another_rate(hz, fs):
    events, _ = pushed(lamp(hz, fs), fs)
    assert kinds(events) == {"poor_signal"}
    assert of_type(events, "quality")[-1].state == "poor"


def test_nor_one_that_shines_in_when_the_finger_is_lifted():
    pulse = Body(40).pulse()
    light = pulse.mean() + pulse.std() * lamp(2.4, PULSE_FS)
    assert kinds(pushed(np.append(pulse, light), PULSE_FS)[0]) == {"poor_signal"}
