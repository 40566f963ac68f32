"""The benchmarks' arithmetic. Nothing here depends on how fast the machine is."""

from collections import Counter

import numpy as np
import pytest

from heartwire.detectors.monitor import Monitor
from heartwire.lab.benchmarks.capacity import LOADS, bisect_loads, verdict
from heartwire.lab.benchmarks.latency import Pair, median_pair
from heartwire.lab.benchmarks.load import make_message
from heartwire.lab.benchmarks.pool import MonitorPool
from heartwire.lab.benchmarks.schedule import Schedule, stream_number
from heartwire.lab.benchmarks.signals import load_signals, looped
from heartwire.lab.benchmarks.steady_state import reach_steady_states
from heartwire.lab.benchmarks.trial import Outcome
from heartwire.stream.messages import apply

START_T = 1_800_000_000.123


@pytest.fixture(scope="module")
def signals():
    return load_signals(None)


def test_an_event_is_timed_from_the_very_chunk_that_decided_it(signals):
    schedule = Schedule(streams=60, start_t=START_T, ramp_s=5)
    origins_t = schedule.origins_t().tolist()
    monitors, events, sent_t = {}, [], []
    for planned_t, due in schedule.steps(80):
        for stream, chunk in (each for each in due if each[0] in (2, 4, 5, 59)):
            message = make_message(signals.ecg_uv, stream, chunk, origins_t[stream])
            monitor = monitors.setdefault(stream, Monitor(message.stream))
            decided = apply(message, monitor)
            events += decided
            sent_t += [planned_t] * len(decided)
    assert {"beat", "label", "features", "rhythm", "alert"} <= {event.type for event in events}
    assert not any(monitor.summary().counts for monitor in monitors.values())
    streams = np.array([stream_number(event.stream) for event in events])
    found_t = schedule.planned_t(streams, np.array([event.at for event in events]))
    np.testing.assert_allclose(found_t, sent_t, rtol=0, atol=1e-4)


def test_the_load_is_even_and_so_are_the_streams_seconds():
    steps = list(Schedule(streams=1000, start_t=0.0, ramp_s=5).steps(7))
    steady = [due for planned_t, due in steps if planned_t >= 5]
    assert {len(due) for due in steady} == {20}
    assert {sum(chunk % 4 == 0 for _, chunk in due) for due in steady} == {5}
    assert set(Counter(stream for due in steady for stream, _ in due).values()) == {8}


def test_a_recording_is_looped():
    assert looped(np.arange(5), 8, 12).tolist() == [3, 4, 0, 1]


@pytest.mark.parametrize("most", [0, 100, 1400, 3000, 20_000])
def test_the_search_ends_on_the_largest_load_that_holds(most):
    held = []
    bisect_loads(LOADS, lambda streams: streams <= most and not held.append(streams))
    assert held[-1:] == [each for each in LOADS if each <= most][-1:]


@pytest.mark.parametrize(
    ("latency_ms", "is_complete", "expected"),
    [
        (np.full(1000, 200.0), True, "held"),
        (np.where(np.arange(1000) % 200, 20.0, 900.0), True, "held"),
        (np.where(np.arange(1000) % 50, 20.0, 900.0), True, "too late"),
        (np.linspace(20, 120, 1000), True, "growing lag"),
        (np.full(1000, 20.0), False, "fell behind"),
    ],
)
def test_a_load_is_held_only_if_all_arrives_soon_and_steadily(latency_ms, is_complete, expected):
    assert verdict(Outcome([], np.linspace(0, 60, 1000), latency_ms, is_complete, {})) == expected


@pytest.mark.parametrize("kind", ["ecg", "rr"])
def test_a_pool_carries_on_from_its_states_without_a_gap(signals, kind):
    pool = MonitorPool(kind, reach_steady_states(kind, signals, streams=2, seconds=20), streams=3)
    assert pool.measure_output(range(20)).events_per_s > 2
    for monitor, _ in pool._members:
        assert monitor.summary().duration_s > 1650
        assert not monitor.summary().counts


@pytest.mark.parametrize(
    ("monitor_ms", "expected"), [([30, 10, 20], 20), ([10, 20], 20), ([None, 10, 30], 30)]
)
def test_the_round_that_is_reported_is_never_the_lucky_one(monitor_ms, expected):
    def outcome(latency_ms):
        return Outcome([], np.zeros(1), np.array([latency_ms or 1]), latency_ms is not None, {})

    pairs = [Pair(outcome(10), outcome(each)) for each in monitor_ms]
    assert median_pair(pairs).monitor.latency_ms == [expected]
