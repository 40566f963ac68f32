"""A wearer on each partition, sending steadily, and how long a subscriber went without each."""

import asyncio
import contextlib
import itertools
import time
import uuid

from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.kafka.batches import partition_for
from heartwire.stream.messages import EndMessage
from heartwire.stream.tasks import cancel
from tests.faults.ward import SETTINGS
from tests.stream.support import T0, by_stream, direct_events, eventually, only_alerts, rr_message

PATIENT_S = 300
_INTERVAL_S = 0.5
_MESSAGE_S = 8


def name_on(partition, partitions, prefix):
    """Return a stream id that hashes to ``partition``."""
    names = (f"{prefix}-{number}" for number in itertools.count())
    return next(
        each for each in names if partition_for(each.encode(), range(partitions)) == partition
    )


class Wearers:
    """Their hearts race and calm down in turn, so that every few seconds each has an alert."""

    def __init__(self, partitions=12):
        prefix = uuid.uuid4().hex[:8]
        self.names = [name_on(each, partitions, prefix) for each in range(partitions)]
        self._sent = {name: [] for name in self.names}
        self._heard_s = {name: [] for name in self._sent}
        self._alerts = []

    @contextlib.asynccontextmanager
    async def watched(self, url):
        """Afterwards, the subscriber must have had an undisturbed monitor's alerts, once each."""
        async with (
            subscribe(
                url, streams=self._sent, types=["beat", "alert"], reconnect_s=PATIENT_S
            ) as events,
            Publisher(url, reconnect_s=PATIENT_S) as publisher,
        ):
            stopping = asyncio.Event()
            tasks = [
                asyncio.create_task(self._send(publisher, stopping)),
                asyncio.create_task(self._listen(events)),
            ]
            try:
                await self.all_heard()
                yield self
                await self.all_heard()
                stopping.set()
                await tasks[0]
                await self._check_alerts()
            finally:
                await cancel(*tasks)

    async def all_heard(self, for_s=0):
        """Wait until all have been heard anew, and none has been silent in the last ``for_s``."""
        since_s = time.monotonic() + for_s

        async def heard():
            is_heard = all(each and each[-1] > since_s for each in self._heard_s.values())
            return is_heard and (not for_s or self.silence_s(time.monotonic() - for_s) < for_s)

        async with asyncio.timeout(PATIENT_S):
            while not await heard():  # noqa: ASYNC110
                await asyncio.sleep(0.2)

    def silence_s(self, since_s=0):
        """Return the longest that any stream went without a beat, of the gaps that end later."""
        now_s = time.monotonic()
        gaps = (
            gap for each in self._heard_s.values() for gap in itertools.pairwise([*each, now_s])
        )
        return round(max(end - start for start, end in gaps if end >= since_s), 1)

    @property
    def alert_count(self):
        return len(self._alerts)

    async def _send(self, publisher, stopping):
        for number in itertools.count():
            is_last = stopping.is_set()
            for shift, (name, sent) in enumerate(self._sent.items()):
                # Too mild for a burst, so that every release dates it alike.
                beats = 11 if (number + shift) // 6 % 2 else 9
                rr_ms = [1000 * _MESSAGE_S / beats] * beats
                message = rr_message(name, rr_ms, T0 + number * _MESSAGE_S)
                sent.append(EndMessage(stream=name) if is_last else message)
                await publisher.send(sent[-1])
            if is_last:
                return
            await asyncio.sleep(_INTERVAL_S)

    async def _listen(self, events):
        async for event in events:
            if event.type == "alert":
                self._alerts.append(event)
            else:
                self._heard_s[event.stream].append(time.monotonic())

    async def _check_alerts(self):
        events = [event for sent in self._sent.values() for event in direct_events(sent, SETTINGS)]
        expected = only_alerts(events)

        async def complete():
            return {each.id for each in self._alerts} >= {each.id for each in expected}

        with contextlib.suppress(TimeoutError):
            await eventually(complete)
        assert len(expected) >= len(self._sent)
        assert by_stream(self._alerts) == by_stream(expected)
