"""What a subscriber may ask for: the query of /v1/subscribe."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, get_args
from urllib.parse import parse_qs, urlencode

from detectors.errors import InputError
from detectors.events import AnyEvent
from stream.acknowledgement import Acknowledgement
from stream.envelope import check_stream_id

EVENT_TYPES = frozenset(
    str(kind.__struct_config__.tag) for kind in get_args(AnyEvent | Acknowledgement)
)
RELAYED_TYPES = frozenset({"ecg", "end"})
"""The publishers' own messages, which a subscriber gets only by naming them."""

CURSOR_HEADER = "Heartwire-Cursor"
"""In the handshake's response: where to resume if the connection breaks before any alert."""

_MAX_CURSOR_DIGITS = 18


@dataclass(frozen=True, kw_only=True)
class Query:
    """None means every stream, every type of event, and of the past only what is active."""

    streams: frozenset[str] | None = None
    types: frozenset[str] | None = None
    after: int | None = None

    @classmethod
    def parse(cls, query_string: str) -> Self:
        """Read a query. A typing mistake raises InputError, so that it cannot hide an alert."""
        fields = {name: ",".join(values) for name, values in parse_qs(query_string).items()}
        if unknown := fields.keys() - {"streams", "types", "after"}:
            raise InputError(f"unknown parameter {min(unknown)!r}: use streams, types or after")
        streams, types = _split(fields.get("streams")), _split(fields.get("types"))
        for stream in streams or ():
            check_stream_id(stream)
        known_types = EVENT_TYPES | RELAYED_TYPES
        if unknown := set(types or ()) - known_types:
            raise InputError(f"unknown type {min(unknown)!r}: use {_join(known_types)}")
        after = fields.get("after")
        if after is not None and not (after.isdecimal() and len(after) <= _MAX_CURSOR_DIGITS):
            raise InputError(f"after must be an alert's cursor or 0, not {after!r}")
        return cls(streams=streams, types=types, after=None if after is None else int(after))

    def to_query_string(self) -> str:
        fields = {
            "streams": None if self.streams is None else _join(self.streams),
            "types": None if self.types is None else _join(self.types),
            "after": self.after,
        }
        return urlencode({name: value for name, value in fields.items() if value is not None})

    def matches(self, stream: str, type_name: str) -> bool:
        if self.streams is not None and stream not in self.streams:
            return False
        return type_name in (EVENT_TYPES if self.types is None else self.types)


def _split(names: str | None) -> frozenset[str] | None:
    return None if names is None else frozenset(names.split(","))


def _join(names: Iterable[str]) -> str:
    return ",".join(sorted(names))
