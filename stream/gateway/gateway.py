"""Keeps one strap's notifications flowing to a publisher."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from bleak.backends.device import BLEDevice

from heartwire.detectors.errors import HeartwireError, InputError
from heartwire.stream.gateway import bluetooth
from heartwire.stream.gateway.bluetooth import RadioError, RefusedError
from heartwire.stream.gateway.translator import Notification, Translator
from heartwire.stream.gateway.warner import Warner
from heartwire.stream.messages import EndMessage, Message
from heartwire.stream.tasks import until_first

logger = logging.getLogger(__name__)

_MAX_WAITING_NOTIFICATIONS = 6000  # Over twenty minutes of ECG and motion.
_FAREWELL_TIMEOUT_S = 2.0


class Patience(NamedTuple):
    """How long a scan lasts and a strap may be silent or take to answer, and the retry's wait."""

    scan_s: float = 5.0
    silence_s: float = 20.0
    retry_s: float = 1.0
    answer_s: float = 5.0


async def find_strap(wanted: str | None, patience: Patience) -> BLEDevice:
    """Wait for the strap with this address or with this in its name, or for the only one.

    Raises:
        InputError: If several fit: to pick one could be to monitor the wrong person.
        RadioError: If Bluetooth is unavailable.
    """
    while True:
        straps = [each for each in await bluetooth.scan(patience.scan_s) if _fits(each, wanted)]
        if len(straps) == 1:
            return straps[0]
        if straps:
            listed = ", ".join(f"{strap.name!r} at {strap.address}" for strap in straps)
            raise InputError(f"several straps are in range; choose with --device: {listed}")


class Gateway:
    """Publishes a strap until cancelled, and reconnects to that same strap whenever it is lost."""

    def __init__(self, strap: BLEDevice, stream: str, *, rr: bool, patience: Patience) -> None:
        self._strap = strap
        self._stream = stream
        self._patience = patience
        self._ecg = not rr  # Given up for good: each change of kind ends the stream.
        self._settled = asyncio.Event()
        self._waiting: asyncio.Queue[Notification] = asyncio.Queue(_MAX_WAITING_NOTIFICATIONS)
        self._warner = Warner(logger)

    async def run(self, send: Callable[[Message], Awaitable[None]]) -> None:
        """Raise `TransportError` if the publisher gives up, and `InputError` if it is refused."""
        try:
            await until_first(self._stay_connected(), self._publish(send))
        except asyncio.CancelledError:
            # Otherwise, stopping the gateway would raise `no_data`.
            with contextlib.suppress(HeartwireError, TimeoutError):
                async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                    await send(EndMessage(stream=self._stream))
            raise

    async def _stay_connected(self) -> None:
        strap: BLEDevice | None = self._strap
        while True:
            try:
                # A system forgets a device that is away, so it has to be found anew.
                await self._listen(strap or await find_strap(self._strap.address, self._patience))
            except RadioError as error:
                self._warner.warn(f"Lost the strap: {error}. Reconnecting.")
            else:
                self._warner.warn("The strap disconnected. Reconnecting.")
            strap = None
            await asyncio.sleep(self._patience.retry_s)

    async def _listen(self, strap: BLEDevice) -> None:
        async with bluetooth.connect(strap, self._enqueue) as link:
            try:
                self._ecg = self._ecg and await link.start_ecg(self._patience.answer_s)
            except RefusedError as error:
                self._ecg = False
                logger.warning("The strap gives no ECG: %s. Falling back to RR intervals.", error)
            logger.info("Publishing %s as %s", "ECG" if self._ecg else "RR intervals", self._stream)
            self._warner.reset()
            self._settled.set()
            if self._ecg:
                await link.start_motion(self._patience.answer_s)
            await link.listen(ecg=self._ecg, silence_s=self._patience.silence_s)

    def _enqueue(self, notification: Notification) -> None:
        if self._waiting.full():
            self._waiting.get_nowait()
            self._warner.warn("The monitor is far behind, so the oldest signal is being dropped.")
        self._waiting.put_nowait(notification)

    async def _publish(self, send: Callable[[Message], Awaitable[None]]) -> None:
        await self._settled.wait()  # What arrived meanwhile is kept, as it may be all there is.
        translator = Translator(self._stream, ecg=self._ecg)
        while True:
            notification = await self._waiting.get()
            if translator.ecg != self._ecg:
                await send(EndMessage(stream=self._stream))  # A stream keeps its kind.
                translator = Translator(self._stream, ecg=self._ecg)
            try:
                message = translator.translate(notification)
            except InputError as error:
                self._warner.warn(f"Left out a notification: {error}")
            else:
                if message is not None:
                    await send(message)


def _fits(strap: BLEDevice, wanted: str | None) -> bool:
    wanted = (wanted or "").casefold()
    return wanted == strap.address.casefold() or wanted in (strap.name or "").casefold()
