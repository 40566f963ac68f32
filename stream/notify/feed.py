"""Keeps a ledger up with a monitor, and knows how that monitor is doing."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import Callable

from heartwire.detectors.events import Alert
from heartwire.stream.client.connection import Endpoint, RefusedError
from heartwire.stream.client.subscription import HeartbeatReport, Subscription
from heartwire.stream.errors import TransportError
from heartwire.stream.events import Acknowledgement, Erasure
from heartwire.stream.notify.ledger import Ledger
from heartwire.stream.notify.policy import Policy
from heartwire.stream.query import Query

logger = logging.getLogger(__name__)

_TYPES = frozenset({"alert", "acknowledgement", "erasure"})
_SILENT = "it is silent"


class Feed:
    """Subscribes from the ledger's cursor, and connects again whenever it has to.

    Attributes:
        is_current: Everything that the monitor has stored has been read.
        is_in_backlog: Stored events are arriving, and more may follow.
        well_s: The monotonic time of the last good heartbeat, or None before the first.
        cause: Why there has been none since.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        ledger: Ledger,
        policy: Policy,
        *,
        on_news: Callable[[], None],
        on_change: Callable[[], None],
    ) -> None:
        self.is_current = False
        self.is_in_backlog = False
        self.well_s: float | None = None
        self.cause = _SILENT
        self._endpoint = endpoint
        self._ledger = ledger
        self._state = ledger.state
        self._policy = policy
        self._on_news = on_news
        self._on_change = on_change

    async def run(self) -> None:
        """Run until cancelled, or raise `RefusedError`."""
        while True:
            try:
                await self._follow()
            except RefusedError:
                raise
            except TransportError as error:
                self._lose(str(error))
            await asyncio.sleep(self._policy.reconnect_s * random.uniform(0.5, 1.0))

    async def _follow(self) -> None:
        def on_heartbeat(report: HeartbeatReport) -> None:
            self._prolong(silence)
            self._take_report(report, subscription.cursor)

        after = await self._start() if self._state.cursor is None else self._state.cursor
        query = Query(types=_TYPES, after=after, heartbeat=True)
        async with Subscription(self._endpoint, query, 0.0, on_heartbeat) as subscription:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._policy.silence_s) as silence:
                    async for event in subscription:
                        self._prolong(silence)
                        if isinstance(event, Alert | Acknowledgement | Erasure):
                            self._take(event, subscription.cursor)
            self._lose(_SILENT if silence.expired() else "it has shut down")

    async def _start(self) -> int | None:
        """Return the cursor before the oldest episode that is going on.

        Reading everything from there, and not only what is active, leaves no gap below our cursor
        that a later connection would fill with old episodes.
        """
        self._state.heard_t = time.time()
        async with Subscription(self._endpoint, Query(types=_TYPES), 0.0) as subscription:
            return subscription.cursor

    def _prolong(self, silence: asyncio.Timeout) -> None:
        if not silence.expired():
            silence.reschedule(asyncio.get_running_loop().time() + self._policy.silence_s)

    def _take(self, event: Alert | Acknowledgement | Erasure, cursor: int | None) -> None:
        seen_t = time.time()
        if not self.is_current:
            self.is_in_backlog = True
            # It has waited while we were gone, though no longer than that: `at` is a sensor's time.
            seen_t = min(seen_t, max(event.at, self._state.heard_t))
        self._ledger.take(event, seen_t)
        self._state.cursor = cursor
        self._on_change()

    def _take_report(self, report: HeartbeatReport, cursor: int | None) -> None:
        if self._state.is_new:
            self._ledger.forget_the_ended()
            self._state.cursor, self._state.is_new = cursor, False
            self._on_change()
        if not self.is_current:
            logger.info("Following %s", self._endpoint.url)
        self.is_current, self.is_in_backlog = True, False
        self._state.heard_t = time.time()
        if report.overdue:
            self.cause = f"its analysis has not answered for {report.age_s:.0f} s"
        else:
            self.well_s, self.cause = time.monotonic(), _SILENT
        self._on_news()

    def _lose(self, cause: str) -> None:
        if self.is_current or cause != self.cause:
            logger.warning("Waiting for the monitor: %s", cause)
        self.is_current, self.is_in_backlog, self.cause = False, False, cause
        self._on_news()
