"""The Bluetooth Heart Rate Measurement characteristic, which nearly every strap offers."""

import struct
from typing import NamedTuple

from heartwire.detectors.errors import InputError

SERVICE_UUID = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT_UUID = "00002a37-0000-1000-8000-00805f9b34fb"

_WIDE_RATE, _CONTACT_DETECTED, _CONTACT_SUPPORTED, _HAS_ENERGY, _HAS_RR = (1 << n for n in range(5))
_MS_PER_RR_TICK = 1000 / 1024


class HeartRateMeasurement(NamedTuple):
    """One notification. ``contact`` is None if the strap cannot tell; ``rr_ms`` is oldest first."""

    bpm: int
    contact: bool | None
    rr_ms: list[float]


def decode_heart_rate(data: bytes) -> HeartRateMeasurement:
    """Read a notification, or raise `InputError` if it is shorter than its flags say."""
    try:
        flags = data[0]
        fixed = struct.Struct(f"<x{'H' if flags & _WIDE_RATE else 'B'}")
        (bpm,) = fixed.unpack_from(data)
        intervals = data[fixed.size + (2 if flags & _HAS_ENERGY else 0) :]
        ticks = list(struct.iter_unpack("<H", intervals)) if flags & _HAS_RR else []
    except (IndexError, struct.error):
        raise InputError(f"a heart rate measurement is cut short: {data.hex(' ')}") from None
    contact = bool(flags & _CONTACT_DETECTED) if flags & _CONTACT_SUPPORTED else None
    return HeartRateMeasurement(bpm, contact, [tick * _MS_PER_RR_TICK for (tick,) in ticks])
