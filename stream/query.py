"""What a subscriber may ask for: the query of /v1/subscribe."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, get_args
from urllib.parse import parse_qs, urlencode

from heartwire.detectors.errors import InputError
from heartwire.stream.envelope import check_stream_id
from heartwire.stream.events import ServedEvent

SAMPLE_TYPES = frozenset({"ecg", "ppg", "acc"})
KNOWN_TYPES = SAMPLE_TYPES | {str(each.__struct_config__.tag) for each in get_args(ServedEvent)}
_DEFAULT_TYPES = KNOWN_TYPES - SAMPLE_TYPES - {"end", "limits", "erasure"}

CURSOR_HEADER = "Heartwire-Cursor"
"""In the handshake's response: where to resume if the connection breaks before any alert."""

_MAX_DIGITS = 18


@dataclass(frozen=True, kw_only=True)
class Query:
    """None means every stream, the default types, and of the past only what is active."""

    streams: frozenset[str] | None = None
    types: frozenset[str] | None = None
    after: int | None = None
    recent_s: int | None = None
    heartbeat: bool = False

    @classmethod
    def parse(cls, query_string: str) -> Self:
        """Read a query. A typing mistake raises InputError, so that it cannot hide an alert."""
        fields = {name: ",".join(values) for name, values in parse_qs(query_string).items()}
        if unknown := fields.keys() - {"streams", "types", "after", "recent", "heartbeat"}:
            raise InputError(
                f"unknown parameter {min(unknown)!r}: "
                "use streams, types, after, recent or heartbeat"
            )
        streams, types = _split(fields.get("streams")), _split(fields.get("types"))
        for stream in streams or ():
            check_stream_id(stream)
        if unknown := set(types or ()) - KNOWN_TYPES:
            raise InputError(f"unknown type {min(unknown)!r}: use {_join(KNOWN_TYPES)}")
        after = _whole_number(fields.get("after"), "after must be an alert's cursor or 0")
        recent_s = _whole_number(fields.get("recent"), "recent must be whole seconds")
        if recent_s and streams is None:
            raise InputError("recent must be 0 unless the streams are named")
        if fields.get("heartbeat", "0") not in ("0", "1"):
            raise InputError("heartbeat must be 0 or 1")
        heartbeat = fields.get("heartbeat") == "1"
        return cls(
            streams=streams, types=types, after=after, recent_s=recent_s, heartbeat=heartbeat
        )

    def to_query_string(self) -> str:
        fields = {
            "streams": None if self.streams is None else _join(self.streams),
            "types": None if self.types is None else _join(self.types),
            "after": self.after,
            "recent": self.recent_s,
            "heartbeat": 1 if self.heartbeat else None,
        }
        return urlencode({name: value for name, value in fields.items() if value is not None})

    def matches(self, stream: str, type_name: str) -> bool:
        if self.streams is not None and stream not in self.streams:
            return False
        return type_name in (_DEFAULT_TYPES if self.types is None else self.types)


def _whole_number(text: str | None, rule: str) -> int | None:
    if text is not None and not (text.isdecimal() and len(text) <= _MAX_DIGITS):
        raise InputError(f"{rule}, not {text!r}")
    return None if text is None else int(text)


def _split(names: str | None) -> frozenset[str] | None:
    return None if names is None else frozenset(names.split(","))


def _join(names: Iterable[str]) -> str:
    return ",".join(sorted(names))
