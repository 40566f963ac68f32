"""The promises that every stage keeps. They are tested through a whole monitor, so a new stage is
covered as soon as it is listed there."""

import gc
import tracemalloc
from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.settings import Settings
from heartwire.lab.battery import START_T, eventful_ecg, eventful_rr


@cache
def source_and_events(name):
    detector, fs = ("perception", None) if name == "rr" else name
    signal, settings = eventful_ecg(fs) if fs else eventful_rr(), Settings(detector=detector)
    return signal, settings, signal.run(settings)


ECG_INPUTS = [(detector, fs) for detector in DETECTOR_NAMES for fs in (130.6, 250, 360)]
every_input = pytest.mark.parametrize("name", [*ECG_INPUTS, "rr"], ids=str)
cuts = st.lists(st.floats(0, 1), max_size=12)


def indices(source, shares):
    return [int(share * len(source.values)) for share in shares]


@every_input
def test_the_input_exercises_the_stages(name):
    events = source_and_events(name)[2]
    assert {"beat", "features", "quality", "alert"} <= {event.type for event in events}


@every_input
def test_ids_are_unique_and_decisions_are_in_order(name):
    events = source_and_events(name)[2]
    assert len({event.id for event in events}) == len(events)
    assert all(earlier.at <= later.at for earlier, later in pairwise(events))
    assert all(event.t <= event.at for event in events)


@every_input
@given(cuts)
def test_any_chunking_gives_the_same_events(name, shares):
    source, settings, expected = source_and_events(name)
    assert source.run(settings, indices(source, shares)) == expected


@pytest.mark.parametrize("name", [("perception", 130.6), ("morse", 130.6), "rr"], ids=str)
def test_one_value_at_a_time_gives_each_event_as_soon_as_it_is_decided(name):
    source, settings, expected = source_and_events(name)
    monitor = Monitor("battery", settings)
    events = []
    for index in range(len(source.values)):
        before_t = monitor.end_t or START_T
        if name == "rr":  # An interval in doubt waits for the next, and keeps its own time.
            before_t = max((e.t for e in events[-20:] if e.type == "beat"), default=START_T)
        fresh = source.push(monitor, index, index + 1)
        assert all(before_t - 0.01 <= event.at <= monitor.end_t for event in fresh)
        events += fresh
    assert events + monitor.flush() == expected


@every_input
@given(cuts)
def test_a_restored_snapshot_carries_on_identically(name, shares):
    source, settings, expected = source_and_events(name)
    assert source.run(settings, indices(source, shares), restore=True) == expected


@pytest.mark.parametrize("name", [("perception", 250), ("morse", 250), "rr"], ids=str)
def test_memory_stays_flat(name):
    source, settings, _ = source_and_events(name)

    def held_after(laps):
        for lap in laps:
            source.push(monitor, 0, len(source.values), lap)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        monitor = Monitor("battery", settings)
        early, late = held_after(range(20)), held_after(range(20, 50))
    finally:
        tracemalloc.stop()
    assert late - early < 30_000
    assert len(monitor.snapshot()) < 128 * 1024
