"""What every message and request has in common, and reading one from untrusted bytes."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, Generic, TypeVar

import msgspec

from heartwire.detectors.errors import InputError

VERSION = 1
MAX_STREAM_ID_LENGTH = 128
MAX_BYTES = 1 << 20
MAX_NESTING = 16

# OverflowError comes from MessagePack timestamps beyond the calendar.
UNREADABLE = (msgspec.DecodeError, ValueError, OverflowError, RecursionError)


class Envelope(msgspec.Struct, kw_only=True, frozen=True, tag_field="type", gc=False):
    v: int = VERSION
    stream: str

    def __post_init__(self) -> None:
        if self.v != VERSION or not is_stream_id(self.stream):
            check_version(self.v)
            check_stream_id(self.stream)

    @property
    def type(self) -> str:
        """The message's name on the wire, such as ``"ecg"``."""
        return str(self.__struct_config__.tag)


_E = TypeVar("_E", bound=msgspec.Struct)


class Reader(Generic[_E]):
    """Reads a union of envelopes, from JSON or MessagePack."""

    def __init__(self, union: Any) -> None:
        self._json = msgspec.json.Decoder(union)
        self._msgpack = msgspec.msgpack.Decoder(union)

    def read(self, data: bytes) -> _E:
        """Raise an InputError that names the field, unless ``data`` is well formed."""
        if len(data) > MAX_BYTES:
            raise InputError(f"a message is at most {MAX_BYTES} bytes, not {len(data)}")
        is_msgpack = _is_msgpack(data)
        try:
            message: _E = (self._msgpack if is_msgpack else self._json).decode(data)
            # What we encoded ourselves has no unknown fields to look into.
            if is_msgpack and _encode(message) == data:
                return message
            too_deep = _nests_too_deeply(data, message)
        except RecursionError:
            too_deep = True
        except UNREADABLE as error:
            # Another version may have other fields, and then the version is the cause to name.
            check_version(read_header(data).v)
            raise InputError(f"malformed message: {error}") from None
        if too_deep:
            raise InputError(f"a message nests at most {MAX_NESTING} levels deep")
        if not is_msgpack and bytes in map(type, getattr(message, "all_series", ())):
            raise InputError("malformed message: in JSON, samples must be an array")
        return message


class Header(msgspec.Struct):
    """What can still be told of a message that is otherwise unreadable."""

    v: int = VERSION
    stream: str | None = None
    ref: int | None = None

    def __post_init__(self) -> None:
        if self.stream is not None and not is_stream_id(self.stream):
            self.stream = None


def read_header(data: bytes) -> Header:
    try:
        if _is_msgpack(data):
            return msgspec.msgpack.decode(data, type=Header)
        return msgspec.json.decode(data, type=Header)
    except UNREADABLE:
        return Header()


def check_stream_id(stream: str) -> None:
    """Raise InputError unless ``stream`` can name a stream."""
    if not is_stream_id(stream):
        raise InputError(
            f"a stream id is 1 to {MAX_STREAM_ID_LENGTH} printable characters with no comma and "
            f"no space at either end, not {stream[: MAX_STREAM_ID_LENGTH + 1]!r}"
        )


def is_stream_id(stream: str) -> bool:
    # Commas separate the ids in a subscription's filter.
    return (
        0 < len(stream) <= MAX_STREAM_ID_LENGTH
        and stream.isprintable()
        and "," not in stream
        and stream == stream.strip()
    )


def matches_any(stream: str, patterns: Iterable[str]) -> bool:
    """In a pattern only the star is special: ids may hold brackets and question marks."""
    return any(
        each == "*" or fnmatchcase(stream, each.replace("[", "[[]").replace("?", "[?]"))
        for each in patterns
    )


def check_version(version: int) -> None:
    if version != VERSION:
        raise InputError(f"message version {version} is not supported, only version {VERSION}")


def _is_msgpack(data: bytes) -> bool:
    # A MessagePack map starts with a byte above ASCII, which JSON never does.
    return data[:1] >= b"\x80"


_encode = msgspec.msgpack.Encoder().encode
_json_fields = msgspec.json.Decoder(dict[str, msgspec.Raw])
_msgpack_fields = msgspec.msgpack.Decoder(dict[str, msgspec.Raw])


def _nests_too_deeply(data: bytes, message: msgspec.Struct) -> bool:
    # Known fields have fixed shapes, so only the others need a look.
    is_msgpack = _is_msgpack(data)
    fields = (_msgpack_fields if is_msgpack else _json_fields).decode(data)
    if not (unknown := fields.keys() - message.__struct_fields__ - {"type"}):
        return False
    decode = msgspec.msgpack.decode if is_msgpack else msgspec.json.decode
    level: list[Any] = [decode(fields[name]) for name in unknown]
    for _ in range(MAX_NESTING - 1):
        containers = [each for each in level if isinstance(each, list | dict)]
        level = [x for each in containers for x in (each.values() if type(each) is dict else each)]
    return any(isinstance(each, list | dict) for each in level)
