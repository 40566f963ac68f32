"""The promises that every stage keeps. They are tested through a whole monitor, so a new stage is
covered as soon as it is listed there."""

import gc
import tracemalloc
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import DETECTOR_NAMES, Settings
from heartwire.replay import simulator as sim

SCRIPT = (
    sim.Sinus(8, 25, bpm=150),
    sim.LostContact(36, 3),
    sim.Pause(48, 6),
    sim.Bigeminy(58, 14),
    sim.Noise(74, 6),
    sim.VentricularTachycardia(84, 5),
    sim.AtrialFibrillation(92, 50),
)
DURATION_S = 150
START_T = 1_736_935_200.0


class EcgInput:
    def __init__(self, detector, fs):
        self.settings, self.fs = Settings(detector=detector), fs
        self.values = sim.simulate(DURATION_S, fs=fs, seed=3, script=SCRIPT).samples_mv
        self.values[int(44 * fs) : int(46 * fs)] = 0.25

    def push(self, monitor, start, stop, lap=0):
        """Send what lies outside a short and a long hole in the timestamps."""
        events = []
        for begin_s, end_s in ((0, 20), (20.6, 128), (133, DURATION_S + 1)):
            first = max(start, int(begin_s * self.fs))
            last = min(stop or len(self.values), int(end_s * self.fs))
            t = START_T + (lap * len(self.values) + first) / self.fs
            events += monitor.push_ecg(self.values[first:last], t=t, fs=self.fs)
        return events


class RrInput:
    settings = Settings()

    def __init__(self):
        beats_s = sim.simulate(4 * DURATION_S, seed=3, script=SCRIPT).beat_times_s
        self.values = np.round(1000 * np.diff(beats_s))

    def push(self, monitor, start, stop, lap=0):
        t = START_T + (lap * self.values.sum() + self.values[:start].sum()) / 1000
        return monitor.push_rr(self.values[start:stop], t=t)


@cache
def source_and_events(name):
    source = RrInput() if name == "rr" else EcgInput(*name)
    monitor = Monitor("battery", source.settings)
    return source, source.push(monitor, 0, None) + monitor.flush()


ECG_INPUTS = [(detector, fs) for detector in DETECTOR_NAMES for fs in (130.6, 250, 360)]
every_input = pytest.mark.parametrize("name", [*ECG_INPUTS, "rr"], ids=str)
cuts = st.lists(st.floats(0, 1), max_size=12)


def spans(source, shares):
    size = len(source.values)
    return pairwise(sorted({0, size, *(int(share * size) for share in shares)}))


@every_input
def test_the_input_exercises_the_stages(name):
    events = source_and_events(name)[1]
    assert {"beat", "features", "quality", "alert"} <= {event.type for event in events}


@every_input
def test_ids_are_unique_and_decisions_are_in_order(name):
    events = source_and_events(name)[1]
    assert len({event.id for event in events}) == len(events)
    assert all(earlier.at <= later.at for earlier, later in pairwise(events))
    assert all(event.t <= event.at for event in events)


@every_input
@given(cuts)
def test_any_chunking_gives_the_same_events(name, shares):
    source, expected = source_and_events(name)
    monitor = Monitor("battery", source.settings)
    events = [e for span in spans(source, shares) for e in source.push(monitor, *span)]
    assert events + monitor.flush() == expected


@pytest.mark.parametrize("name", [("perception", 130.6), ("morse", 130.6), "rr"], ids=str)
def test_one_value_at_a_time_gives_each_event_as_soon_as_it_is_decided(name):
    source, expected = source_and_events(name)
    monitor = Monitor("battery", source.settings)
    events = []
    for index in range(len(source.values)):
        before_t = monitor.end_t or START_T
        fresh = source.push(monitor, index, index + 1)
        assert all(before_t - 0.01 <= event.at <= monitor.end_t for event in fresh)
        events += fresh
    assert events + monitor.flush() == expected


@every_input
@given(cuts)
def test_a_restored_snapshot_carries_on_identically(name, shares):
    source, expected = source_and_events(name)
    monitor, events = Monitor("battery", source.settings), []
    for span in spans(source, shares):
        monitor = Monitor.restore(monitor.snapshot())
        events += source.push(monitor, *span)
    assert events + Monitor.restore(monitor.snapshot()).flush() == expected


@pytest.mark.parametrize("name", [("perception", 250), ("morse", 250), "rr"], ids=str)
def test_memory_stays_flat(name):
    source = source_and_events(name)[0]

    def held_after(laps):
        for lap in laps:
            source.push(monitor, 0, None, lap)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        monitor = Monitor("battery", source.settings)
        early, late = held_after(range(20)), held_after(range(20, 50))
    finally:
        tracemalloc.stop()
    assert late - early < 30_000
    assert len(monitor.snapshot()) < 128 * 1024
