"""The life cycle of an alert."""

from detectors.events import Alert, AlertState, Priority, Strip, event_id
from detectors.reporter import Reporter
from detectors.snapshot import Stateful

Values = dict[str, float]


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

    def start(self, onset_s: float, reason: str, values: Values | None = None) -> None:
        """Raise the alert, unless it is active."""
        if self._open_id is None:
            reporter = self._reporter
            self._open_id = event_id(reporter.stream, self._kind, reporter.stamp(onset_s))
            self._send(self._open_id, "raised", onset_s, reason, values, reporter.strip())

    def update(self, time_s: float, reason: str, values: Values | None = None) -> None:
        """Tell how the episode stands at ``time_s``, if it is active."""
        if self._open_id is not None:
            self._send(self._open_id, "updated", time_s, reason, values)

    def finish(self, end_s: float, reason: str, values: Values | None = None) -> None:
        """Clear the alert, if it is active."""
        if self._open_id is not None:
            self._send(self._open_id, "cleared", end_s, reason, values)
            self._open_id = None

    def _send(
        self,
        episode: str,
        state: AlertState,
        time_s: float,
        reason: str,
        values: Values | None,
        strip: Strip | None = None,
    ) -> None:
        reporter = self._reporter
        t = reporter.stamp(time_s)
        reporter.events.append(
            Alert(
                stream=reporter.stream,
                id=event_id(episode, state, t) if state == "updated" else f"{episode}/{state}",
                t=t,
                at=reporter.stamp(reporter.now_s),
                kind=self._kind,
                state=state,
                priority=self._priority,
                episode=episode,
                reason=reason,
                strip=strip,
                values=values or {},
            )
        )
