"""All that the gateway asks of ``bleak``."""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from functools import partial

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from heartwire.stream.errors import TransportError
from heartwire.stream.gateway import heart_rate, polar
from heartwire.stream.gateway.translator import Notification

logger = logging.getLogger(__name__)

_WANTS_PAIRING = re.compile(r"authenticat|encrypt|authoriz|not paired", re.IGNORECASE)
_PAIRING_TIMEOUT_S = 30.0


class RefusedError(Exception):
    """Why a strap that is connected does not give a signal that it has."""


class RadioError(TransportError):
    """Bluetooth is unavailable, or a strap was lost."""


async def scan(duration_s: float) -> list[BLEDevice]:
    """Return the devices that advertise a heart rate."""
    with _plain_errors():
        return await BleakScanner.discover(duration_s, service_uuids=[heart_rate.SERVICE_UUID])


@contextlib.asynccontextmanager
async def connect(
    device: BLEDevice, deliver: Callable[[Notification], None]
) -> AsyncIterator["Link"]:
    """Connect, and deliver notifications from then on; or raise `RadioError`."""
    with _plain_errors():
        link = Link(device, deliver)
        async with link.client:
            # With ECG too, this is where the contact flag comes from.
            await link.paired_if_need_be(lambda: link.subscribe(heart_rate.MEASUREMENT_UUID))
            yield link


class Link:
    """One connection to a strap."""

    def __init__(self, device: BLEDevice, deliver: Callable[[Notification], None]) -> None:
        self._deliver = deliver
        self._news = asyncio.Event()
        self.client = BleakClient(device, lambda _: self._news.set())
        self._subscribed: set[str] = set()
        self._has_paired = self._has_motion = False
        self._features = self._reply = b""
        self._ecg_frames = self._heart_rates = 0

    async def start_ecg(self, timeout_s: float) -> bool:
        """Return True once ECG arrives, or False if the strap has none; or raise `RefusedError`."""
        if self.client.services.get_characteristic(polar.CONTROL_UUID) is None:
            return False
        try:
            await self.paired_if_need_be(lambda: self._start_ecg(timeout_s))
        except (BleakError, TimeoutError) as error:
            if not self.client.is_connected:
                raise
            if isinstance(error, TimeoutError) and not self._heart_rates:
                raise RadioError("it has sent nothing since it was connected") from None
            raise RefusedError(str(error) or "it sends none when asked") from None
        return polar.offers(self._features, polar.ECG)

    async def start_motion(self, timeout_s: float) -> None:
        """The ECG goes on without it, if need be."""
        if not polar.offers(self._features, polar.ACC):
            return
        try:
            await self._command(polar.START_ACC, timeout_s, lambda: False)
            self._has_motion = True
        except (BleakError, TimeoutError, RefusedError) as error:
            logger.warning("The strap gives no motion: %s.", str(error) or "it does not answer")

    async def stop_streaming(self, timeout_s: float) -> None:
        """Or raise `RadioError`, since to hang up stops it too."""
        try:
            await self._command(polar.STOP_ECG, timeout_s, lambda: False)
            if self._has_motion:
                await self._command(polar.STOP_ACC, timeout_s, lambda: False)
        except (TimeoutError, RefusedError):
            raise RadioError("it does not stop streaming when asked") from None

    async def listen(self, *, ecg: bool, silence_s: float, until: Callable[[], bool]) -> bool:
        """Return False if the strap disconnects first, or raise `RadioError` if it falls silent."""

        def count() -> int:
            return self._ecg_frames if ecg else self._heart_rates

        try:
            while not until():
                await self._wait_for(partial(lambda seen: count() > seen, count()), silence_s)
        except TimeoutError:
            raise RadioError(f"it has sent nothing for {silence_s:g} s") from None
        except BleakError:
            return False
        return True

    async def subscribe(self, uuid: str) -> None:
        if uuid not in self._subscribed:
            await self.client.start_notify(uuid, lambda _, data: self._notified(uuid, bytes(data)))
            self._subscribed.add(uuid)

    async def paired_if_need_be(self, step: Callable[[], Awaitable[None]]) -> None:
        """Pair only when refused or ignored, since it may put a question on the user's screen."""
        try:
            await step()
            return
        except (BleakError, TimeoutError) as error:
            may_help = isinstance(error, TimeoutError) or _WANTS_PAIRING.search(str(error))
            if self._has_paired or not may_help or not self.client.is_connected:
                raise
        self._has_paired = True
        logger.info("Pairing with the strap")
        try:
            async with asyncio.timeout(_PAIRING_TIMEOUT_S):
                await self.client.pair()
        except NotImplementedError:
            pass  # macOS pairs by itself, on the first refusal.
        except (BleakError, TimeoutError) as error:
            raise BleakError(f"pairing failed ({str(error) or 'no answer'})") from error
        await step()

    async def _start_ecg(self, timeout_s: float) -> None:
        self._features = bytes(await self.client.read_gatt_char(polar.CONTROL_UUID))
        if polar.offers(self._features, polar.ECG):
            # The strap answers a command by an indication, which has to be enabled first.
            await self.subscribe(polar.CONTROL_UUID)
            await self.subscribe(polar.DATA_UUID)
            self._ecg_frames = 0
            await self._command(polar.START_ECG, timeout_s, lambda: self._ecg_frames > 0)
            await self._wait_for(lambda: self._ecg_frames > 0, timeout_s)

    async def _command(
        self, command: bytes, timeout_s: float, has_begun: Callable[[], bool]
    ) -> None:
        self._reply = b""
        await self.client.write_gatt_char(polar.CONTROL_UUID, command, response=True)
        await self._wait_for(lambda: polar.answers(self._reply, command) or has_begun(), timeout_s)
        if not has_begun() and (why := polar.refusal(self._reply)):
            raise RefusedError(why)

    async def _wait_for(self, condition: Callable[[], bool], timeout_s: float) -> None:
        # Not wait_for, which in Python 3.11 can swallow a cancellation.
        async with asyncio.timeout(timeout_s):
            while not condition():
                if not self.client.is_connected:
                    raise BleakError("the strap disconnected")
                self._news.clear()
                await self._news.wait()

    def _notified(self, uuid: str, data: bytes) -> None:
        self._news.set()
        if uuid == polar.CONTROL_UUID:
            self._reply = data
            return
        self._heart_rates += uuid == heart_rate.MEASUREMENT_UUID
        self._ecg_frames += uuid == polar.DATA_UUID and not polar.is_acc_frame(data)
        self._deliver(Notification(uuid, data, time.time()))


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except RadioError:
        raise
    except BleakBluetoothNotAvailableError as error:
        raise RadioError(f"Bluetooth is not available: {error.args[0]}") from error
    except (BleakError, TimeoutError, EOFError) as error:
        raise RadioError(f"Bluetooth failed: {str(error) or 'no answer'}") from error
    except OSError as error:
        raise RadioError(f"the system's Bluetooth service cannot be reached: {error}") from error
