"""What a publisher sends, version 1, and its two encodings: JSON and MessagePack."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, get_args

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import as_series
from heartwire.stream.envelope import MAX_STREAM_ID_LENGTH, Envelope, Reader, check_stream_id

if TYPE_CHECKING:
    from heartwire.detectors.events import Event
    from heartwire.detectors.intake.delivery import Delivery
    from heartwire.detectors.monitor import Monitor

__all__ = [
    "MAX_STREAM_ID_LENGTH",
    "AccMessage",
    "EcgMessage",
    "EndMessage",
    "FeedbackMessage",
    "Message",
    "PpgMessage",
    "RrMessage",
    "Sampled",
    "SignalMessage",
    "acc_message",
    "apply",
    "as_backlog",
    "check_stream_id",
    "decode",
    "ecg_message",
    "encode",
    "encode_json",
    "ppg_message",
    "ref_of",
]

PackedType = Literal["int16", "int32", "float32", "float64"]
_PACKED_LAYOUTS: dict[str | None, np.dtype[Any]] = {
    name: np.dtype(name).newbyteorder("<") for name in get_args(PackedType)
}


Series = list[float | None] | bytes
"""A list in which None is a missing sample, or packed little-endian numbers."""

Flag = bool | msgspec.UnsetType


class Sampled(Envelope, kw_only=True, frozen=True):
    """Consecutive samples, the first of them taken at ``t``.

    Attributes:
        dtype: The type of packed samples. In the float types, NaN is a missing sample.
        backlog: True if the sender knows that these are not its newest samples.
    """

    t: float
    fs: float
    dtype: PackedType | None = None
    backlog: Flag = msgspec.UNSET

    def __post_init__(self) -> None:
        Envelope.__post_init__(self)
        for series in self.all_series:
            if not isinstance(series, bytes):
                continue
            if self.dtype is None:
                raise InputError(f"packed samples need a dtype: {', '.join(get_args(PackedType))}")
            if len(series) % _PACKED_LAYOUTS[self.dtype].itemsize:
                raise InputError(f"{len(series)} bytes are not whole {self.dtype} samples")

    @property
    def all_series(self) -> tuple[Series, ...]:
        raise NotImplementedError

    def converted(self, convert: Callable[[Series], Series], dtype: PackedType | None) -> Self:
        """Return the message with each series as ``convert`` makes it."""
        raise NotImplementedError

    @property
    def sample_count(self) -> int:
        return self.length_of(self.all_series[0])

    def length_of(self, series: Series) -> int:
        if isinstance(series, bytes):
            return len(series) // _PACKED_LAYOUTS[self.dtype].itemsize
        return len(series)

    def to_array(self, series: Series | None = None) -> NDArray[np.float64]:
        """Return a series, by default the first, in the message's unit and with NaN for missing."""
        return np.array(self.unpacked(self.all_series[0] if series is None else series), np.float64)

    def unpacked(self, series: Series) -> NDArray[Any] | list[Any]:
        """Return a series as numbers, without a copy."""
        if isinstance(series, bytes):
            return np.frombuffer(series, _PACKED_LAYOUTS[self.dtype])
        return series


class EcgMessage(Sampled, kw_only=True, frozen=True, tag="ecg"):
    """Consecutive samples of one lead or several, the first of them taken at ``t``.

    Attributes:
        contact: False while the device knows that its electrodes are off.
        other_leads: By name, each as long as ``samples``.
    """

    unit: str
    samples: Series
    contact: bool = True
    lead: str | None = None
    other_leads: dict[str, Series] | msgspec.UnsetType | None = msgspec.UNSET

    @property
    def all_series(self) -> tuple[Series, ...]:
        return (self.samples, *self.other_leads.values()) if self.other_leads else (self.samples,)

    def converted(self, convert: Callable[[Series], Series], dtype: PackedType | None) -> Self:
        others = {name: convert(each) for name, each in (self.other_leads or {}).items()}
        return msgspec.structs.replace(
            self, samples=convert(self.samples), other_leads=others or msgspec.UNSET, dtype=dtype
        )


class PpgMessage(Sampled, kw_only=True, frozen=True, tag="ppg"):
    """Consecutive samples of an optical pulse, in any unit, the first of them taken at ``t``."""

    samples: Series
    contact: bool = True

    @property
    def all_series(self) -> tuple[Series, ...]:
        return (self.samples,)

    def converted(self, convert: Callable[[Series], Series], dtype: PackedType | None) -> Self:
        return msgspec.structs.replace(self, samples=convert(self.samples), dtype=dtype)


class AccMessage(Sampled, kw_only=True, frozen=True, tag="acc"):
    """Consecutive samples of acceleration with gravity, the first of them taken at ``t``."""

    unit: str = "g"
    x: Series
    y: Series
    z: Series

    @property
    def all_series(self) -> tuple[Series, ...]:
        return self.x, self.y, self.z

    def converted(self, convert: Callable[[Series], Series], dtype: PackedType | None) -> Self:
        x, y, z = map(convert, self.all_series)
        return msgspec.structs.replace(self, x=x, y=y, z=z, dtype=dtype)


