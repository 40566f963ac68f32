"""Twenty real recordings played through a fault, and what an undisturbed monitor makes of them."""

import asyncio
import json

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.replay.feed import make_feed
from heartwire.replay.sources import open_source
from heartwire.stream.messages import EndMessage, FeedbackMessage, apply
from tests.stream.kafka_support import read_events, wait_until_delivered
from tests.stream.support import (
    LONG,
    T0,
    by_stream,
    end_event,
    only_alerts,
    racing_heart,
    send_all,
    take_until,
)

RECORDS = (100, 102, 103, 105, 106, 108, 113, 114, 116, 119)
RECORDS += (200, 201, 202, 203, 207, 208, 210, 221, 223, 232)
DURATION_S = 900 if LONG else 150
MESSAGE_S = 2.0
# Tight, so that episodes open and close all the time and most faults fall inside one.
RATE_LIMITS = {"tachycardia_bpm": 78, "bradycardia_bpm": 70}
SETTINGS = Settings(**RATE_LIMITS)


class Ward:
    def __init__(self, data_dir, name):
        self.name = name
        runs = [_rehearse(data_dir / f"mitdb/{each}", f"{name}/{each}") for each in RECORDS]
        self.expected = [event for _, events in runs for event in events]
        self._rounds = list(zip(*(messages for messages, _ in runs), strict=True))

    async def play(self, publisher, fault):
        """Send a fifth, most of the rest while ``fault`` runs, and the remainder after it."""
        fifth = len(self._rounds) // 5
        await self._send(publisher, self._rounds[:fifth])
        await publisher.flush()
        async with asyncio.TaskGroup() as group:
            running = group.create_task(fault)
            for each in self._rounds[fifth:-fifth]:
                await self._send(publisher, [each])
                await asyncio.wait([running], timeout=0.1)
        await self._send(publisher, self._rounds[-fifth:])
        await publisher.flush()

    async def check_alerts(self, publisher, alerts):
        """Read ``alerts`` up to one that comes after all the ward's, and compare. Return them."""
        last = f"{self.name}/last"
        await send_all(publisher, racing_heart(last))
        *received, _ = await take_until(alerts, lambda alert: alert.stream == last)
        await take_until(alerts, lambda alert: alert.stream == last)
        expected = by_stream(only_alerts(self.expected))
        assert len(expected) >= 15
        assert by_stream(each for each in received if each.stream != last) == expected
        return received

    async def check_through_kafka(self, cluster, publisher, alerts):
        """Also compare the ids on the events topic. Return the figures of the run."""
        await wait_until_delivered(cluster)
        received = await self.check_alerts(publisher, alerts)
        names = {each.stream.encode() for each in self._rounds[0]}
        records = await read_events(cluster)
        ids = [json.loads(each.value)["id"] for each in records if each.key in names]
        assert set(ids) == {event.id for event in self.expected}
        return {
            "alerts": len(received),
            "late": sum(each.late for each in received),
            "events": len(self.expected),
            "repeated on the topic": len(ids) - len(self.expected),
        }

    async def _send(self, publisher, rounds):
        await send_all(publisher, [message for each in rounds for message in each])


def _rehearse(path, stream):
    """Return a stream's messages, with two corrections where the faults fall, and their events."""
    feed = make_feed(open_source(path), stream, start_t=T0, message_s=MESSAGE_S)
    monitor, messages, events = Monitor(stream, SETTINGS), [], []

    def add(message):
        messages.append(message)
        events.extend(apply(message, monitor))

    count = round(DURATION_S / MESSAGE_S)
    for number in range(count):
        add(next(feed.cues).message)
        if label := {count // 3: "S", count // 2: "N"}.get(number):
            add(FeedbackMessage(stream=stream, label=label, cluster=monitor.clusters()[0].cluster))
    add(EndMessage(stream=stream))
    return messages, [*events, end_event(monitor)]
