"""Healthy rhythms that look like disease."""

import numpy as np
import pytest

from heartwire import Monitor
from heartwire.lab.corpus import Record
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, of_type, run_ecg

TECHNICAL = {"poor_signal", "signal_lost"}


def analysed(data_dir, name):
    return Record(data_dir / "field" / name).stream_through(Monitor(name))


def kinds(events):
    return {alert.kind for alert in alerts(events)} - TECHNICAL


@pytest.mark.parametrize("name", ["tremor_5hz", "tremor_6hz"])
def test_a_tremor_raises_no_rhythm_alert(data_dir, name):
    assert not kinds(analysed(data_dir, name))


@pytest.mark.parametrize(("hz", "height_mv"), [(3.5, 0.6), (4.5, 1.0), (7, 0.8), (9, 0.5)])
def test_nor_does_one_of_another_rate_or_size(hz, height_mv):
    samples_mv = sim.simulate(70, seed=4).samples_mv
    samples_mv[7500:] += height_mv / 2 * np.sin(2 * np.pi * hz * np.arange(10_000) / 250)
    assert not kinds(run_ecg(samples_mv))


@pytest.mark.parametrize("name", ["breathing_slow", "breathing_fast"])
def test_breathing_is_not_ectopy(data_dir, name):
    events = analysed(data_dir, name)
    labels = [each.label for each in of_type(events, "label")]
    assert labels.count("S") < 0.03 * len(labels)
    assert not kinds(events)
    rr_ms = [beat.rr_ms for beat in of_type(events, "beat") if beat.rr_ms]
    *_, hrv = (each for each in of_type(events, "features") if each.values.get("rmssd_ms"))
    assert hrv.values["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(rr_ms) ** 2)), rel=0.05)


@pytest.mark.parametrize("name", ["infant", "sprint_1", "sprint_2", "sprint_3"])
def test_a_fast_sinus_rate_is_no_svt(data_dir, name):
    assert kinds(analysed(data_dir, name)) == {"tachycardia"}
