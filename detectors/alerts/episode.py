"""The life cycle of an alert."""

from detectors.events import Alert, AlertState, Priority, Strip, event_id
from detectors.reporter import Reporter
from detectors.snapshot import Stateful


class Episodes(Stateful):
    """Raises and clears the episodes of one kind of alert, one at a time."""

    STATE = ("_open_id",)

    def __init__(self, reporter: Reporter, kind: str, priority: Priority) -> None:
        self._reporter = reporter
        self._kind = kind
        self._priority = priority
        self._open_id: str | None = None

    @property
    def active(self) -> bool:
        return self._open_id is not None

    def start(self, onset_s: float, reason: str) -> None:
        """Raise the alert, unless it is active."""
        if self._open_id is None:
            reporter = self._reporter
            self._open_id = event_id(reporter.stream, self._kind, reporter.stamp(onset_s))
            self._send(self._open_id, "raised", onset_s, reason, reporter.strip())

    def finish(self, end_s: float, reason: str) -> None:
        """Clear the alert, if it is active."""
        if self._open_id is not None:
            self._send(self._open_id, "cleared", end_s, reason, None)
            self._open_id = None

    def _send(
        self, episode: str, state: AlertState, time_s: float, reason: str, strip: Strip | None
    ) -> None:
        reporter = self._reporter
        reporter.events.append(
            Alert(
                stream=reporter.stream,
                id=f"{episode}/{state}",
                t=reporter.stamp(time_s),
                at=reporter.stamp(reporter.now_s),
                kind=self._kind,
                state=state,
                priority=self._priority,
                episode=episode,
                reason=reason,
                strip=strip,
            )
        )
