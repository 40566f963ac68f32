"""Proof that alerts can flow, so that a dead or stuck worker cannot pass for a quiet ward."""

import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Callable

import msgspec

from heartwire.stream.backend import Sender
from heartwire.stream.bus import OVERDUE_S, Bus
from heartwire.stream.envelope import VERSION
from heartwire.stream.errors import TransportError
from heartwire.stream.metrics import Metrics
from heartwire.stream.replies import Answer, WorkerReply
from heartwire.stream.web.hub import Hub

logger = logging.getLogger(__name__)

_INTERVAL_S = 2.0
_GIVE_UP_S = 60.0


class Heartbeat:
    """Sends a record through every input partition, behind the wearers' data, for a reply.

    A partition's age is that of its newest heartbeat that has come back.
    """

    def __init__(self, bus: Bus, hub: Hub, metrics: Metrics) -> None:
        self._bus = bus
        self._hub = hub
        self._gauge = metrics.heartbeat_age_s
        self._sent_s: list[float] = []
        self._follow_partitions()

    def why_not_ready(self) -> str | None:
        ages_s = [self._age_s(each) for each in range(len(self._sent_s))]
        if not (overdue := [str(each) for each, age_s in enumerate(ages_s) if age_s > OVERDUE_S]):
            return None
        partitions = f"partition{'s' * (len(overdue) > 1)} {', '.join(overdue)}"
        return f"no heartbeat for {max(ages_s):.0f} s through {partitions}"

    def report(self) -> bytes:
        """Return what a subscriber that asks for it is told."""
        age_s = time.monotonic() - min(self._sent_s)
        fields = {"age_s": round(age_s, 1), "overdue": age_s > OVERDUE_S}
        fields["cursor"] = self._hub.store.last_cursor
        return msgspec.json.encode({"type": "heartbeat", "v": VERSION} | fields)

    async def run(self, on_ready: Callable[[], None]) -> None:
        self._sent_s = [time.monotonic()] * len(self._sent_s)
        on_ready()
        was_overdue = False
        async with asyncio.TaskGroup() as rounds:
            while True:
                rounds.create_task(self._send_round())
                await asyncio.sleep(_INTERVAL_S)
                if bool(reason := self.why_not_ready()) != was_overdue:
                    logger.warning("%s", reason or "the heartbeat is back")
                if was_overdue := bool(reason):
                    self._hub.note_outage()

    async def _send_round(self) -> None:
        self._follow_partitions()
        sent_s, waiting = time.monotonic(), set(range(len(self._sent_s)))
        all_back = asyncio.Event()

        def take(partition: int, reply: WorkerReply) -> None:
            if not isinstance(reply, Answer):
                return
            if partition < len(self._sent_s):
                self._sent_s[partition] = max(self._sent_s[partition], sent_s)
            waiting.discard(partition)
            if not waiting:
                all_back.set()

        with contextlib.suppress(TransportError, TimeoutError), contextlib.ExitStack() as origins:
            async with asyncio.timeout(_GIVE_UP_S):
                # Replies do not come by way of the alerts, so that way is tried first.
                await self._bus.catch_up()
                for partition in sorted(waiting):
                    origin = self._hub.origin(functools.partial(take, partition))
                    await self._bus.send_heartbeat(partition, Sender(origins.enter_context(origin)))
                await all_back.wait()

    def _follow_partitions(self) -> None:
        if (count := self._bus.partition_count) == len(self._sent_s):
            return
        self._sent_s = (self._sent_s + [time.monotonic()] * count)[:count]
        self._gauge.clear()
        for partition in range(count):
            self._gauge.labels(partition).set_function(functools.partial(self._age_s, partition))

    def _age_s(self, partition: int) -> float:
        return time.monotonic() - self._sent_s[partition]
