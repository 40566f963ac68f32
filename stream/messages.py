"""What a publisher sends, version 1, and its two encodings: JSON and MessagePack."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.errors import InputError

if TYPE_CHECKING:
    from detectors.events import Event
    from detectors.monitor import Monitor

VERSION = 1
MAX_STREAM_ID_LENGTH = 128

PackedType = Literal["int16", "int32", "float32", "float64"]
_PACKED_LAYOUTS = {"int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}


class _Envelope(msgspec.Struct, kw_only=True, frozen=True, tag_field="type", gc=False):
    v: int = VERSION
    stream: str

    def __post_init__(self) -> None:
        _check_version(self.v)
        check_stream_id(self.stream)


class EcgMessage(_Envelope, kw_only=True, frozen=True, tag="ecg"):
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
            raise InputError(f"packed samples need a dtype: {', '.join(_PACKED_LAYOUTS)}")
        if len(self.samples) % np.dtype(self.dtype).itemsize:
            raise InputError(f"{len(self.samples)} bytes are not whole {self.dtype} samples")

    @property
    def sample_count(self) -> int:
        if isinstance(self.samples, bytes):
            return len(self.samples) // np.dtype(self.dtype).itemsize
        return len(self.samples)

    def to_array(self) -> NDArray[np.float64]:
        """Return the samples in the message's unit, with NaN for the missing ones."""
        if isinstance(self.samples, bytes):
            assert self.dtype is not None
            return np.frombuffer(self.samples, _PACKED_LAYOUTS[self.dtype]).astype(np.float64)
        return np.array(self.samples, dtype=np.float64)


class RrMessage(_Envelope, kw_only=True, frozen=True, tag="rr"):
    """Consecutive beat-to-beat intervals, the first of them starting at ``t``."""

    t: float
    rr_ms: list[float]
    contact: bool = True


class EndMessage(_Envelope, kw_only=True, frozen=True, tag="end"):
    """The publisher is done, so the silence that follows is no fault."""


class FeedbackMessage(_Envelope, kw_only=True, frozen=True, tag="feedback"):
    """A reviewer's ``label`` for what is nearest to ``t``, or for a whole ``cluster`` of beats."""

    label: str
    t: float | None = None
    cluster: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.t is None and self.cluster is None:
            raise InputError("feedback needs t, cluster or both")


Message = EcgMessage | RrMessage | EndMessage | FeedbackMessage


class _Header(msgspec.Struct):
    """What can still be told of a message that is otherwise unreadable."""

    v: int = VERSION
    stream: str | None = None


_from_json = msgspec.json.Decoder(Message)
_from_msgpack = msgspec.msgpack.Decoder(Message)
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)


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


def encode(message: Message) -> bytes:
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
    is_msgpack = _is_msgpack(data)
    try:
        message: Message = (_from_msgpack if is_msgpack else _from_json).decode(data)
    except _UNREADABLE as error:
        # Another version may have other fields, and then the version is the cause to name.
        _check_version(_read_header(data).v)
        raise InputError(f"malformed message: {error}") from None
    if not is_msgpack and isinstance(message, EcgMessage) and isinstance(message.samples, bytes):
        raise InputError("malformed message: in JSON, samples must be an array")
    return message


def stream_of(data: bytes) -> str | None:
    """Return the stream that a malformed message was meant for, if that much can be read."""
    stream = _read_header(data).stream
    return stream if stream is not None and _is_stream_id(stream) else None


def apply(message: Message, monitor: Monitor) -> list[Event]:
    """Give ``message`` to its stream's monitor and return the events that it decides."""
    match message:
        case EcgMessage(t=t, fs=fs, unit=unit, contact=contact):
            return monitor.push_ecg(message.to_array(), t=t, fs=fs, unit=unit, contact=contact)
        case RrMessage(t=t, rr_ms=rr_ms, contact=contact):
            return monitor.push_rr(rr_ms, t=t, contact=contact)
        case FeedbackMessage(label=label, t=t, cluster=cluster):
            return monitor.feedback(label, t=t, cluster=cluster)
        case EndMessage():
            return monitor.flush()


def check_stream_id(stream: str) -> None:
    """Raise InputError unless ``stream`` can name a stream."""
    if not _is_stream_id(stream):
        raise InputError(
            f"a stream id is 1 to {MAX_STREAM_ID_LENGTH} printable characters with no comma and "
            f"no space at either end, not {stream[: MAX_STREAM_ID_LENGTH + 1]!r}"
        )


def _is_stream_id(stream: str) -> bool:
    # Commas separate the ids in a subscription's filter.
    return (
        0 < len(stream) <= MAX_STREAM_ID_LENGTH
        and stream.isprintable()
        and "," not in stream
        and stream == stream.strip()
    )


def _check_version(version: int) -> None:
    if version != VERSION:
        raise InputError(f"message version {version} is not supported, only version {VERSION}")


def _is_msgpack(data: bytes) -> bool:
    # A MessagePack map starts with a byte above ASCII, which JSON never does.
    return data[:1] >= b"\x80"


def _read_header(data: bytes) -> _Header:
    try:
        if _is_msgpack(data):
            return msgspec.msgpack.decode(data, type=_Header)
        return msgspec.json.decode(data, type=_Header)
    except _UNREADABLE:
        return _Header()
