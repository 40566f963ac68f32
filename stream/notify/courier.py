"""Empties one address's outbox, at that address's own pace."""

import asyncio
import contextlib
import copy
import logging
import time
from collections.abc import Callable

from heartwire.stream.errors import TransportError
from heartwire.stream.notify.addresses import Address
from heartwire.stream.notify.ledger import Ledger
from heartwire.stream.notify.policy import Policy, rank
from heartwire.stream.notify.state import Outbox, Urgency
from heartwire.stream.notify.wording import compose

logger = logging.getLogger(__name__)


class Wake:
    """Lets a loop sleep until something has changed. A call while it is busy is not lost."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def __call__(self) -> None:
        self._event.set()

    async def wait(self, timeout_s: float | None = None) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._event.wait()
        self._event.clear()


class Courier:
    """Sends all that is owed as one message, and then rests: briefly, or longer after a failure.

    Only an episode more urgent than any in the last message cuts a rest short: a graver one, or a
    live one after a backlog's.

    Args:
        may_send_alerts: False while acknowledgements may be on their way. Notices go regardless.
        on_delivery: Called once the ledger has been told.
    """

    def __init__(
        self,
        address: Address,
        fingerprint: str,
        ledger: Ledger,
        policy: Policy,
        link_url: str,
        *,
        may_send_alerts: Callable[[], bool],
        on_delivery: Callable[[], None],
    ) -> None:
        self.wake = Wake()
        self._address = address
        self._fingerprint = fingerprint
        self._ledger = ledger
        self._policy = policy
        self._link_url = link_url
        self._may_send_alerts = may_send_alerts
        self._on_delivery = on_delivery
        self._rest_ends_s = 0.0
        self._last_urgency = self._urgency(Outbox())
        self._retry_s = 0.0
        self._is_stopping = False

    async def run(self) -> None:
        while not self._is_stopping:
            owed, rest_s = self._owed(), self._rest_ends_s - time.monotonic()
            if owed and (rest_s <= 0 or self._urgency(owed) < self._last_urgency):
                await self._deliver(owed)
            else:
                await self.wake.wait(rest_s if owed else None)
        if owed := self._owed():
            await self._deliver(owed)

    def stop(self) -> None:
        """Let `run` end after one last try."""
        self._is_stopping = True
        self.wake()

    def _owed(self) -> Outbox:
        outbox = self._ledger.state.outboxes[self._fingerprint]
        return copy.deepcopy(outbox if self._may_send_alerts() else Outbox(notices=outbox.notices))

    async def _deliver(self, owed: Outbox) -> None:
        address, policy = self._address, self._policy
        self._last_urgency = self._urgency(owed)
        message = compose(
            [self._ledger.state.episodes[id] for id in owed.episodes],
            owed.notices,
            self._link_url,
            dropped=owed.dropped,
            max_characters=address.max_characters,
            markup=address.markup,
        )
        try:
            await address.send(message, policy.hang_s)
        except TransportError as error:
            self._retry_s = min(2 * self._retry_s or policy.first_retry_s, policy.longest_retry_s)
            rest_s = self._retry_s
            again = "" if self._is_stopping else f"; trying again in {rest_s:g} s"
            logger.warning("%s%s", error, again)
        else:
            self._retry_s, rest_s = 0.0, policy.fold_s if owed.episodes else 0.0
            self._ledger.settle(self._fingerprint, owed)
            self._on_delivery()
            counts = len(owed.episodes), len(owed.notices)
            logger.info("Sent to %s. Alerts: %d, notices: %d.", address.name, *counts)
        self._rest_ends_s = time.monotonic() + rest_s

    def _urgency(self, outbox: Outbox) -> Urgency:
        episodes = self._ledger.state.episodes
        owed = ((rank(x), episodes[id].is_backlog) for id, x in outbox.episodes.items())
        return min(owed, default=(rank(None), False))
