"""Simulated straps, plugged into bleak where an operating system's Bluetooth would be."""

import asyncio
import struct
from dataclasses import dataclass, field

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError, BleakGATTProtocolError, BleakGATTProtocolErrorCode

from heartwire.stream.gateway import heart_rate, polar


@dataclass
class Strap:
    name: str
    address: str
    polar_features: bytes | None = None
    in_range: bool = True
    link: "Link | None" = None
    commands: list[bytes] = field(default_factory=list)
    needs_pairing: bool = False
    can_pair: bool = True
    status: int | None = 0  # Of the reply to a start command, if there is one.

    async def subscribed(self, uuid=heart_rate.MEASUREMENT_UUID):
        while not (self.link and uuid in self.link.callbacks):  # noqa: ASYNC110
            await asyncio.sleep(0.002)

    def notify(self, data, uuid=heart_rate.MEASUREMENT_UUID):
        self.link.callbacks[uuid](bytearray(data))

    def beat(self, ticks=820):
        self.notify(struct.pack("<BBH", 0x16, 75, ticks))

    def frame(self, kind=polar.ECG, body=b"\xff\xff\xff\x02\0\0", ns=10**9):
        self.notify(struct.pack("<BQB", kind, ns, kind // 2) + body, polar.DATA_UUID)

    def leave(self):
        link, self.link, self.in_range = self.link, None, False
        link.lose()


def scanner_of(straps):
    class Scanner(BaseBleakScanner):
        def __init__(self, callback, service_uuids, mode, **options):
            super().__init__(callback, service_uuids)

        async def start(self):
            if self.is_allowed_uuid([heart_rate.SERVICE_UUID]):
                for strap in (each for each in straps if each.in_range):
                    self.seen_devices[strap.address] = (
                        BLEDevice(strap.address, strap.name, strap),
                        None,
                    )

        async def stop(self):
            pass

    return Scanner


class Link(BaseBleakClient):
    mtu_size = 232
    unpair = read_gatt_descriptor = write_gatt_descriptor = stop_notify = None

    def __init__(self, device, **options):
        super().__init__(device, **options)
        self._strap = device.details
        self.callbacks = {}

    @property
    def is_connected(self):
        return self._strap.link is self

    async def connect(self, pair, **options):
        if not self._strap.in_range:
            raise BleakError("out of range")
        self._strap.link, self.services = self, BleakGATTServiceCollection()
        service = BleakGATTService(None, 0, heart_rate.SERVICE_UUID)
        self.services.add_service(service)
        uuids = [heart_rate.MEASUREMENT_UUID]
        uuids += [polar.CONTROL_UUID, polar.DATA_UUID] if self._strap.polar_features else []
        for handle, uuid in enumerate(uuids, 1):
            self.services.add_characteristic(
                BleakGATTCharacteristic(None, handle, uuid, [], lambda: 20, service)
            )

    async def disconnect(self):
        if self.is_connected:
            self._strap.link = None

    def lose(self):
        self._disconnected_callback()

    async def read_gatt_char(self, characteristic, **options):
        if self._strap.needs_pairing:
            raise BleakGATTProtocolError(BleakGATTProtocolErrorCode.INSUFFICIENT_AUTHENTICATION)
        return bytearray(self._strap.polar_features)

    async def pair(self):
        if not self._strap.can_pair:
            raise BleakError("Authentication Rejected")
        self._strap.needs_pairing = False

    async def write_gatt_char(self, characteristic, data, response):
        self._strap.commands.append(bytes(data))
        if self._strap.status is not None:
            self._strap.notify(bytes([0xF0, *data[:2], self._strap.status, 0]), polar.CONTROL_UUID)

    async def start_notify(self, characteristic, callback, **options):
        self.callbacks[characteristic.uuid] = callback
