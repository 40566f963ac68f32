"""How a stream's own limits are set, and how they lapse. Each change is told by an event."""

import contextlib
import logging
import time
from collections.abc import Collection, Mapping
from typing import Any

import msgspec

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Event
from heartwire.detectors.profiles import PROFILES
from heartwire.detectors.settings import Settings
from heartwire.stream.events import LimitsChange
from heartwire.stream.own_limits import SETTABLE, OwnLimits, StreamLimits, Value, read_changes
from heartwire.stream.worker.signature import Signature
from heartwire.stream.worker.tracked import TrackedStream

logger = logging.getLogger(__name__)


def settings_with(own: Mapping[str, Value], operators: Settings) -> Settings:
    """Lay ``own`` over the operator's settings for the stream, or raise InputError.

    An own profile chooses all of its settings, even those that the operator gave. Otherwise a
    settings file that spells out the defaults would leave it with no effect.
    """
    if not own:
        return operators
    values: dict[str, Any] = read_changes(own)
    if "alerts_off" in values:
        values["alerts_off"] = tuple(values["alerts_off"])
    if profile := PROFILES.get(values.get("profile", "")):
        values = profile._asdict() | values
    return operators.replace(**values)


def describe_limits(stream: TrackedStream) -> StreamLimits:
    assert stream.monitor is not None
    own, effective = stream.own_limits, _values(stream.monitor.settings, SETTABLE)
    return StreamLimits(own=own.values, effective=effective, by=own.by, t=own.t)


def change_limits(
    stream: TrackedStream, asked: Mapping[str, Any], signature: Signature, operators: Settings
) -> list[Event]:
    """Make all of the changes, or raise and make none. If they are no news, there is no event."""
    assert stream.monitor is not None
    changes = read_changes(asked)
    merged = {**stream.own_limits.values, **changes}
    own = {name: value for name, value in merged.items() if value is not None}
    if own == stream.own_limits.values:
        return []
    event = LimitsChange(
        stream=stream.name,
        id=signature.id,
        t=signature.t,
        at=signature.t,
        by=signature.by,
        changes=changes,
        previous=_values(stream.monitor.settings, changes),
        own=own,
    )
    stream.monitor, events = stream.monitor.with_settings(settings_with(own, operators))
    stream.own_limits = OwnLimits(values=own, by=event.by, t=event.t, change_id=event.id)
    stream.follow_alerts(events)
    return [event, *events, *stream.clear_unwanted_no_data()]


def drop_unfit_limits(stream: TrackedStream, operators: Settings) -> list[Event]:
    """Let those stored limits lapse that the operator's settings no longer allow."""
    own = stream.own_limits.values
    try:
        settings_with(own, operators)
    except InputError as error:
        reason = f"the operator's settings no longer allow them: {error}"
    else:
        return []
    kept: dict[str, Value] = {}
    for name in (*own, *own):  # Twice, as one rate limit may fit only beside the other.
        with contextlib.suppress(InputError):
            settings_with(kept | {name: own[name]}, operators)
            kept[name] = own[name]
    event = _lapse(stream, [name for name in own if name not in kept], reason, time.time())
    logger.warning("%s loses its own %s, as %s", stream.name, ", ".join(event.changes), reason)
    stream.own_limits = msgspec.structs.replace(stream.own_limits, values=event.own)
    return [event]


def drop_all_limits(stream: TrackedStream, reason: str, t: float) -> list[Event]:
    """Leave nothing to the next wearer of the stream's id."""
    own = stream.own_limits.values
    events: list[Event] = [_lapse(stream, own, reason, t)] if own else []
    stream.own_limits = OwnLimits()
    return events


def _lapse(stream: TrackedStream, names: Collection[str], reason: str, t: float) -> LimitsChange:
    own = stream.own_limits.values
    kept = {name: value for name, value in own.items() if name not in names}
    return LimitsChange(
        stream=stream.name,
        # Not from the time, which may be the worker's own. Each lapse leaves fewer.
        id=f"{stream.own_limits.change_id}/lapsed/{len(kept)}",
        t=round(t, 3),
        at=round(t, 3),
        by=None,
        changes=dict.fromkeys(names),
        previous={name: own[name] for name in names},
        own=kept,
        reason=reason,
    )


def _values(settings: Settings, names: Collection[str]) -> dict[str, Value]:
    values = {name: getattr(settings, name) for name in names}
    return {name: list(x) if isinstance(x, tuple) else x for name, x in values.items()}
