"""What a subscriber may ask for: the query of /v1/subscribe."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, get_args
from urllib.parse import parse_qs, urlencode

from heartwire.detectors.errors import InputError
from heartwire.stream.envelope import check_stream_id
from heartwire.stream.events import ServedEvent

SAMPLE_TYPES = frozenset({"ecg", "ppg", "acc"})
TIMED_TYPES = frozenset({"beat", "label", "features", "rhythm"})
"""The events that come all the time, and not on a change."""
KNOWN_TYPES = SAMPLE_TYPES | {str(each.__struct_config__.tag) for each in get_args(ServedEvent)}
_DEFAULT_TYPES = KNOWN_TYPES - SAMPLE_TYPES - {"end", "limits", "erasure"}

CURSOR_HEADER = "Heartwire-Cursor"
"""In the handshake's response: where to resume if the connection breaks before any alert."""

_MAX_DIGITS = 18
_PARAMETERS = ("streams", "types", "after", "recent", "heartbeat", "presence")


@dataclass(frozen=True, kw_only=True)
class Query:
    """None means every stream, the default types, and of the past only what is active."""

    streams: frozenset[str] | None = None
    types: frozenset[str] | None = None
    after: int | None = None
    recent_s: int | None = None
    heartbeat: bool = False
    presence: bool = False

    @classmethod
    def parse(cls, query_string: str) -> Self:
        """Read a query. A typing mistake raises InputError, so that it cannot hide an alert."""
        fields = {name: ",".join(values) for name, values in parse_qs(query_string).items()}
        if unknown := fields.keys() - _PARAMETERS:
            raise InputError(
                f"unknown parameter {min(unknown)!r}: "
                f"use {', '.join(_PARAMETERS[:-1])} or {_PARAMETERS[-1]}"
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
        switches = {name: _switch(fields, name) for name in ("heartbeat", "presence")}
        return cls(streams=streams, types=types, after=after, recent_s=recent_s, **switches)

    def to_query_string(self) -> str:
        fields = {
            "streams": None if self.streams is None else _join(self.streams),
            "types": None if self.types is None else _join(self.types),
            "after": self.after,
            "recent": self.recent_s,
            "heartbeat": 1 if self.heartbeat else None,
            "presence": 1 if self.presence else None,
        }
        return urlencode({name: value for name, value in fields.items() if value is not None})

    def matches(self, stream: str, type_name: str) -> bool:
        if self.streams is not None and stream not in self.streams:
            return False
        return self.presence if type_name == "presence" else type_name in self.wanted_types

    @property
    def wanted_types(self) -> frozenset[str]:
        return _DEFAULT_TYPES if self.types is None else self.types


def _switch(fields: dict[str, str], name: str) -> bool:
    if fields.get(name, "0") not in ("0", "1"):
        raise InputError(f"{name} must be 0 or 1")
    return fields.get(name) == "1"


def _whole_number(text: str | None, rule: str) -> int | None:
    if text is not None and not (text.isdecimal() and len(text) <= _MAX_DIGITS):
        raise InputError(f"{rule}, not {text!r}")
    return None if text is None else int(text)


def _split(names: str | None) -> frozenset[str] | None:
    return None if names is None else frozenset(names.split(","))


def _join(names: Iterable[str]) -> str:
    return ",".join(sorted(names))
