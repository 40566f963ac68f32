"""When the pulse speaks for a stream that has an ECG or intervals."""

from heartwire.detectors.events import Alert, Event, Features, Finding
from heartwire.detectors.state import Stateful
from heartwire.detectors.track import Track

_ABSENT_S, _ABSENT_MESSAGES = 3.0, 1.5
_STALEST_S = 3.0
_TECHNICAL = ("signal_lost", "poor_signal")


class StandIn(Stateful):
    """The pulse is analysed all the time, but heard only while the ECG is lost or has stopped.

    Then it gives its features and its alerts. Beats and quality stay the ECG's own.
    """

    stored = {"is_on": "_is_on", "pulse_t": "_pulse_t", "message_s": "_message_s"}

    def __init__(self) -> None:
        self._is_on = False
        self._pulse_t: float | None = None  # Where the pulse had got to when ECG last came.
        self._message_s = 0.0

    def note_heart(self, pulse: Track, message_s: float) -> None:
        """Note that a message of ECG or intervals has come."""
        self._pulse_t, self._message_s = pulse.end_t, message_s

    def decide(self, heart: Track, pulse: Track) -> None:
        # A pulse that is only early runs ahead of the ECG too, but the ECG keeps coming.
        since_t = heart.end_t if self._pulse_t is None else max(heart.end_t, self._pulse_t)
        is_absent = pulse.end_t - since_t > max(_ABSENT_S, _ABSENT_MESSAGES * self._message_s)
        quality = heart.components.get("quality")
        self._is_on = is_absent or (quality is not None and quality.state == "lost")
        theirs = heart.alerts.episodes
        yielded = [
            kind
            for kind in pulse.alerts.episodes
            if not self._is_on or kind in _TECHNICAL or (kind in theirs and theirs[kind].shown)
        ]
        if yielded != pulse.alerts.yielded:
            pulse.alerts.yielded = yielded
            pulse.alerts.review(pulse.reporter.now_s)

    def gives_rate(self, heart: Track, pulse: Track) -> bool:
        rate = pulse.components.get("heart_rate")
        has_rate = rate is not None and rate.bpm is not None
        return self._is_on and has_rate and heart.end_t - pulse.end_t < _STALEST_S

    def sift(self, events: list[Event]) -> list[Event]:
        """Return those of the pulse's events that are to be sent."""
        return [
            event
            for event in events
            if isinstance(event, Alert | Finding)
            or (self._is_on and isinstance(event, Features) and any(event.values.values()))
        ]
