"""Collects a monitor's events and stamps them."""

from collections.abc import Callable, Collection

from heartwire.detectors.alerts.desk import AlertDesk
from heartwire.detectors.events import (
    Beat,
    Event,
    Features,
    Finding,
    Quality,
    QualityState,
    Rhythm,
    RhythmLabel,
    Strip,
    event_id,
)
from heartwire.detectors.intake.time_map import TimeMap
from heartwire.detectors.snapshot import Stateful


class Reporter(Stateful):
    """Stages count in seconds since the stream began; this turns those into the sender's time.

    Attributes:
        time_map: The sender's time for each moment. The intake's clock steers it.
        now_s: The signal time being processed, which becomes each event's ``at``.
        desk: Decides which alerts are sent. It is saved with the stages.
        strip: Gives the signal that led up to now. The intake provides it.
    """

    STATE = ("time_map", "now_s")

    def __init__(self, stream: str, alerts_off: Collection[str] = ()) -> None:
        self.stream = stream
        self.time_map = TimeMap()
        self.now_s = 0.0
        self.desk = AlertDesk(alerts_off)
        self.strip: Callable[[], Strip | None] = lambda: None
        self.events: list[Event] = []

    def take(self) -> list[Event]:
        """Return the events since the last call."""
        events, self.events = self.events, []
        return events

    def stamp(self, time_s: float) -> float:
        """Return the sender's time, to a tenth of a millisecond."""
        return round(self.time_map.to_t(time_s) * 1e4) / 1e4

    def beat(self, time_s: float, rr_s: float | None) -> None:
        t = self.stamp(time_s)
        self.events.append(
            Beat(
                stream=self.stream,
                id=event_id(self.stream, "beat", t),
                t=t,
                at=t if time_s == self.now_s else self.stamp(self.now_s),
                rr_ms=None if rr_s is None else round(rr_s * 1e4) / 10,
            )
        )

    def features(self, name: str, window_s: float, values: dict[str, float | None]) -> None:
        t = self.stamp(self.now_s)
        self.events.append(
            Features(
                stream=self.stream,
                id=event_id(self.stream, name, t),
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
        values: dict[str, float | None] | None = None,
    ) -> None:
        t = self.stamp(self.now_s)
        self.events.append(
            Finding(
                stream=self.stream,
                id=event_id(self.stream, kind, t),
                t=t,
                at=t,
                kind=kind,
                label=label,
                confidence=None if confidence is None else round(confidence, 3),
                reason=reason,
                values=values or {},
            )
        )

    def rhythm(self, start_s: float, end_s: float, label: RhythmLabel, confidence: float) -> None:
        t = self.stamp(end_s)
        self.events.append(
            Rhythm(
                stream=self.stream,
                id=event_id(self.stream, "rhythm", t),
                t=t,
                at=self.stamp(self.now_s),
                label=label,
                confidence=round(confidence * 1000) / 1000,
                window_s=round((end_s - start_s) * 10) / 10,
            )
        )

    def quality(self, time_s: float, state: QualityState, reason: str) -> None:
        t = self.stamp(time_s)
        self.events.append(
            Quality(
                stream=self.stream,
                id=event_id(self.stream, state, t),
                t=t,
                at=self.stamp(self.now_s),
                state=state,
                reason=reason,
            )
        )
