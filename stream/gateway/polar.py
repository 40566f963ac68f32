"""Polar's measurement service (PMD), through which an H10 streams its ECG."""

import struct
from typing import NamedTuple

from heartwire.detectors.errors import InputError

CONTROL_UUID = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA_UUID = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
ECG_FS = 130

_ECG, _START, _SET_RATE, _SET_RESOLUTION, _FEATURES = 0x00, 0x02, 0x00, 0x01, 0x0F
_RESOLUTION_BITS = 14
# Each setting is its kind, a count of one, and the value.
START_ECG = struct.pack(
    "<BBBBHBBH", _START, _ECG, _SET_RATE, 1, ECG_FS, _SET_RESOLUTION, 1, _RESOLUTION_BITS
)

_HEADER = struct.Struct("<BQB")
_PLAIN_SAMPLES = 0
_SAMPLE_BYTES = 3


class EcgFrame(NamedTuple):
    """Samples, and the time of the *last* on the strap's clock, which is seldom set."""

    last_sample_ns: int
    samples_uv: list[int]


def offers_ecg(features: bytes) -> bool:
    """Tell from a read of the control point. Polar's optical sensors have the service too."""
    return len(features) > 1 and features[0] == _FEATURES and bool(features[1] & (1 << _ECG))


def decode_ecg_frame(data: bytes) -> EcgFrame:
    """Read a notification, or raise `InputError` unless it is whole, uncompressed ECG."""
    body = data[_HEADER.size :]
    if not body:
        raise InputError(f"a Polar frame of {len(data)} bytes holds no samples")
    measurement, last_sample_ns, frame_type = _HEADER.unpack_from(data)
    if (measurement, frame_type) != (_ECG, _PLAIN_SAMPLES):
        raise InputError(
            f"a Polar frame has measurement type {measurement} and frame type {frame_type:#04x}; "
            "only uncompressed ECG, with both 0, is read"
        )
    if len(body) % _SAMPLE_BYTES:
        raise InputError(f"a Polar ECG frame of {len(data)} bytes ends partway through a sample")
    samples_uv = [
        int.from_bytes(body[first : first + _SAMPLE_BYTES], "little", signed=True)
        for first in range(0, len(body), _SAMPLE_BYTES)
    ]
    return EcgFrame(last_sample_ns, samples_uv)
