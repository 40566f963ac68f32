"""One load on one setup, timed from each chunk's planned send to its events' arrival."""

import asyncio
import contextlib
import gc
import os
import time
from typing import NamedTuple

import msgspec
import numpy as np
import psutil
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from heartwire.detectors.kernel import Floats
from heartwire.lab.benchmarks import relay
from heartwire.lab.benchmarks.load import run_load
from heartwire.lab.benchmarks.rig import Rig, Setup, run_rig
from heartwire.lab.benchmarks.schedule import Schedule, stream_number
from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, Signals
from heartwire.stream.tasks import cancel, run

STOLEN = "stolen"
"""Stands among the roles for the time that a virtual machine's host gave to others."""

_LONGEST_RAMP_S = 5  # The hop of the rhythm windows.
_DRAIN_S = 1.0  # An event that has not come by this long after the end counts as lost.
_CHECK_INTERVAL_S = 0.5
_HOPELESS_LAG_S = 2.0


class Span(NamedTuple):
    """How long a load runs before it is timed, and then while it is."""

    warm_up_s: int
    timed_s: int


class Arrival(msgspec.Struct, gc=False):
    """As much of an event as is needed to time it."""

    type: str
    stream: str
    id: str
    t: float
    at: float
    kind: str = ""
    state: str = ""


class Outcome(NamedTuple):
    """The events that were decided by chunks planned within the timed span.

    Attributes:
        planned_s: For each event, its chunk's place in that span.
        latency_ms: For each event, to the last of the subscribers that were timed.
        is_complete: Whether every stream's events arrived, and no subscriber was dropped.
        cpu_pct: Of one core, by role.
    """

    events: list[Arrival]
    planned_s: Floats
    latency_ms: Floats
    is_complete: bool
    cpu_pct: dict[str, float]


_decoder = msgspec.json.Decoder(list[Arrival] | Arrival)


class _Subscriber:
    """Only stamps frames as they come. They are read afterwards, when that can delay nothing."""

    def __init__(self, connection: ClientConnection, *, is_timed: bool) -> None:
        self.frames: list[tuple[float, bytes]] = []
        self.task = asyncio.create_task(self._receive(connection, is_timed))

    async def _receive(self, connection: ClientConnection, is_timed: bool) -> None:
        with contextlib.suppress(ConnectionClosed):
            while True:
                frame = await connection.recv(decode=False)
                if is_timed:
                    self.frames.append((time.time(), frame))


def ramp_s_of(span: Span) -> int:
    return min(span.warm_up_s - 1, _LONGEST_RAMP_S)


def run_trial(setup: Setup, signals: Signals, streams: int, span: Span) -> Outcome:
    """Start ``setup`` afresh and load it. A trial that falls far behind is cut short."""
    with run_rig(setup) as rig:
        gc.freeze()
        outcome = run(_observe(setup, rig, signals, streams, span))
    if outcome is None:
        raise KeyboardInterrupt
    return outcome


async def _observe(setup: Setup, rig: Rig, signals: Signals, streams: int, span: Span) -> Outcome:
    async with contextlib.AsyncExitStack() as stack:
        subscribers = []
        for number in range(setup.subscribers):
            connection = await connect(f"{rig.url}/v1/subscribe", compression=None, proxy=None)
            stack.callback(connection.transport.abort)
            is_timed = number in (0, setup.subscribers - 1)
            subscribers.append(_Subscriber(connection, is_timed=is_timed))
            stack.push_async_callback(cancel, subscribers[-1].task)
        ramp_s, duration_s = ramp_s_of(span), sum(span) + 2 * _DRAIN_S
        load = stack.enter_context(
            run_load(rig.target, signals.ecg_uv, streams, ramp_s, duration_s)
        )
        pids = {"load": [load.pid], **rig.pids, "subscribers": [os.getpid()]}
        # Between two slots, so that no rounding can decide which side of an edge a chunk is on.
        from_t = load.schedule.start_t + span.warm_up_s - 0.0025

        await asyncio.sleep(from_t - time.time())
        started_t, before_s = time.time(), cpu_s(pids)
        kept_up = await _watch(subscribers, until_t=from_t + span.timed_s)
        cpu_pct = {
            role: 100 * (after_s - before_s[role]) / (time.time() - started_t)
            for role, after_s in cpu_s(pids).items()
        }
        kept_up = kept_up and await _watch(subscribers, until_t=time.time() + _DRAIN_S)

    events, planned_t, arrived_t = _arrivals(subscribers, load.schedule)
    is_timed_event = (from_t <= planned_t) & (planned_t < from_t + span.timed_s)
    events = [event for event, is_in in zip(events, is_timed_event, strict=True) if is_in]
    # The one kind of event whose number is known beforehand.
    name, per_s = (relay.EVENT_NAME, CHUNKS_PER_S) if setup.is_relay else ("hr", 1)
    counted = sum(f"/{name}/" in event.id for event in events)
    return Outcome(
        events,
        (planned_t - from_t)[is_timed_event],
        1000 * (arrived_t - planned_t)[is_timed_event],
        kept_up and counted == per_s * streams * span.timed_s,
        cpu_pct,
    )


async def _watch(subscribers: list[_Subscriber], *, until_t: float) -> bool:
    """Wait, and tell whether the events kept coming."""
    while (left_s := until_t - time.time()) > 0:
        await asyncio.sleep(min(left_s, _CHECK_INTERVAL_S))
        frames = subscribers[0].frames
        newest_t = max(event.at for event in _read(frames[-1][1])) if frames else 0.0
        if time.time() - newest_t > _HOPELESS_LAG_S or any(s.task.done() for s in subscribers):
            return False
    return True


def _arrivals(
    subscribers: list[_Subscriber], schedule: Schedule
) -> tuple[list[Arrival], Floats, Floats]:
    """Return the events that reached all who were timed, their planned times and their arrivals."""
    first, last = (
        {event.id: (event, t) for t, frame in each.frames for event in _read(frame)}
        for each in (subscribers[0], subscribers[-1])
    )
    # No sample decides a report of the delay, so it has no planned time.
    events = [event for name, (event, _) in first.items() if name in last and "/delay/" not in name]
    arrived_t = np.array([max(first[event.id][1], last[event.id][1]) for event in events])
    streams = np.array([stream_number(event.stream) for event in events], np.int64)
    return events, schedule.planned_t(streams, np.array([e.at for e in events])), arrived_t


def _read(frame: bytes) -> list[Arrival]:
    events = _decoder.decode(frame)
    return events if isinstance(events, list) else [events]


def cpu_s(pids: dict[str, list[int]]) -> dict[str, float]:
    stolen_s = {STOLEN: getattr(psutil.cpu_times(), "steal", 0.0)}
    return stolen_s | {
        role: sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in group)
        for role, group in pids.items()
    }