class RrMessage(Envelope, kw_only=True, frozen=True, tag="rr"):
    """Consecutive beat-to-beat intervals, the first of them starting at ``t``."""

    t: float
    rr_ms: list[float]
    contact: bool = True
    backlog: Flag = msgspec.UNSET


class EndMessage(Envelope, kw_only=True, frozen=True, tag="end"):
    """The publisher is done, so the silence that follows is no fault.

    Attributes:
        backlog: True if only a backlog is complete, and any live signal goes on.
    """

    backlog: Flag = msgspec.UNSET


class FeedbackMessage(Envelope, kw_only=True, frozen=True, tag="feedback"):
    """A reviewer's ``label`` for what is nearest to ``t``, or for a whole ``cluster`` of beats."""

    label: str
    t: float | None = None
    cluster: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.t is None and self.cluster is None:
            raise InputError("feedback needs t, cluster or both")


SignalMessage = EcgMessage | RrMessage | PpgMessage | AccMessage
Message = SignalMessage | EndMessage | FeedbackMessage

_M = TypeVar("_M", bound=SignalMessage | EndMessage)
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
    other_leads: Mapping[str, ArrayLike] | None = None,
) -> EcgMessage:
    others = other_leads or {}
    (first, *rest), dtype = _pack(
        [("samples", samples), *((f"lead {x!r}", others[x]) for x in others)]
    )
    return EcgMessage(
        stream=stream,
        t=float(t),
        fs=float(fs),
        unit=unit,
        samples=first,
        dtype=dtype,
        contact=bool(contact),
        lead=lead,
        other_leads=dict(zip(others, rest, strict=True)) or msgspec.UNSET,
    )


def ppg_message(
    stream: str, samples: ArrayLike, *, t: float, fs: float, contact: bool = True
) -> PpgMessage:
    [packed], dtype = _pack([("samples", samples)])
    return PpgMessage(
        stream=stream, t=float(t), fs=float(fs), samples=packed, dtype=dtype, contact=bool(contact)
    )


def acc_message(
    stream: str, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, t: float, fs: float, unit: str = "g"
) -> AccMessage:
    (xs, ys, zs), dtype = _pack([("x", x), ("y", y), ("z", z)])
    return AccMessage(
        stream=stream, t=float(t), fs=float(fs), unit=unit, x=xs, y=ys, z=zs, dtype=dtype
    )


def as_backlog(message: _M) -> _M:
    return msgspec.structs.replace(message, backlog=True)


def ref_of(data: bytes) -> int:
    """Return the number by which a worker's placements name the message that is ``data``."""
    return zlib.crc32(data)


def _pack(named: list[tuple[str, ArrayLike]]) -> tuple[list[Series], PackedType]:
    """Pack without loss: as float32 where that is exact, else as float64."""
    exacts = [as_series(samples, name).astype("<f8", copy=False) for name, samples in named]
    with np.errstate(over="ignore"):
        compacts = [exact.astype("<f4") for exact in exacts]
    if all(map(partial(np.array_equal, equal_nan=True), compacts, exacts)):
        return [each.tobytes() for each in compacts], "float32"
    return [each.tobytes() for each in exacts], "float64"


def encode(message: Envelope) -> bytes:
    """Return ``message`` as MessagePack."""
    return msgspec.msgpack.encode(message)


def encode_json(message: Message) -> bytes:
    """Return ``message`` as JSON, in which samples are always a list."""
    if isinstance(message, Sampled) and message.dtype is not None:
        packed = message
        message = packed.converted(lambda series: packed.to_array(series).tolist(), None)
    return msgspec.json.encode(message)


def decode(data: bytes) -> Message:
    """Read a message in either encoding.

    Raises:
        InputError: If it is malformed or of another version; the error names the field.
    """
    return _reader.read(data)


def apply(message: Message, monitor: Monitor, delivery: Delivery | None = None) -> list[Event]:
    """Give ``message`` to its stream's monitor and return the events that it decides."""
    if isinstance(message, FeedbackMessage):
        return monitor.feedback(message.label, t=message.t, cluster=message.cluster)
    backlog = message.backlog is True
    if isinstance(message, EcgMessage):
        others = message.other_leads
        return monitor.push_ecg(
            message.unpacked(message.samples),
            t=message.t,
            fs=message.fs,
            unit=message.unit,
            contact=message.contact,
            lead=message.lead,
            other_leads={x: message.unpacked(others[x]) for x in others} if others else None,
            backlog=backlog,
            delivery=delivery,
        )
    if isinstance(message, EndMessage):
        return monitor.flush(backlog=backlog, delivery=delivery)
    shared: dict[str, Any] = {"t": message.t, "backlog": backlog, "delivery": delivery}
    if isinstance(message, PpgMessage):
        samples = message.unpacked(message.samples)
        return monitor.push_ppg(samples, fs=message.fs, contact=message.contact, **shared)
    if isinstance(message, AccMessage):
        x, y, z = map(message.unpacked, message.all_series)
        return monitor.push_acc(x, y, z, fs=message.fs, unit=message.unit, **shared)
    return monitor.push_rr(message.rr_ms, contact=message.contact, **shared)
