"""What a part of a monitor stores: values under explicit names, with the part's own version."""

import io
import struct
from collections import deque
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import SnapshotError

Stored = tuple[int, bytes]
"""A version, and the state as MessagePack. Each part's can be unreadable without the others'."""

_ARRAY = 1  # The MessagePack extension that holds an array, in the ``.npy`` format.
_NPY_HEAD = struct.Struct("<8xH")
_ALIKE = ((int, float, np.number, np.bool_), (str,), (bytes,), (dict,), (list, tuple, set, deque))


class Stateful:
    """A part of a monitor that input changes.

    Attributes:
        stored: The attributes that a snapshot holds, beside those of the base classes: their names,
            or a mapping from the stored name to the attribute's. They may hold numbers, text, None,
            lists, deques and dicts of those, arrays, or other parts.
        version: Of the stored state, that of the inner parts included.
    """

    stored: ClassVar[tuple[str, ...] | Mapping[str, str]] = ()
    version: ClassVar[int] = 1
    _attributes: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls) -> None:
        own = cls.stored
        cls._attributes = {**cls._attributes, **(own if isinstance(own, Mapping) else _same(own))}

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Return the state of an older ``version`` as the next version would have stored it."""
        raise SnapshotError(f"it has no migration from version {version}")

    def save(self) -> dict[str, Any]:
        """Return the state by its stored names."""
        return {name: _to_plain(getattr(self, held)) for name, held in self._attributes.items()}

    def load(self, state: dict[str, Any]) -> None:
        """Take on what `save` returned. Call it on a new instance.

        A name, or a field of an array, that ``state`` lacks keeps its initial value. One that has
        no place to go raises `SnapshotError`, since it would be lost in silence.
        """
        for name, saved in state.items():
            if name not in self._attributes:
                raise SnapshotError(f"{type(self).__name__} does not store {name!r}")
            held = self._attributes[name]
            setattr(self, held, _from_plain(saved, getattr(self, held), name))


def store(part: Stateful) -> Stored:
    return part.version, encode(part.save())


def restore(part: Stateful, stored: Stored) -> None:
    """Undo `store`, on a new instance, through whatever migrations it takes."""
    version, data = stored
    if version > part.version:
        raise SnapshotError(f"it has version {version}, and this code reads up to {part.version}")
    state = decode(data)
    for older in range(version, part.version):
        state = part.migrate(state, older)
    part.load(state)


def read_array(npy: bytes | memoryview) -> NDArray[Any]:
    start = _NPY_HEAD.size + _NPY_HEAD.unpack_from(npy)[0]
    dtype, shape = _read_npy_header(bytes(npy[:start]))
    return np.frombuffer(npy, dtype, offset=start).reshape(shape).copy()


def _same(names: tuple[str, ...]) -> dict[str, str]:
    return {name: name for name in names}


def _to_plain(value: Any) -> Any:
    return value.save() if isinstance(value, Stateful) else value


def _from_plain(saved: Any, like: Any, name: str) -> Any:
    if isinstance(like, Stateful):
        like.load(saved)
        return like
    if saved is None or like is None:
        return saved
    if isinstance(like, np.ndarray):
        return _match_array(saved, like, name)
    if not any(isinstance(saved, kind) and isinstance(like, kind) for kind in _ALIKE):
        raise SnapshotError(f"{name} is a {type(like).__name__}, not a {type(saved).__name__}")
    if isinstance(like, deque):
        return deque(saved, like.maxlen)
    if isinstance(like, dict):  # Filled in place, so that a Counter stays one.
        like.clear()
        dict.update(like, saved)
        return like
    return type(like)(saved) if isinstance(like, tuple | set) else saved


def _match_array(saved: NDArray[Any], like: NDArray[Any], name: str) -> NDArray[Any]:
    """Copy field by field. Kernels check no bounds, so only an empty array may change its shape."""
    if not like.size:
        like = np.zeros(saved.shape, like.dtype)
    if saved.shape != like.shape:
        raise SnapshotError(f"{name} has the shape {like.shape}, not {saved.shape}")
    if saved.dtype == like.dtype or not (saved.dtype.names or like.dtype.names):
        np.copyto(like, saved, "same_kind")
        return like
    for field in saved.dtype.names or ("",):
        if field not in (like.dtype.names or ()):
            raise SnapshotError(f"{name} has no field {field!r}")
        _match_array(saved[field], like[field], f"{name}.{field}")
    return like


def _to_builtin(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return msgspec.msgpack.Ext(_ARRAY, _npy_header(value.dtype, value.shape) + value.tobytes())
    if isinstance(value, np.generic):  # Callers often hold a name or a limit as a numpy scalar.
        return value.item()
    if isinstance(value, deque):
        return list(value)
    hint = ": keep it in a RiverModel" if type(value).__module__.startswith("river.") else ""
    raise SnapshotError(f"a snapshot cannot hold a {type(value).__name__}{hint}")


# A ``.npy`` header is slow both to write and to read.
@lru_cache(1024)
def _npy_header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    file, example = io.BytesIO(), np.zeros(shape, dtype)
    np.save(file, example, allow_pickle=False)
    return file.getvalue()[: file.tell() - example.nbytes]


@lru_cache(1024)
def _read_npy_header(header: bytes) -> tuple[np.dtype[Any], tuple[int, ...]]:
    np.lib.format.read_magic(file := io.BytesIO(header))
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    return dtype, shape


encode = msgspec.msgpack.Encoder(enc_hook=_to_builtin).encode
decode = msgspec.msgpack.Decoder(dict[str, Any], ext_hook=lambda code, npy: read_array(npy)).decode
