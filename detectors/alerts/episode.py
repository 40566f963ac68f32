"""The life cycle of an alert: raised, updated, cleared."""

from typing import Any

from heartwire.detectors.alerts.kinds import ALERT_KINDS
from heartwire.detectors.events import Alert, AlertState, Strip, event_id
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.snapshot import Stateful

Values = dict[str, float]


class Episodes(Stateful):
    """The episodes of one kind, one at a time.

    A rule says when one starts and ends. The reporter's `AlertDesk` says when it is shown.

    Attributes:
        active: Whether an episode is going on, shown or not.
    """

    STATE = ("_onset_s", "_reason", "_values", "_open_id")

    def __init__(self, reporter: Reporter, kind: str) -> None:
        self.kind = kind
        self._reporter = reporter
        self.active = False
        self._onset_s: float | None = None
        self._reason = ""
        self._values: Values = {}
        self._open_id: str | None = None
        reporter.desk.register(self)

    def load(self, saved: dict[str, Any]) -> None:
        super().load(saved)
        self.active = self._onset_s is not None

    @property
    def shown(self) -> bool:
        return self._open_id is not None

    def start(self, onset_s: float, reason: str, values: Values | None = None) -> None:
        """Begin an episode, unless one is going on."""
        if not self.active:
            self.active = True
            self._onset_s, self._reason, self._values = onset_s, reason, values or {}
            self._reporter.desk.review(self._reporter.now_s)

    def update(self, time_s: float, reason: str, values: Values | None = None) -> None:
        """Tell how the episode stands at ``time_s``."""
        self._reason, self._values = reason, values or {}
        self._send("updated", time_s, reason)

    def finish(self, end_s: float, reason: str, values: Values | None = None) -> None:
        """End the episode, if one is going on."""
        self.active, self._onset_s = False, None
        if self.shown:
            self._values = values or {}
            self._send("cleared", end_s, reason)
            self._open_id = None
            self._reporter.desk.note_cleared(self.kind, self._reporter.now_s)

    def show(self) -> None:
        assert self._onset_s is not None
        reporter = self._reporter
        self._open_id = event_id(reporter.stream, self.kind, reporter.stamp(self._onset_s))
        strip = reporter.strip()
        if self.kind == "signal_lost" and strip and strip.samples and strip.fs:
            # What follows is only the last value, held, and would read as asystole.
            del strip.samples[max(round((reporter.stamp(self._onset_s) - strip.t) * strip.fs), 0) :]
        self._send("raised", self._onset_s, self._reason, strip)

    def withdraw(self, reason: str) -> None:
        """Clear the alert though the episode goes on. If shown again, it is a new one from now."""
        if self.shown:
            self._send("cleared", self._reporter.now_s, reason)
            self._open_id, self._onset_s = None, self._reporter.now_s

    def _send(
        self, state: AlertState, time_s: float, reason: str, strip: Strip | None = None
    ) -> None:
        reporter, episode = self._reporter, self._open_id
        if episode is None:
            return
        t = reporter.stamp(time_s)
        reporter.events.append(
            Alert(
                stream=reporter.stream,
                id=event_id(episode, state, t) if state == "updated" else f"{episode}/{state}",
                t=t,
                at=reporter.stamp(reporter.now_s),
                kind=self.kind,
                state=state,
                priority=ALERT_KINDS[self.kind].priority,
                episode=episode,
                reason=reason,
                strip=strip,
                values=self._values,
            )
        )
