"""The format of a snapshot: MessagePack in a Zstandard frame. Nothing is pickled."""

import math
import struct
import zlib
from typing import Any, Literal

import cramjam
import msgspec
import numpy as np

from heartwire.detectors.errors import SnapshotError
from heartwire.detectors.intake.delivery import Signal
from heartwire.detectors.state import Stored, decode, encode, read_array

FORMAT_VERSION = 4
_MAGIC = b"HWS"
_HEAD = struct.Struct("<3sBII")  # Magic, version, the expanded length, CRC-32 of the frame.
_MAX_EXPANDED_BYTES = 16 << 20

Kind = Literal["ecg", "rr", "ppg"]


class Snapshot(msgspec.Struct, kw_only=True):
    """A monitor's state. Its own parts are those of the live timeline of the ECG or intervals.

    Attributes:
        kind: None before any ECG or intervals.
        core: The parts without which nothing can carry on.
        stages: By name, the QRS detector among them. Each can start afresh alone.
        switched_off: The version that each stage had when it failed.
        background: The signal's other timelines.
        pulse: The same again for the pulse, which has a clock of its own. So has ``acc``.
        motion: Where version 3 had the acceleration.
        wearing: The number of the stream's first wearing, until it has had input.
    """

    stream: str
    settings: dict[str, Any] = {}
    only: tuple[str, ...] | None = None
    wearing: int = 0
    kind: Signal | None = None
    core: dict[str, Stored] = {}
    stages: dict[str, Stored] = {}
    switched_off: dict[str, int] = {}
    background: "list[Snapshot]" = []
    pulse: "Snapshot | None" = None
    acc: "Snapshot | None" = None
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
            saved = _from_version_1(msgspec.msgpack.decode(body))
        else:
            saved = msgspec.msgpack.decode(body, type=Snapshot)
        return saved if version > 3 else _from_version_3(saved)
    except Exception as error:
        raise SnapshotError(f"the snapshot is damaged: {error!r}") from error


def _from_version_3(saved: Snapshot) -> Snapshot:
    """Each signal had one timeline. Its intake held the sequencer, and kept no list of holes."""
    saved.core["notices"] = saved.core["reporter"]
    if saved.kind is not None:
        saved.core["notices"] = 1, encode({"events": []})
    for track in (x for x in (saved, saved.pulse) if x is not None and x.kind is not None):
        version, data = track.core["intake"]
        sequencer = (intake := decode(data)).pop("sequencer")
        repeats = sequencer.pop("repeats")
        sequencer |= {"last_t": repeats["last_t"], "tail": np.frombuffer(repeats["tail"], "<f8")}
        for packet in sequencer["held"]:
            packet["values"] = np.frombuffer(packet["values"], "<f8")
            packet["kind"] = track.kind
        pairs = np.roll(np.frombuffer(repeats["starts"], "<f8"), -repeats["next"]).reshape(-1, 2)
        wearing = {"fingerprints": {"pairs": pairs[~np.isnan(pairs[:, 0])].ravel()}}
        if math.isfinite(last_t := repeats["last_t"]):
            wearing["coverage"] = {"spans": [[last_t, last_t + sequencer["last_duration_s"]]]}
        track.core["dispatcher"] = track.core.pop("timeline")
        track.core["intake"] = version, encode(intake)
        track.core["timeline"] = 1, encode({"sequencer": sequencer})
        track.core |= _one_wearing(wearing)
    if saved.motion is not None:
        core = {"motion": saved.motion, "timeline": (1, encode({})), **_one_wearing({})}
        motion = decode(saved.motion[1])
        core["intake"] = 1, encode({"end_s": motion["end_t"] - motion["start_t"]})
        core["reporter"] = 1, encode({"time_map": {"origin_t": motion["start_t"]}, "events": []})
        core["totals"] = 2, encode({})
        saved.acc, saved.motion = Snapshot(stream=saved.stream, kind="acc", core=core), None
    return saved


def _one_wearing(wearing: dict[str, Any]) -> dict[str, Stored]:
    wearings = {"all": [wearing], "of_timelines": [0]}
    return {"wearings": (1, encode(wearings)), "router": (1, encode({}))}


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
