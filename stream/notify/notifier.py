"""Puts a notifier together: one feed, one ledger, and a courier for each address."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from heartwire.detectors.errors import HeartwireError
from heartwire.stream.client.connection import Endpoint
from heartwire.stream.errors import TransportError
from heartwire.stream.notify.addresses import Address
from heartwire.stream.notify.courier import Courier, Wake
from heartwire.stream.notify.feed import Feed
from heartwire.stream.notify.ledger import Ledger
from heartwire.stream.notify.policy import Policy
from heartwire.stream.notify.state import Notice, State, StateFile, Trouble
from heartwire.stream.notify.wording import clock, compose_test
from heartwire.stream.tasks import cancel

logger = logging.getLogger(__name__)

_SAVE_RETRY_S = 5.0


async def run_notifier(
    url: str,
    addresses: Sequence[Address],
    policy: Policy,
    *,
    state_path: Path | None = None,
    link_url: str | None = None,
) -> None:
    """Send the alerts of the monitor at ``url`` on until cancelled, each at least once.

    Raises:
        ServiceError: If the state file cannot be used.
        TransportError: If the monitor refuses the token. The addresses are told first.
    """
    endpoint = Endpoint(url, None, None)
    file = None if state_path is None else StateFile(state_path)
    with file.claim(url) if file else contextlib.nullcontext(State(monitor=url)) as state:
        await _Notifier(endpoint, addresses, policy, state, file, link_url or url).run()


async def send_test(addresses: Sequence[Address], link_url: str) -> None:
    """Send each address a message, once. Raise `TransportError` with those that failed."""
    failures = []

    async def send(address: Address) -> None:
        try:
            await address.send(compose_test(link_url, address.markup), Policy().hang_s)
        except TransportError as error:
            failures.append(str(error))
        else:
            logger.info("Sent a test to %s.", address.name)

    await asyncio.gather(*map(send, addresses))
    if failures:
        raise TransportError("; ".join(sorted(failures)))


class _Notifier:
    def __init__(
        self,
        endpoint: Endpoint,
        addresses: Sequence[Address],
        policy: Policy,
        state: State,
        file: StateFile | None,
        link_url: str,
    ) -> None:
        self._policy = policy
        self._state = state
        self._file = file
        self._monitor = f"the monitor at {link_url}"
        self._wake, self._wake_saver = Wake(), Wake()
        self._started_s = time.monotonic()
        self._is_away = self._has_failed = self._is_closing = False
        by_fingerprint = {address.fingerprint(state.salt): address for address in addresses}
        self._ledger = Ledger(state, policy, list(by_fingerprint))
        self._feed = Feed(
            endpoint, self._ledger, policy, on_news=self._wake, on_change=self._note_change
        )
        self._couriers = [
            Courier(
                address,
                fingerprint,
                self._ledger,
                policy,
                link_url,
                may_send_alerts=self._may_send_alerts,
                on_delivery=self._wake_saver,
            )
            for fingerprint, address in by_fingerprint.items()
        ]

    async def run(self) -> None:
        readers = [asyncio.create_task(each) for each in (self._feed.run(), self._keep_time())]
        couriers = [asyncio.create_task(courier.run()) for courier in self._couriers]
        saver = asyncio.create_task(self._keep_saved())
        try:
            tasks = [*readers, *couriers, saver]
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            ended.pop().result()  # None of them ends but by an error.
        except Exception as error:
            self._announce_failure(error)
            raise
        finally:
            await cancel(*readers)
            for courier in self._couriers:
                courier.stop()
            await asyncio.wait(couriers, timeout=self._policy.farewell_s)
            await cancel(*couriers)
            self._is_closing = True
            self._wake_saver()
            await saver

    def _may_send_alerts(self) -> bool:
        """A backlog is read to its end first, and a monitor that is away cannot be asked."""
        if self._feed.is_current or self._has_failed:
            return True
        if self._feed.is_in_backlog or self._state.is_new:
            return False
        return self._is_away or self._policy.after_s is None

    def _note_change(self) -> None:
        self._wake()
        self._wake_saver()

    async def _keep_time(self) -> None:
        while True:
            timeout_s = self._judge_monitor()
            if self._may_send_alerts():
                knows_ends = self._feed.is_current or self._is_away
                if self._ledger.release(time.time(), knows_ends=knows_ends):
                    self._wake_saver()
                if (due_t := self._ledger.next_due_t(knows_ends=knows_ends)) is not None:
                    timeout_s = min(timeout_s, due_t - time.time())
            for courier in self._couriers:
                courier.wake()
            await self._wake.wait(timeout_s)

    def _judge_monitor(self) -> float:
        """Tell of a change, and return how soon to look again."""
        well_s, away_s = self._feed.well_s, self._policy.away_s
        gone_s = time.monotonic() - (well_s or self._started_s)
        self._is_away = gone_s >= away_s
        if self._is_away:
            since = clock(time.time() - gone_s)
            text = f"No alert can come from {self._monitor} since {since}: {self._feed.cause}"
            self._announce("away", "The monitor is away", text)
            return away_s
        if well_s is not None:
            self._announce(None, "The monitor is back", f"Alerts come from {self._monitor} again.")
        return away_s - gone_s

    def _announce_failure(self, error: Exception) -> None:
        cause = str(error) if isinstance(error, HeartwireError) else type(error).__name__
        text = f"No more alerts will be sent from {self._monitor}: {cause}"
        self._announce("stopped", "Notifications have stopped", text)
        self._has_failed = True
        if not self._state.is_new:
            self._ledger.release(math.inf, knows_ends=False)  # No acknowledgement can come now.

    def _announce(self, trouble: Trouble | None, title: str, text: str) -> None:
        """The trouble is stored, so that a notifier which is restarted in a loop tells it once."""
        if trouble != self._state.trouble:
            self._state.trouble = trouble
            logger.warning("%s.", title)
            self._ledger.announce(Notice(time.time(), title, text, is_good=trouble is None))
            self._note_change()

    async def _keep_saved(self) -> None:
        """Write beside the deliveries, so that a slow or full disk delays no alert."""
        is_failing = is_last = False
        while not is_last:
            await self._wake_saver.wait(_SAVE_RETRY_S if is_failing else None)
            is_last = self._is_closing
            if self._file is None:
                continue
            try:
                await asyncio.to_thread(self._file.write, msgspec.json.encode(self._state))
            except OSError as error:
                if not is_failing:
                    text = f"Alerts still go out, but a restart may repeat some: {error.strerror}"
                    logger.warning("Cannot write %s. %s", self._file.path, text)
                    self._ledger.announce(Notice(time.time(), "The notifier cannot save", text))
                    self._wake()
                is_failing = True
            else:
                is_failing = False
