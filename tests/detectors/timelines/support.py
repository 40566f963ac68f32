"""Cuts signals into messages, and delivers them to a monitor in any order."""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from heartwire import Monitor
from heartwire.detectors.intake.delivery import Delivery
from heartwire.replay.sources import open_source
from tests.detectors.support import alerts, of_type

NOW_T = 1_736_935_200.0
HOUR_S = 3600.0
GRAVE = ("asystole", "vf", "vt")

# A worker tells the monitor when each message came, and from whom. A user of the library does not.
by_any_caller = pytest.mark.parametrize("by_worker", [True, False], ids=["worker", "library"])
flagged_or_not = pytest.mark.parametrize("backlog", [False, True], ids=["unflagged", "flagged"])


class Message(NamedTuple):
    t: float
    values: np.ndarray
    fs: float | None
    received_t: float
    backlog: bool = False
    sender: str = "gateway"
    kind: str = "ecg"


class Run(NamedTuple):
    events: list
    deliveries: list
    monitor: Monitor

    @property
    def live(self):
        return [event for event in self.events if not event.background]

    @property
    def background(self):
        return [event for event in self.events if event.background]

    @property
    def left_out(self):
        return dict(sum((Counter(each.left_out) for each in self.deliveries), Counter()))


@cache
def recording(path, start_s=0, stop_s=None):
    source = open_source(path)
    samples = np.concatenate(list(source.pieces()), dtype=float)
    stop = stop_s and round(stop_s * source.fs)
    return samples[round(start_s * source.fs) : stop], source.fs


def cut(samples, fs, start_t=NOW_T, size_s=1.0, **fields):
    size = round(size_s * fs)
    return [
        Message(start_t + i / fs, samples[i : i + size], fs, start_t + (i + size) / fs, **fields)
        for i in range(0, len(samples), size)
    ]


def cut_rr(rr_ms, start_t=NOW_T, count=1, **fields):
    starts_t = start_t + np.append(0, np.cumsum(rr_ms)) / 1000
    return [
        Message(starts_t[i], part, None, starts_t[i] + sum(part) / 1000, kind="rr", **fields)
        for i in range(0, len(rr_ms), count)
        for part in [np.array(rr_ms[i : i + count], float)]
    ]


def arriving(messages, first_t, per_s, **fields):
    """Return the messages as they come from ``first_t`` on, so many each second."""
    return [
        each._replace(received_t=first_t + index / per_s, **fields)
        for index, each in enumerate(messages)
    ]


def in_turn(*runs):
    return sorted((each for run in runs for each in run), key=lambda each: each.received_t)


def deliver(messages, *, by_worker=True, restore_every=0, flush=True, monitor=None):
    monitor, events, deliveries = monitor or Monitor("patch-7"), [], []
    for index, each in enumerate(messages):
        delivery = Delivery(index, each.received_t, each.sender) if by_worker else Delivery(index)
        rate = {"fs": each.fs} if each.fs else {}
        push = getattr(monitor, f"push_{each.kind}")
        events += push(each.values, t=each.t, backlog=each.backlog, delivery=delivery, **rate)
        deliveries.append(delivery)
        if restore_every and index % restore_every == 0:
            monitor = Monitor.restore(monitor.snapshot())
    if flush:
        deliveries.append(Delivery())
        events += monitor.flush(delivery=deliveries[-1])
    assert_sound(events, is_over=flush)
    return Run(events, deliveries, monitor)


def assert_sound(events, *, is_over):
    """No id comes twice, no episode ends before it began, and none is left open."""
    names = Counter(x.id for x in events if x.type in ("beat", "alert"))
    assert [name for name, count in names.items() if count > 1] == []
    onsets_t = {alert.episode: alert.t for alert in alerts(events)}
    ends = alerts(events, state="cleared")
    assert [x for x in ends if x.t < onsets_t[x.episode]] == []
    assert not is_over or {x.episode for x in ends} == set(onsets_t)


def story(events, kinds=None):
    steps = [x for x in of_type(events, "alert") if kinds is None or x.kind in kinds]
    return [(x.kind, x.state, round(x.t - NOW_T, 2), round(x.at - NOW_T, 2)) for x in steps]
