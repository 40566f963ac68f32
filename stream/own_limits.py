"""The limits that reviewers set for one stream, above the operator's settings."""

from collections.abc import Mapping
from typing import Any

import msgspec

from heartwire.detectors.errors import InputError

Value = str | int | float | list[str]

SETTABLE: dict[str, Any] = {
    "profile": str,
    "alerts_off": list[str],
    "tachycardia_bpm": float,
    "tachycardia_s": float,
    "resting_margin_bpm": float,
    "exercise_margin_bpm": float,
    "bradycardia_bpm": float,
    "bradycardia_s": float,
    "pause_s": float,
    "asystole_s": float,
    "vt_beats": int,
    "vt_bpm": float,
    "svt_bpm": float,
    "pvcs_per_minute": int,
    "signal_lost_s": float,
    "poor_signal_s": float,
    "st_protocol": str,
}
"""Each name with its type. It is spelt out, so that a new setting is never settable by default."""


class OwnLimits(msgspec.Struct, kw_only=True, frozen=True):
    """What a worker keeps of them, with the name, time and event id of the last change."""

    values: dict[str, Value] = {}
    by: str | None = None
    t: float | None = None
    change_id: str = ""


class StreamLimits(msgspec.Struct, kw_only=True):
    """The limits of one stream.

    Attributes:
        own: What reviewers have set for it.
        effective: Every setting that they may set, with the value in force.
        by: The name of the token that last changed ``own``, if any.
        t: The wall time of that change, or None if there has been none.
    """

    own: dict[str, Value]
    effective: dict[str, Value]
    by: str | None
    t: float | None


def read_changes(changes: Mapping[str, Any]) -> dict[str, Value | None]:
    """Return ``changes`` in their proper types, or raise an InputError that names a bad one."""
    typed: dict[str, Value | None] = {}
    for name, value in changes.items():
        if name not in SETTABLE:
            raise InputError(f"{name[:64]!r} cannot be set for a stream; use {', '.join(SETTABLE)}")
        try:
            value = msgspec.convert(value, SETTABLE[name] | None)
            msgspec.msgpack.encode(value)  # JSON has whole numbers that the stream's log has not.
        except (msgspec.ValidationError, OverflowError) as error:
            raise InputError(f"{name} has a bad value: {error}") from None
        typed[name] = list(dict.fromkeys(value)) if isinstance(value, list) else value
    return typed
