"""A stream's saved state: its monitor's snapshot, and what the worker knows beside it."""

import math
import struct
import zlib

import msgspec

from heartwire.detectors.errors import SnapshotError
from heartwire.detectors.events import Alert
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.events import Erasure
from heartwire.stream.load import SLICE_S
from heartwire.stream.losses import Losses
from heartwire.stream.own_limits import OwnLimits
from heartwire.stream.sensor_lag import SensorLag

FORMAT_VERSION = 1
_MAGIC = b"HWC"
_HEAD = struct.Struct("<3sBI")  # Magic, version, CRC-32 of the MessagePack that follows.


class Checkpoint(msgspec.Struct, kw_only=True):
    """Later releases add fields with defaults.

    Attributes:
        offset: The stream's input below this offset is in here, and none from it on.
        backlog_offset: The same for its backlog. None is ``offset``.
        credit_s: How much more of that goes in its turn. After it, live input goes first.
        snapshot: None once the stream has ended. What is left then tells old input from new.
        wearing: The live one. ``next_wearing`` is the first that the id has not had.
        is_only_backlog: Whether it has had nothing else.
        heard_t: The wall time of its last data.
        end_t: The signal time at which its data ends.
        open_alerts: The last step of each episode still going on, without its strip.
        no_data_t: The onset of its latest ``no_data``.
        sessions: The last message number taken from each recent publisher.
        erasure: One that may not have been delivered yet.
    """

    stream: str
    offset: int
    backlog_offset: int | None = None
    credit_s: float = SLICE_S
    snapshot: bytes | None
    wearing: int = 0
    next_wearing: int = 1
    is_only_backlog: bool = False
    heard_t: float
    end_t: float = 0.0
    open_alerts: list[Alert] = []
    no_data_t: float | None = None
    sessions: dict[str, int] = {}
    lag: SensorLag = msgspec.field(default_factory=SensorLag)
    own_limits: OwnLimits = msgspec.field(default_factory=OwnLimits)
    erasure: Erasure | None = None
    losses: Losses = msgspec.field(default_factory=Losses)

    def __post_init__(self) -> None:
        # The worker makes ids of these outside the guard that it keeps around a monitor.
        times = (self.heard_t, self.end_t, self.no_data_t or 0.0)
        if not all(math.isfinite(1000 * t) for t in times):
            raise ValueError("a time is not a finite number")

    @property
    def offsets(self) -> tuple[int, int]:
        """Those of live input and of backlog. A later checkpoint has neither lower."""
        return self.offset, self.offset if self.backlog_offset is None else self.backlog_offset

    @property
    def end_offset(self) -> int:
        return max(self.offsets)

    def pack(self) -> bytes:
        body = msgspec.msgpack.encode(self)
        return _HEAD.pack(_MAGIC, FORMAT_VERSION, zlib.crc32(body)) + body


def unpack(data: bytes, stream: str) -> Checkpoint:
    """Undo `Checkpoint.pack`, or raise SnapshotError."""
    if len(data) < _HEAD.size or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a Heartwire checkpoint")
    _, version, checksum = _HEAD.unpack_from(data)
    if version != FORMAT_VERSION:
        raise SnapshotError(f"it has format version {version}; this release reads {FORMAT_VERSION}")
    body = memoryview(data)[_HEAD.size :]
    if zlib.crc32(body) != checksum:
        raise SnapshotError("its checksum is wrong")
    try:
        checkpoint = msgspec.msgpack.decode(body, type=Checkpoint)
    except UNREADABLE as error:
        raise SnapshotError(f"it is malformed: {error}") from None
    if checkpoint.stream != stream:
        raise SnapshotError("it belongs to another stream")
    return checkpoint
