"""Many monitors on one core, taking turns chunk by chunk as they do in a worker."""

import gc
import itertools
import math
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import msgspec
import numpy as np
import psutil

from detectors.monitor import Kind, Monitor, warm_up
from replay.benchmarks.signals import CHUNKS_PER_S, FS_HZ, Signals, chunk_start, looped
from replay.benchmarks.stages import sampling_stages

_MOST_VETERANS = 96
# Every window is full by the first age, and the span covers one hop of the slowest analysis.
_YOUNGEST_S, _AGE_SPAN_S = 1650, 750

_Push = tuple[Any, float]
"""The values of a message, and its time."""


class Veteran(NamedTuple):
    """A monitor that has run for half an hour, and its next messages: a list for each turn."""

    snapshot: bytes
    turns: list[list[_Push]]


class Cost(NamedTuple):
    """What one stream of a crowd takes.

    Attributes:
        cpu_us: For each second of signal, as are the next two.
        stage_shares: The parts of ``cpu_us``, by stage. Empty where they cannot be sampled.
    """

    cpu_us: float
    events: float
    event_bytes: float
    memory_bytes: float
    snapshot_bytes: float
    snapshot_us: float
    stage_shares: dict[str, float]


def make_veterans(kind: Kind, signals: Signals, streams: int, seconds: int) -> list[Veteran]:
    """Bring monitors to their steady state, each to another age so that slow work is spread."""
    count = min(streams, _MOST_VETERANS)
    make = _ecg_veteran if kind == "ecg" else _rr_veteran
    ages_s = [_YOUNGEST_S + _AGE_SPAN_S * number // count for number in range(count)]
    return [make(number, signals, age_s, seconds) for number, age_s in enumerate(ages_s)]


def measure_crowd(kind: Kind, veterans: list[Veteran], streams: int, seconds: int) -> Cost:
    """Restore ``streams`` monitors from the veterans in turn, and run them for ``seconds``."""
    # In a new process, where no memory that was freed before can hide what the monitors take.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, kind, veterans, streams, seconds).result()


def _ecg_veteran(number: int, signals: Signals, age_s: int, seconds: int) -> Veteran:
    ecg_uv = signals.ecg_uv[number % len(signals.ecg_uv)]
    first_chunk = CHUNKS_PER_S * age_s + number % CHUNKS_PER_S
    edges = [chunk_start(first_chunk + turn) for turn in range(CHUNKS_PER_S * seconds + 1)]
    monitor = Monitor(f"bench-{number}")
    monitor.push_ecg(looped(ecg_uv, 0, edges[0]), t=0.0, fs=FS_HZ, unit="uV")
    chunks = itertools.pairwise(edges)
    turns = [[(looped(ecg_uv, start, stop), start / FS_HZ)] for start, stop in chunks]
    return Veteran(monitor.snapshot(), turns)


def _rr_veteran(number: int, signals: Signals, age_s: int, seconds: int) -> Veteran:
    """Like a chest strap, send each second the intervals that ended in it."""
    once_ms = signals.rr_ms[number % len(signals.rr_ms)].clip(200, 10_000)
    rr_ms = np.tile(once_ms, math.ceil(1000 * (age_s + seconds) / once_ms.sum()))
    starts_s = np.concatenate([[0.0], rr_ms.cumsum() / 1000])
    edges = starts_s[1:].searchsorted(age_s + np.arange(seconds + 1)).tolist()
    monitor = Monitor(f"bench-{number}")
    monitor.push_rr(rr_ms[: edges[0]], t=0.0)
    turns = [
        [(rr_ms[start:stop].tolist(), float(starts_s[start]))] if stop > start else []
        for start, stop in itertools.pairwise(edges)
    ]
    return Veteran(monitor.snapshot(), turns)


def _run(kind: Kind, veterans: list[Veteran], streams: int, seconds: int) -> Cost:
    warm_up()
    traffic = _traffic(kind, veterans, seconds)
    gc.collect()
    gc.freeze()
    before_bytes = psutil.Process().memory_info().rss
    crowd = _restore(veterans, streams)
    with sampling_stages() as stage_shares:
        started_s = time.process_time()
        for _ in _take_turns(kind, crowd):
            pass
        cpu_s = time.process_time() - started_s
    memory_bytes = (psutil.Process().memory_info().rss - before_bytes) / streams
    started_s = time.process_time()
    snapshot_bytes = sum(len(monitor.snapshot()) for monitor, _ in crowd[: len(veterans)])
    snapshot_s = time.process_time() - started_s
    return Cost(
        1e6 * cpu_s / (streams * seconds),
        *traffic,
        memory_bytes,
        snapshot_bytes / len(veterans),
        1e6 * snapshot_s / len(veterans),
        stage_shares,
    )


def _traffic(kind: Kind, veterans: list[Veteran], seconds: int) -> tuple[float, float]:
    """Return the events of a second, and their bytes. This also loads what is loaded lazily."""
    sizes = [
        len(msgspec.json.encode(event))
        for veteran in veterans
        for events in _take_turns(kind, _restore([veteran], 1))
        for event in events
    ]
    return len(sizes) / (len(veterans) * seconds), sum(sizes) / (len(veterans) * seconds)


def _restore(veterans: list[Veteran], streams: int) -> list[tuple[Monitor, list[list[_Push]]]]:
    chosen = itertools.islice(itertools.cycle(veterans), streams)
    return [(Monitor.restore(snapshot), turns) for snapshot, turns in chosen]


def _take_turns(kind: Kind, crowd: list[tuple[Monitor, list[list[_Push]]]]) -> Iterator[list[Any]]:
    for turn in range(len(crowd[0][1])):
        for monitor, turns in crowd:
            for values, t in turns[turn]:
                if kind == "ecg":
                    yield monitor.push_ecg(values, t=t, fs=FS_HZ, unit="uV")
                else:
                    yield monitor.push_rr(values, t=t)
