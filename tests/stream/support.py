"""Signals, and ways of asking a service things."""

import asyncio
import contextlib
import http.client
import os
import socket
from collections import defaultdict
from urllib.parse import urlsplit

import msgspec
import numpy as np
import pytest

from heartwire.detectors.events import Alert, event_id, wearing_id
from heartwire.detectors.monitor import Monitor
from heartwire.replay.simulator import LostContact, Pause, Sinus, simulate
from heartwire.stream.events import End
from heartwire.stream.messages import (
    EndMessage,
    RrMessage,
    acc_message,
    apply,
    ecg_message,
    ppg_message,
)
from heartwire.stream.worker import Worker
from tests.detectors.signals.support import Body

T0 = 1_736_935_200.0
FS = 250
PATIENCE_S = 60
LONG = os.environ.get("HEARTWIRE_LONG_TESTS") == "1"
EVENTFUL = (Sinus(5, 25, bpm=150), Pause(45, 4))


def ecg_messages(stream, duration_s=60, *, seed=0, script=EVENTFUL):
    """One message a second. By default there is a tachycardia and then a pause."""
    samples = simulate(duration_s, fs=FS, seed=seed, script=script).samples_mv
    return [
        ecg_message(stream, samples[start : start + FS], t=T0 + start / FS, fs=FS)
        for start in range(0, len(samples), FS)
    ]


def every_signal(stream, duration_s=60, script=EVENTFUL):
    """Two leads, a pulse and motion, a second of each in turn. V1 is off from 20 s on."""
    body = Body(duration_s, *script, LostContact(20, duration_s, lead="V1"))
    leads, pulse, axes = body.leads("II", "V1"), body.pulse(), body.motion()
    rows = (np.split(each, duration_s, axis=-1) for each in (*leads.values(), pulse, axes))
    return [
        message
        for t, (first, second, counts, xyz) in enumerate(zip(*rows, strict=True), int(T0))
        for message in (
            ecg_message(stream, first, t=t, fs=FS, lead="II", other_leads={"V1": second}),
            ppg_message(stream, counts, t=t, fs=len(counts)),
            acc_message(stream, *xyz, t=t, fs=xyz.shape[1]),
        )
    ]


def rr_message(stream, rr_ms=(800, 800), t=T0):
    return RrMessage(stream=stream, t=t, rr_ms=[float(each) for each in rr_ms])


def racing_heart(stream):
    """A whole stream, with one tachycardia raised and cleared."""
    return ended([racing(stream)])


def racing(stream, t=T0):
    """Half a minute at 128 a minute, which leaves a tachycardia open."""
    return rr_message(stream, [468.75] * 64, t)


def ended(messages):
    return [*messages, EndMessage(stream=messages[0].stream)]


def direct_events(messages, settings=None, wearing=0):
    monitor = Monitor(messages[0].stream, settings, wearing=wearing)
    return [event for message in messages for event in apply(message, monitor)]


def worker_events(messages, wearing=0):
    """What a worker makes of one run of a stream: its monitor's events, and then any end."""
    monitor = Monitor(messages[0].stream, wearing=wearing)
    events = [event for message in messages for event in apply(message, monitor)]
    return [*events, end_event(monitor)] if isinstance(messages[-1], EndMessage) else events


def end_event(monitor):
    stream, t, wearing = monitor.stream, monitor.end_t, monitor.wearing
    fields = {"id": event_id(wearing_id(stream, wearing), "end", t), "reason": "the stream ended"}
    return End(stream=stream, t=t, at=t, wearing=wearing or msgspec.UNSET, **fields)


def only_alerts(events):
    return [event for event in events if isinstance(event, Alert)]


def by_stream(events):
    """Group events, and leave out the one field that depends on how busy the machine is."""
    groups = defaultdict(list)
    for event in events:
        on_time = msgspec.structs.replace(event, late=False) if isinstance(event, Alert) else event
        groups[event.stream].append(on_time)
    return dict(groups)


async def send_all(target, messages):
    for message in messages:
        await target.send(message)


async def take(subscription, count):
    async with asyncio.timeout(PATIENCE_S):
        return [await anext(subscription) for _ in range(count)]


async def eventually(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


async def fetch(url, path, *, method="GET", headers=None):
    def request():
        connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)
        try:
            connection.request(method, path, headers=headers or {})
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    return await asyncio.to_thread(request)


async def becomes(service, words):
    """Wait until /readyz begins with ``words``, and return all that it says."""
    reason = None
    try:
        async with asyncio.timeout(PATIENCE_S):
            while not (reason := (await fetch(service.url, "/readyz"))[1]).startswith(words):  # noqa: ASYNC110
                await asyncio.sleep(0.05)
    except TimeoutError:
        pytest.fail(f"/readyz says {reason!r}, not {words!r}")
    return reason


def quicken_heartbeat(monkeypatch):
    monkeypatch.setattr("heartwire.stream.web.heartbeat._INTERVAL_S", 0.2)
    monkeypatch.setattr("heartwire.stream.web.heartbeat.OVERDUE_S", 1)
    monkeypatch.setattr("heartwire.stream.kafka.group_member.OVERDUE_S", 2)


@contextlib.contextmanager
def stuck_worker():
    """Keep the workers of this process from finishing their next step."""
    real, released = Worker.analyse, asyncio.Event()

    async def analyse(self, records, **options):
        await released.wait()
        await real(self, records, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Worker, "analyse", analyse)
        try:
            yield
        finally:
            released.set()


async def metric(service, name):
    _, text = await fetch(service.url, "/metrics")
    return next(float(line.split()[1]) for line in text.splitlines() if line.startswith(f"{name} "))


async def metric_reaches(service, name, value):
    async def reached():
        return await metric(service, name) == value

    await eventually(reached)


async def take_until(subscription, is_last):
    async with asyncio.timeout(PATIENCE_S):
        events = [await anext(subscription)]
        while not is_last(events[-1]):
            events.append(await anext(subscription))
        return events


def route(service, path):
    return service.url.replace("http", "ws") + path


def port_of(service):
    return urlsplit(service.url).port


def closed_port():
    """Return a socket that holds a port on which nothing listens."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    return holder


def long_only(test):
    """Leave a test to ``make faults``."""
    test.__test__ = LONG
    return test
