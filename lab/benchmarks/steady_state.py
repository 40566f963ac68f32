"""Monitors in their steady state, from which a pool is restored."""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from heartwire.detectors.events import Event
from heartwire.detectors.monitor import Monitor
from heartwire.lab.benchmarks.schedule import stream_name
from heartwire.lab.benchmarks.signals import (
    CHUNKS_PER_S,
    FS_HZ,
    PULSE_HZ,
    Kind,
    Signals,
    looped,
    simulated_pulses,
)

_MOST_STATES = 96
# Every window is full by the first age, and the span covers one hop of the slowest analysis.
_YOUNGEST_S, _AGE_SPAN_S = 1650, 750

Turns = list[tuple[Any, float] | None]
"""For each turn, the values of a message and its time, unless there is none."""


class SteadyState(NamedTuple):
    """A monitor that has run for half an hour, and its next messages."""

    snapshot: bytes
    turns: Turns


def reach_steady_states(
    kind: Kind, signals: Signals, streams: int, seconds: int
) -> list[SteadyState]:
    """Bring monitors to their steady state, each to another age so that slow work is spread."""
    count = min(streams, _MOST_STATES)
    make = _rr_state if kind == "rr" else partial(_sampled_state, kind)
    ages_s = [_YOUNGEST_S + _AGE_SPAN_S * number // count for number in range(count)]
    return [make(number, signals, age_s, seconds) for number, age_s in enumerate(ages_s)]


def push(kind: Kind, monitor: Monitor, values: Any, t: float) -> list[Event]:
    if kind == "ecg":
        return monitor.push_ecg(values, t=t, fs=FS_HZ, unit="uV")
    if kind == "two_leads":
        return monitor.push_ecg(values[0], t=t, fs=FS_HZ, unit="uV", other_leads=values[1])
    if kind == "pulse":
        return monitor.push_ppg(values, t=t, fs=PULSE_HZ)
    return monitor.push_rr(values, t=t)


def _sampled_state(
    kind: Kind, number: int, signals: Signals, age_s: int, seconds: int
) -> SteadyState:
    fs, wearers = (PULSE_HZ, simulated_pulses()) if kind == "pulse" else (FS_HZ, signals.ecg_uv)
    wearer = number % len(wearers)

    def message(start: int, stop: int) -> tuple[Any, float]:
        values = looped(wearers[wearer], start, stop)
        if kind == "two_leads":
            return (values, {"V1": looped(signals.second_uv[wearer], start, stop)}), start / fs
        return values, start / fs

    first_chunk = CHUNKS_PER_S * age_s + number % CHUNKS_PER_S
    edges = [
        (first_chunk + turn) * fs // CHUNKS_PER_S for turn in range(CHUNKS_PER_S * seconds + 1)
    ]
    monitor = Monitor(stream_name(number))
    push(kind, monitor, *message(0, edges[0]))
    return SteadyState(monitor.snapshot(), [message(*each) for each in itertools.pairwise(edges)])


def _rr_state(number: int, signals: Signals, age_s: int, seconds: int) -> SteadyState:
    """Like a chest strap, send each second the intervals that ended in it."""
    once_ms = signals.rr_ms[number % len(signals.rr_ms)].clip(200, 10_000)
    rr_ms = np.tile(once_ms, math.ceil(1000 * (age_s + seconds) / once_ms.sum()))
    starts_s = np.concatenate([[0.0], rr_ms.cumsum() / 1000])
    edges = starts_s[1:].searchsorted(age_s + np.arange(seconds + 1)).tolist()
    monitor = Monitor(stream_name(number))
    monitor.push_rr(rr_ms[: edges[0]], t=0.0)
    turns = [
        (rr_ms[start:stop].tolist(), float(starts_s[start])) if stop > start else None
        for start, stop in itertools.pairwise(edges)
    ]
    return SteadyState(monitor.snapshot(), turns)
