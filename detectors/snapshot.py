"""The format of a snapshot: MessagePack in a Zstandard frame. Nothing is pickled."""

import struct
import zlib
from typing import Any, Literal

import cramjam
import msgspec

from heartwire.detectors.errors import SnapshotError
from heartwire.detectors.state import Stored, encode, read_array

FORMAT_VERSION = 3
_MAGIC = b"HWS"
_HEAD = struct.Struct("<3sBII")  # Magic, version, the expanded length, CRC-32 of the frame.
_MAX_EXPANDED_BYTES = 16 << 20

Kind = Literal["ecg", "rr", "ppg"]


class Snapshot(msgspec.Struct, kw_only=True):
    """A monitor's state.

    Attributes:
        kind: None before any ECG or intervals.
        core: The parts without which nothing can carry on.
        stages: By name, the QRS detector among them. Each can start afresh alone.
        switched_off: The version that each stage had when it failed.
        pulse: The same again for the pulse, which has a clock of its own.
    """

    stream: str
    settings: dict[str, Any]
    only: tuple[str, ...] | None = None
    kind: Kind | None = None
    core: dict[str, Stored]
    stages: dict[str, Stored] = {}
    switched_off: dict[str, int] = {}
    pulse: "Snapshot | None" = None
    motion: Stored | None = None


def pack(snapshot: Snapshot) -> bytes:
    """Frame a snapshot with the format's name and version."""
    body = encode(snapshot)
    frame = bytes(cramjam.zstd.compress(body, level=1))
    return _HEAD.pack(_MAGIC, FORMAT_VERSION, len(body), zlib.crc32(frame)) + frame


def unpack(data: bytes) -> Snapshot:
    """Undo `pack`. The checksum catches damage before a kernel can index with it."""
    if len(data) <= len(_MAGIC) or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a Heartwire snapshot")
    version = data[len(_MAGIC)]
    if not 1 <= version <= FORMAT_VERSION:
        raise SnapshotError(
            f"the snapshot has format version {version}; this release reads up to {FORMAT_VERSION}"
        )
    if len(data) < _HEAD.size:
        raise SnapshotError("the snapshot is cut short")
    *_, length, checksum = _HEAD.unpack_from(data)
    frame = memoryview(data)[_HEAD.size :]
    if zlib.crc32(frame) != checksum or length > _MAX_EXPANDED_BYTES:
        raise SnapshotError("the snapshot is damaged, cut short or too large")
    try:
        body = bytearray(length)
        cramjam.zstd.decompress_into(frame, body)
        if version == 1:
            return _from_version_1(msgspec.msgpack.decode(body))
        return msgspec.msgpack.decode(body, type=Snapshot)
    except Exception as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from error


def _from_version_1(saved: dict[str, Any]) -> Snapshot:
    """It was one tree of attribute names, in which each rule held its own episodes."""
    episodes: dict[str, Any] = {}
    kinds = {"_lost_alert": "signal_lost", "_poor_alert": "poor_signal"}
    kinds |= {"_pause": "pause", "_asystole": "asystole"}

    def convert(value: Any, stage: str = "") -> Any:
        if isinstance(value, bytes) and value.startswith(b"\x93NUMPY"):
            return read_array(value)
        if not isinstance(value, dict):
            return value
        own = {"_episodes": "st_episode" if stage == "st" else stage}
        for name, kind in (kinds | own).items():
            if name in value and (episode := convert(value.pop(name)))["onset_s"] is not None:
                episodes[kind] = episode
        return {name.lstrip("_"): convert(each, stage) for name, each in value.items()}

    core, stages = {"reporter": convert(saved["reporter"]) | {"events": []}}, {}
    if "kind" in saved:
        stages = {name: convert(s, name) for name, s in saved["timeline"].pop("stages").items()}
        core |= {name: convert(saved[name]) for name in ("timeline", "intake")}
        core["totals"] = stages.pop("totals")
        core["alerts"] = stages.pop("desk") | {"episodes": episodes}
    if saved.get("kind") == "ecg":
        stages["waveform"] = stages.pop("watch")
        stages[saved["settings"]["detector"]] = core["intake"].pop("detector")
    parts = {
        group: {name: (1, encode(state)) for name, state in states.items()}
        for group, states in (("core", core), ("stages", stages))
    }
    return msgspec.convert(saved | parts, Snapshot)
