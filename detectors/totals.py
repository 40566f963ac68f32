"""Running totals, for the summary of a recording."""

import msgspec

from heartwire.detectors.events import Alert, Event, Finding, Summary, event_id
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.state import Stateful


class Totals(Stateful):
    """Counts beats, alerts and what the intake had to leave out."""

    stored = {
        "beats": "_beats",
        "intervals": "_intervals",
        "interval_total_s": "_interval_total_s",
        "alerts": "_alerts",
        "counts": "_counts",
    }

    def __init__(self) -> None:
        self._beats = 0
        self._intervals = 0
        self._interval_total_s = 0.0
        self._alerts: dict[str, int] = {}
        self._counts: dict[str, int] = {}

    def count(self, name: str, amount: int = 1) -> None:
        self._counts[name] = self._counts.get(name, 0) + amount

    def count_events(self, events: list[Event]) -> None:
        for event in events:
            if type(event) is Alert and event.state == "raised":
                self._alerts[event.kind] = self._alerts.get(event.kind, 0) + 1
            elif type(event) is Finding and event.kind == STAGE_FAULT.name:
                self.count("stage_faults")

    def take_alerts(self, other: "Totals") -> None:
        """Count those of a signal that led the stream before this one came."""
        for kind, count in other._alerts.items():
            self._alerts[kind] = self._alerts.get(kind, 0) + count

    def count_beat(self, rr_s: float | None) -> None:
        self._beats += 1
        if rr_s is not None:
            self._intervals += 1
            self._interval_total_s += rr_s

    def summary(self, reporter: Reporter, end_s: float) -> Summary:
        t = reporter.stamp(end_s)
        mean_bpm = 60 * self._intervals / self._interval_total_s if self._intervals else None
        return Summary(
            stream=reporter.stream,
            id=event_id(reporter.stream, "summary", t),
            t=t,
            at=t,
            signals=reporter.signals if reporter.signals == ("ppg",) else msgspec.UNSET,
            duration_s=round(reporter.time_map.elapsed_s(end_s), 3),
            beats=self._beats,
            hr_bpm=None if mean_bpm is None else round(mean_bpm, 1),
            alerts=dict(self._alerts),
            counts=dict(self._counts),
        )
