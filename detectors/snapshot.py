"""Saving and restoring state, as MessagePack in a Zstandard frame. Nothing is pickled."""

import io
import struct
import zlib
from collections import deque
from functools import cache
from typing import Any, ClassVar

import cramjam
import msgspec
import numpy as np

from heartwire.detectors.errors import SnapshotError

FORMAT_VERSION = 1
_MAGIC = b"HWS"
_HEAD = struct.Struct("<3sBII")  # Magic, version, the expanded length, CRC-32 of the frame.
_MAX_EXPANDED_BYTES = 16 << 20


class Stateful:
    """A part of a monitor. ``STATE`` names the attributes that input changes.

    They may hold numbers, text, None, lists and deques of those, arrays, or other parts. An
    attribute that a snapshot lacks keeps its initial value, so a release can add one freely.
    """

    STATE: ClassVar[tuple[str, ...]] = ()

    def save(self) -> dict[str, Any]:
        """Return the state as plain values."""
        return {name: _to_plain(getattr(self, name)) for name in self.STATE}

    def load(self, saved: dict[str, Any]) -> None:
        """Take on the state that `save` returned. Call it on a new instance."""
        for name in self.STATE:
            if name in saved:
                setattr(self, name, _from_plain(saved[name], like=getattr(self, name)))


def pack(saved: dict[str, Any]) -> bytes:
    """Frame a saved state with the format's name and version."""
    body = msgspec.msgpack.encode(saved, enc_hook=_from_numpy)
    frame = bytes(cramjam.zstd.compress(body, level=1))
    return _HEAD.pack(_MAGIC, FORMAT_VERSION, len(body), zlib.crc32(frame)) + frame


def unpack(data: bytes) -> dict[str, Any]:
    """Undo `pack`. The checksum catches damage before a kernel can index with it."""
    if len(data) <= len(_MAGIC) or not data.startswith(_MAGIC):
        raise SnapshotError("this is not a Heartwire snapshot")
    version = data[len(_MAGIC)]
    if version != FORMAT_VERSION:
        raise SnapshotError(
            f"the snapshot has format version {version}; this release reads {FORMAT_VERSION}"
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
        return msgspec.msgpack.decode(body, type=dict[str, Any])
    except (cramjam.DecompressionError, msgspec.DecodeError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from error


def _from_numpy(value: Any) -> Any:
    """Callers often hold a name or a limit as a numpy scalar."""
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a snapshot cannot hold a {type(value).__name__}")


def _to_plain(value: Any) -> Any:
    if isinstance(value, Stateful):
        return value.save()
    if isinstance(value, np.ndarray):
        return _npy_header(value.dtype, value.shape) + value.tobytes()
    return list(value) if isinstance(value, deque) else value


def _from_plain(saved: Any, like: Any) -> Any:
    if isinstance(like, Stateful):
        like.load(saved)
        return like
    if isinstance(like, np.ndarray):
        if saved.startswith(header := _npy_header(like.dtype, like.shape)):
            return np.frombuffer(saved, like.dtype, offset=len(header)).reshape(like.shape).copy()
        array = np.load(io.BytesIO(saved), allow_pickle=False)  # Another numpy may have written it.
        if array.dtype != like.dtype or array.shape != like.shape:
            raise SnapshotError("the snapshot holds an array of an unexpected layout")
        return array.astype(like.dtype)  # numba dispatches fastest on the very same dtype object.
    return deque(saved, like.maxlen) if isinstance(like, deque) else saved


@cache
def _npy_header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    """Arrays are stored in the ``.npy`` format, whose header is slow both to write and to read."""
    file, example = io.BytesIO(), np.zeros(shape, dtype)
    np.save(file, example, allow_pickle=False)
    return file.getvalue()[: file.tell() - example.nbytes]
