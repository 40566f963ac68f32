"""Collects a monitor's events and stamps them."""

import logging
import math
import traceback
from collections.abc import Mapping
from typing import Any

import msgspec

from heartwire.detectors.errors import HeartwireError
from heartwire.detectors.events import (
    AnyEvent,
    Beat,
    Event,
    Features,
    Finding,
    Quality,
    QualityState,
    Rhythm,
    RhythmLabel,
    Signals,
    event_id,
)
from heartwire.detectors.intake.time_map import TimeMap
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.state import Stateful

_log = logging.getLogger(__name__)
_LONGEST_TEXT = 1000


class Reporter(Stateful):
    """Stages count in seconds since the stream began; this turns those into the sender's time.

    Attributes:
        time_map: The sender's time for each moment. The intake's clock steers it.
        now_s: The signal time being processed, which becomes each event's ``at``.
        signals: What the events now rest on.
    """

    stored = ("time_map", "now_s")

    def __init__(self, stream: str, id_prefix: str = "") -> None:
        self.stream, self._id_prefix = stream, id_prefix
        self._beat_name = id_prefix + "beat"
        self.signals: Signals = msgspec.UNSET
        self.time_map = TimeMap()
        self.now_s = 0.0
        self.events: list[Event] = []

    def save(self) -> dict[str, Any]:
        # What a restore had to say waits for the next input, and may be stored again before that.
        return super().save() | {"events": self.events}

    def load(self, state: dict[str, Any]) -> None:
        self.events = list(msgspec.convert(state.pop("events"), list[AnyEvent]))
        super().load(state)

    def take(self) -> list[Event]:
        """Return the events since the last call."""
        events, self.events = self.events, []
        return events

    def stamp(self, time_s: float) -> float:
        """Return the sender's time, to a tenth of a millisecond."""
        return round(self.time_map.to_t(time_s) * 1e4) / 1e4

    def identify(self, name: str, t: float) -> str:
        return event_id(self.stream, self._id_prefix + name, t)

    def beat(self, time_s: float, rr_s: float | None) -> None:
        t = self.stamp(time_s)
        self.events.append(
            Beat(
                stream=self.stream,
                signals=self.signals,
                id=event_id(self.stream, self._beat_name, t),
                t=t,
                at=t if time_s == self.now_s else self.stamp(self.now_s),
                rr_ms=None if rr_s is None else round(rr_s * 1e4) / 10,
            )
        )

    def features(self, name: str, window_s: float, values: Mapping[str, float | None]) -> None:
        self.plain_features(name, float(window_s), plain_values(values))

    def plain_features(self, name: str, window_s: float, values: dict[str, float | None]) -> None:
        """Send ``values`` unchecked. Each must be None, or a finite number of Python's own."""
        t = self.stamp(self.now_s)
        self.events.append(
            Features(
                stream=self.stream,
                signals=self.signals,
                id=event_id(self.stream, self._id_prefix + name, t),
                t=t,
                at=t,
                window_s=window_s,
                values=values,
            )
        )

    def finding(
        self,
        kind: str,
        label: str,
        confidence: float | None,
        reason: str,
        values: Mapping[str, float | None],
        name: str = "",
        progress_share: float = 1.0,
    ) -> None:
        t = self.stamp(self.now_s)
        self.events.append(
            Finding(
                stream=self.stream,
                signals=self.signals,
                id=self.identify(name or kind, t),
                t=t,
                at=t,
                kind=kind,
                label=plain_text(label),
                confidence=None if confidence is None else round(float(confidence), 3),
                reason=plain_text(reason),
                values=plain_values(values),
                progress_share=math.floor(1000 * min(progress_share, 1.0)) / 1000,
            )
        )

    def fault(self, part: str, label: str, reason: str, error: BaseException | None = None) -> None:
        """Say that a stage, a detector or a learner was ``switched_off`` or ``restarted``."""
        frames = "".join(traceback.format_tb(error.__traceback__ if error else None))
        reason += f" ({explain(error)})" if error else ""
        _log.error("%s", f"{self.stream}: {reason}\n{frames}".strip())
        self.finding(STAGE_FAULT.name, label, None, reason, {}, f"stage.{part}.{label}")

    def rhythm(self, start_s: float, end_s: float, label: RhythmLabel, confidence: float) -> None:
        t = self.stamp(end_s)
        self.events.append(
            Rhythm(
                stream=self.stream,
                signals=self.signals,
                id=self.identify("rhythm", t),
                t=t,
                at=self.stamp(self.now_s),
                label=label,
                confidence=round(confidence * 1000) / 1000,
                window_s=round((end_s - start_s) * 10) / 10,
            )
        )

    def quality(
        self,
        time_s: float,
        state: QualityState,
        reason: str,
        leads: dict[str, QualityState] | msgspec.UnsetType = msgspec.UNSET,
        name: str = "",
    ) -> None:
        t = self.stamp(time_s)
        self.events.append(
            Quality(
                stream=self.stream,
                signals=self.signals,
                id=self.identify(name or state, t),
                t=t,
                at=self.stamp(self.now_s),
                state=state,
                reason=reason,
                leads=leads,
            )
        )


def explain(error: BaseException) -> str:
    """Name an error. The text of one that is not ours is left out, as it can hold samples."""
    return str(error) if isinstance(error, HeartwireError) else type(error).__name__


# Events are encoded far from the stage that made them, where a fault would stop every stream.
def plain_values(values: Mapping[str, float | None]) -> dict[str, float | None]:
    return {
        str(name): x if x is None or type(x) is int else float(x) if math.isfinite(x) else None
        for name, x in values.items()
    }


def plain_text(text: str) -> str:
    return str(text)[:_LONGEST_TEXT].encode(errors="replace").decode()
