"""All that the gateway asks of ``bleak``."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from heartwire.stream.errors import TransportError
from heartwire.stream.gateway import heart_rate, polar
from heartwire.stream.gateway.translator import Notification


class RadioError(TransportError):
    """Bluetooth is unavailable, or a strap was lost."""


async def scan(duration_s: float) -> list[BLEDevice]:
    """Return the devices that advertise a heart rate."""
    with _plain_errors():
        return await BleakScanner.discover(duration_s, service_uuids=[heart_rate.SERVICE_UUID])


async def has_ecg(device: BLEDevice) -> bool:
    with _plain_errors():
        async with BleakClient(device) as client:
            control = client.services.get_characteristic(polar.CONTROL_UUID)
            return control is not None and polar.offers_ecg(
                bytes(await client.read_gatt_char(control))
            )


async def listen(
    device: BLEDevice, deliver: Callable[[Notification], None], *, ecg: bool, silence_s: float
) -> None:
    """Deliver notifications until the strap disconnects, or raise `RadioError`."""
    wanted_uuid = polar.DATA_UUID if ecg else heart_rate.MEASUREMENT_UUID
    woken = asyncio.Event()

    def notified(uuid: str, data: bytearray) -> None:
        deliver(Notification(uuid, bytes(data), time.time()))
        if uuid == wanted_uuid:
            woken.set()

    with _plain_errors():
        async with BleakClient(device, lambda _: woken.set()) as client:
            # With ECG too, this is where the contact flag comes from.
            uuids = {heart_rate.MEASUREMENT_UUID, wanted_uuid}
            for uuid in uuids:
                await client.start_notify(uuid, lambda sender, data: notified(sender.uuid, data))
            if ecg:
                # The strap answers a command by an indication, which has to be enabled first.
                await client.start_notify(polar.CONTROL_UUID, lambda sender, data: None)
                await client.write_gatt_char(polar.CONTROL_UUID, polar.START_ECG, response=True)
            while client.is_connected:
                try:
                    # Not wait_for, which in Python 3.11 can swallow a cancellation.
                    async with asyncio.timeout(silence_s):
                        await woken.wait()
                except TimeoutError:
                    raise RadioError(f"it has sent nothing for {silence_s:g} s") from None
                woken.clear()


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
