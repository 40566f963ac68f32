"""Polar's measurement service (PMD), through which an H10 streams ECG and motion."""

import struct
from typing import NamedTuple

from heartwire.detectors.errors import InputError

CONTROL_UUID = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA_UUID = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
ECG_FS = 130
ACC_FS = 50

ECG, ACC = 0x00, 0x02  # Measurement types, and their bits among the features.
_START, _STOP, _FEATURES, _REPLY = 0x02, 0x03, 0x0F, 0xF0
_RATE_HZ, _RESOLUTION_BITS, _RANGE_G = 0x00, 0x01, 0x02
# Each setting is its kind, a count of one, and the value.
START_ECG = struct.pack(
    "<BB" + 2 * "BBH", _START, ECG, _RATE_HZ, 1, ECG_FS, _RESOLUTION_BITS, 1, 14
)
START_ACC = struct.pack(
    "<BB" + 3 * "BBH", _START, ACC, _RATE_HZ, 1, ACC_FS, _RESOLUTION_BITS, 1, 16, _RANGE_G, 1, 8
)
STOP_ECG, STOP_ACC = bytes([_STOP, ECG]), bytes([_STOP, ACC])

_SUCCESS, _ALREADY_SO = 0, 6
_REFUSALS = {
    3: "it does not support that",
    7: "it does not offer that resolution",
    8: "it does not offer that sampling rate",
    9: "it does not offer that range",
    10: "the Bluetooth connection's MTU is too small",
    12: "it is in the wrong state",
    13: "it is in its charger",
}
_HEADER = struct.Struct("<BQB")
_PLAIN_SAMPLES = 0
_SAMPLE_BYTES = 3
_ACC_16_BITS = 1
_ACC_SAMPLE = struct.Struct("<3h")


class AccFrame(NamedTuple):
    """Like `EcgFrame`, with x, y and z in thousandths of g."""

    last_sample_ns: int
    samples_mg: list[tuple[int, int, int]]


class EcgFrame(NamedTuple):
    """Samples, and the time of the *last* on the strap's clock, which is seldom set."""

    last_sample_ns: int
    samples_uv: list[int]


def offers(features: bytes, measurement: int) -> bool:
    """Tell from a read of the control point. Polar's optical sensors have the service too."""
    return len(features) > 1 and features[0] == _FEATURES and bool(features[1] & (1 << measurement))


def answers(reply: bytes, command: bytes) -> bool:
    return len(reply) > 3 and reply[:3] == bytes([_REPLY, *command[:2]])


def refusal(reply: bytes) -> str | None:
    """Return why a command failed, if it did."""
    if (status := reply[3]) in (_SUCCESS, _ALREADY_SO):
        return None
    return f"{_REFUSALS.get(status, 'it refused the command')} (status {status})"


def is_acc_frame(data: bytes) -> bool:
    return data[:1] == bytes([ACC])


def decode_acc_frame(data: bytes) -> AccFrame:
    """Read a notification, or raise `InputError` unless it is whole, in plain 16 bits."""
    body = data[_HEADER.size :]
    if not body or data[_HEADER.size - 1] != _ACC_16_BITS or len(body) % _ACC_SAMPLE.size:
        raise InputError(f"a Polar motion frame of {len(data)} bytes is not whole 16-bit samples")
    return AccFrame(_HEADER.unpack_from(data)[1], list(_ACC_SAMPLE.iter_unpack(body)))


def decode_ecg_frame(data: bytes) -> EcgFrame:
    """Read a notification, or raise `InputError` unless it is whole, uncompressed ECG."""
    body = data[_HEADER.size :]
    if not body:
        raise InputError(f"a Polar frame of {len(data)} bytes holds no samples")
    measurement, last_sample_ns, frame_type = _HEADER.unpack_from(data)
    if (measurement, frame_type) != (ECG, _PLAIN_SAMPLES):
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
