"""Keeps one strap's notifications flowing to a publisher."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from bleak.backends.device import BLEDevice

from heartwire.detectors.errors import HeartwireError, InputError
from heartwire.stream.gateway import bluetooth, heart_rate
from heartwire.stream.gateway.bluetooth import RadioError, RefusedError
from heartwire.stream.gateway.translator import Notification, Translator
from heartwire.stream.gateway.warner import Warner
from heartwire.stream.gateway.wear import Wear
from heartwire.stream.messages import EndMessage, Message
from heartwire.stream.tasks import until_first

logger = logging.getLogger(__name__)

_BEATLESS_S = 10.0
_FAREWELL_TIMEOUT_S = 2.0


class Patience(NamedTuple):
    """How long a scan lasts and a strap may be silent or take to answer, and the retry's wait.

    Attributes:
        no_contact_s: ECG is stopped after this long without contact.
        no_rate_s: Or after this long at rate 0, if the strap cannot tell contact.
        asleep_s: The silence allowed after that, which is longer than it takes to fall asleep.
    """

    scan_s: float = 5.0
    silence_s: float = 20.0
    retry_s: float = 1.0
    answer_s: float = 5.0
    no_contact_s: float = 60.0
    no_rate_s: float = 1800.0
    asleep_s: float = 300.0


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
        self._waiting: asyncio.Queue[Notification] = asyncio.Queue()
        self._wear = Wear(no_contact_s=patience.no_contact_s, no_rate_s=patience.no_rate_s)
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
        """An H10 that is streaming stays on, also off the body, until its battery is empty."""
        wear, patience = self._wear, self._patience
        async with bluetooth.connect(strap, self._enqueue) as link:
            while not self._ecg or await link.listen(
                ecg=False, silence_s=patience.asleep_s, until=lambda: not wear.is_off
            ):
                await self._start(link)
                if not await link.listen(
                    ecg=self._ecg,
                    silence_s=patience.silence_s,
                    until=lambda: self._ecg and wear.is_off,
                ):
                    return
                logger.warning("The strap is off the body, so its ECG stops until it is worn.")
                await link.stop_streaming(patience.answer_s)

    async def _start(self, link: bluetooth.Link) -> None:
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

    def _enqueue(self, notification: Notification) -> None:
        measurement = None
        if notification.uuid == heart_rate.MEASUREMENT_UUID:
            with contextlib.suppress(InputError):  # It is reported when it is translated.
                measurement = heart_rate.decode_heart_rate(notification.data)
        self._wear.follow(measurement, time.monotonic())
        self._waiting.put_nowait(notification)

    async def _publish(self, send: Callable[[Message], Awaitable[None]]) -> None:
        await self._settled.wait()  # What arrived meanwhile is kept, as it may be all there is.
        translator, beatless = Translator(self._stream, ecg=self._ecg), Warner(logger)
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
            if translator.beatless_s < _BEATLESS_S:
                beatless.reset()
            else:
                beatless.warn(
                    "The strap gives no intervals: it finds no beats, or gives only a rate."
                )


def _fits(strap: BLEDevice, wanted: str | None) -> bool:
    wanted = (wanted or "").casefold()
    return wanted == strap.address.casefold() or wanted in (strap.name or "").casefold()
