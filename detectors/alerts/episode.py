"""The life cycle of an alert: raised, updated, cleared."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from heartwire.detectors.events import Alert, AlertState, Strip, event_id
from heartwire.detectors.kinds import AlertKind
from heartwire.detectors.reporter import Reporter, plain_text, plain_values
from heartwire.detectors.state import Stateful

if TYPE_CHECKING:
    from heartwire.detectors.alerts.manager import AlertManager

Values = Mapping[str, float]

_NEXT_ID_S = 0.002  # Ids hold rounded milliseconds.


class Episodes(Stateful):
    """The episodes of one kind, one at a time.

    A stage says when one starts and ends. The `AlertManager` says when it is shown.

    Attributes:
        active: Whether an episode is going on, shown or not.
        shown: Whether it has been raised as an alert.
        signals: What it rests on, if that is not what the stream's other events do.
    """

    stored = {
        "onset_s": "_onset_s",
        "reason": "_reason",
        "values": "_values",
        "open_id": "_open_id",
        "signals": "signals",
    }

    def __init__(self, kind: AlertKind, reporter: Reporter, manager: "AlertManager") -> None:
        self.kind = kind
        self._reporter = reporter
        self._manager = manager
        self.active = self.shown = False
        self.signals: tuple[str, ...] = ()
        self._onset_s = 0.0
        self._reason = ""
        self._values: dict[str, float] = {}
        self._open_id: str | None = None

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self.active = True  # No other is stored.
        self.shown = self._open_id is not None

    def start(self, onset_s: float, reason: str, values: Values | None = None) -> None:
        """Begin an episode, unless one is going on."""
        if not self.active:
            self._reporter.stamp(onset_s)  # A bad time fails here, in its stage, and not later.
            self._describe(reason, values)
            self.active, self._onset_s = True, float(onset_s)
            self._manager.review(self._reporter.now_s)

    def update(self, time_s: float, reason: str, values: Values | None = None) -> None:
        """Tell how the episode stands at ``time_s``."""
        self._describe(reason, values)
        self._send("updated", time_s, self._reason)

    def finish(self, end_s: float, reason: str, values: Values | None = None) -> None:
        """End the episode, if one is going on."""
        if self.shown:
            self._describe(reason, values)
            self._send("cleared", end_s, self._reason)
            self.shown, self._open_id = False, None
            self._manager.note_cleared(self.kind, self._reporter.now_s)
        self.active, self.signals = False, ()

    def show(self) -> None:
        onset_t = self._reporter.stamp(self._onset_s)
        self.shown, self._open_id = True, self._reporter.identify(self.kind.name, onset_t)
        strip = self._manager.strip()
        if self.kind.name == "signal_lost" and strip.samples and strip.fs:
            # What follows is only the last value, held, and would read as asystole.
            for samples in (strip.samples, *(strip.other_leads or {}).values()):
                del samples[max(round((onset_t - strip.t) * strip.fs), 0) :]
        self._send("raised", self._onset_s, self._reason, strip)

    def withdraw(self, reason: str) -> None:
        """Clear the alert though the episode goes on. If shown again, it is a new one from now."""
        if self.shown:
            now_s = max(self._reporter.now_s, self._onset_s)
            self._send("cleared", now_s, reason)
            self.shown, self._open_id = False, None
            # A kind can be switched off and on while the signal stands still.
            self._onset_s = max(now_s, self._onset_s + _NEXT_ID_S)

    def _describe(self, reason: str, values: Values | None) -> None:
        known = {name: x for name, x in plain_values(values or {}).items() if x is not None}
        self._reason, self._values = plain_text(reason), known

    def _send(
        self, state: AlertState, time_s: float, reason: str, strip: Strip | None = None
    ) -> None:
        reporter, episode = self._reporter, self._open_id
        if episode is None:
            return
        t = reporter.stamp(time_s)
        # The id ends in the onset's millisecond. The sender's clock may have stepped back since.
        if state != "raised" and round(1000 * t) < (onset_ms := int(episode.rpartition("/")[2])):
            t = (onset_ms + 1) / 1000
        reporter.events.append(
            Alert(
                stream=reporter.stream,
                id=event_id(episode, state, t) if state == "updated" else f"{episode}/{state}",
                t=t,
                signals=self.signals or reporter.signals,
                at=reporter.stamp(reporter.now_s),
                kind=self.kind.name,
                state=state,
                priority=self.kind.priority,
                episode=episode,
                reason=reason,
                strip=strip,
                values=self._values,
            )
        )
