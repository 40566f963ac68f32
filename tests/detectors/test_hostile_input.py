"""Seeded storms of everything that a broken gateway can send."""

import math

import numpy as np
import pytest

from heartwire import Monitor, Settings
from heartwire.detectors.settings import DETECTOR_NAMES
from heartwire.replay import simulator as sim
from tests.detectors.support import alerts, of_type

SCRIPT = [sim.Pvcs(20, 60), sim.VentricularTachycardia(100, 20), sim.Pause(140, 8)]
SAMPLES = np.tile(sim.simulate(200, seed=2, script=SCRIPT).samples_mv.astype(float), 5)


@pytest.mark.parametrize("detector", DETECTOR_NAMES)
@pytest.mark.parametrize("seed", range(30))
def test_events_stay_sound(detector, seed):
    random = np.random.default_rng(seed)
    monitor, events = Monitor("storm", Settings(detector=detector)), []
    t, sent, fs = 1e9, 0, 250.0
    for _ in range(150):
        size = random.choice([1, 7, 60, 250, 1500])
        samples = SAMPLES[sent : sent + size]
        if random.random() < 0.15:
            samples = random.choice([np.nan, 0, 1e-6, 1e7, -1]) * samples + random.choice([0, 20])
        if random.random() < 0.03:
            fs = random.choice([100, 130.6, 250, 1024])
        events += monitor.push_ecg(samples, t=t, fs=fs, contact=random.random() > 0.02)
        t, sent = t + size / fs, sent + size
        if random.random() < 0.1:
            t += random.choice([0.3, 2.5, 30, -1, -500, 1e7])
        if random.random() < 0.01:
            events += monitor.flush()
    events += Monitor.restore(monitor.snapshot()).flush()

    assert all(beat.rr_ms is None or beat.rr_ms > 100 for beat in of_type(events, "beat"))
    raised, cleared = ([x.episode for x in alerts(events, state=y)] for y in ("raised", "cleared"))
    assert sorted(raised) == sorted(set(cleared))  # Late signal may end an episode anew.
    values = [value for event in of_type(events, "features") for value in event.values.values()]
    assert all(value is None or math.isfinite(value) for value in values)
