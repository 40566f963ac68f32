"""What a publisher sends, version 1, and its two encodings: JSON and MessagePack."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, get_args

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from heartwire.detectors.errors import InputError
from heartwire.stream.envelope import MAX_STREAM_ID_LENGTH, Envelope, Reader, check_stream_id

if TYPE_CHECKING:
    from heartwire.detectors.events import Event
    from heartwire.detectors.monitor import Monitor

__all__ = [
    "MAX_STREAM_ID_LENGTH",
    "EcgMessage",
    "EndMessage",
    "FeedbackMessage",
    "Message",
    "RrMessage",
    "apply",
    "check_stream_id",
    "decode",
    "ecg_message",
    "encode",
    "encode_json",
]

PackedType = Literal["int16", "int32", "float32", "float64"]
_PACKED_LAYOUTS: dict[str | None, np.dtype[Any]] = {
    name: np.dtype(name).newbyteorder("<") for name in get_args(PackedType)
}


class EcgMessage(Envelope, kw_only=True, frozen=True, tag="ecg"):
    """Consecutive samples of one lead, the first of them taken at ``t``.

    Attributes:
        samples: A list in which None is a missing sample, or packed little-endian numbers.
        dtype: The type of packed samples. In the float types, NaN is a missing sample.
        contact: False while the device knows that its electrodes are off.
    """

    t: float
    fs: float
    unit: str
    samples: list[float | None] | bytes
    dtype: PackedType | None = None
    contact: bool = True
    lead: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.samples, bytes):
            return
        if self.dtype is None:
            raise InputError(f"packed samples need a dtype: {', '.join(get_args(PackedType))}")
        if len(self.samples) % _PACKED_LAYOUTS[self.dtype].itemsize:
            raise InputError(f"{len(self.samples)} bytes are not whole {self.dtype} samples")

    @property
    def sample_count(self) -> int:
        if isinstance(self.samples, bytes):
            return len(self.samples) // _PACKED_LAYOUTS[self.dtype].itemsize
        return len(self.samples)

    def to_array(self) -> NDArray[np.float64]:
        """Return the samples in the message's unit, with NaN for the missing ones."""
        return np.array(self.unpacked(), dtype=np.float64)

    def unpacked(self) -> NDArray[Any] | list[Any]:
        """Return the samples as numbers, without a copy."""
        if isinstance(self.samples, bytes):
            return np.frombuffer(self.samples, _PACKED_LAYOUTS[self.dtype])
        return self.samples


class RrMessage(Envelope, kw_only=True, frozen=True, tag="rr"):
    """Consecutive beat-to-beat intervals, the first of them starting at ``t``."""

    t: float
    rr_ms: list[float]
    contact: bool = True


class EndMessage(Envelope, kw_only=True, frozen=True, tag="end"):
    """The publisher is done, so the silence that follows is no fault."""


class FeedbackMessage(Envelope, kw_only=True, frozen=True, tag="feedback"):
    """A reviewer's ``label`` for what is nearest to ``t``, or for a whole ``cluster`` of beats."""

    label: str
    t: float | None = None
    cluster: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.t is None and self.cluster is None:
            raise InputError("feedback needs t, cluster or both")


Message = EcgMessage | RrMessage | EndMessage | FeedbackMessage


_reader: Reader[Message] = Reader(Message)


def ecg_message(
    stream: str,
    samples: ArrayLike,
    *,
    t: float,
    fs: float,
    unit: str = "mV",
    contact: bool = True,
    lead: str | None = None,
) -> EcgMessage:
    """Pack ``samples`` without loss: as float32 where that is exact, else as float64."""
    exact = np.asarray(samples, dtype="<f8")
    if exact.ndim != 1:
        raise InputError(f"samples must be one lead, a 1-D array, not of shape {exact.shape}")
    with np.errstate(over="ignore"):
        compact = exact.astype("<f4")
    fits = np.array_equal(compact, exact, equal_nan=True)
    return EcgMessage(
        stream=stream,
        t=float(t),
        fs=float(fs),
        unit=unit,
        samples=(compact if fits else exact).tobytes(),
        dtype="float32" if fits else "float64",
        contact=bool(contact),
        lead=lead,
    )


def encode(message: Envelope) -> bytes:
    """Return ``message`` as MessagePack."""
    return msgspec.msgpack.encode(message)


def encode_json(message: Message) -> bytes:
    """Return ``message`` as JSON, in which samples are always a list."""
    if isinstance(message, EcgMessage) and isinstance(message.samples, bytes):
        message = msgspec.structs.replace(message, samples=message.to_array().tolist(), dtype=None)
    return msgspec.json.encode(message)


def decode(data: bytes) -> Message:
    """Read a message in either encoding.

    Raises:
        InputError: If it is malformed or of another version; the error names the field.
    """
    return _reader.read(data)


def apply(message: Message, monitor: Monitor) -> list[Event]:
    """Give ``message`` to its stream's monitor and return the events that it decides."""
    if isinstance(message, EcgMessage):
        return monitor.push_ecg(
            message.unpacked(),
            t=message.t,
            fs=message.fs,
            unit=message.unit,
            contact=message.contact,
        )
    if isinstance(message, RrMessage):
        return monitor.push_rr(message.rr_ms, t=message.t, contact=message.contact)
    if isinstance(message, FeedbackMessage):
        return monitor.feedback(message.label, t=message.t, cluster=message.cluster)
    return monitor.flush()
