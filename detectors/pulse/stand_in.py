"""When the pulse speaks for a stream that has an ECG or intervals."""

from heartwire.detectors.events import Alert, Event, Features, Finding
from heartwire.detectors.state import Stateful
from heartwire.detectors.track import BeatTrack

_ABSENT_S, _ABSENT_MESSAGES = 3.0, 1.5
_LONGEST_MESSAGE_S = 60.0
_STALEST_S = 3.0
_OTHER_CLOCK_S = 10.0  # A pulse that is less far behind is only slow to arrive.
_TECHNICAL = ("signal_lost", "poor_signal", "conflict")


class StandIn(Stateful):
    """The pulse is analysed all the time, but heard only while the ECG is lost or has stopped.

    Then it gives its features and its alerts. Beats and quality stay the ECG's own.
    """

    version = 2
    stored = {
        "is_on": "is_on",
        "pulse_t": "_pulse_t",
        "message_s": "_message_s",
        "behind_s": "_behind_s",
        "received_t": "_received_t",
    }

    def __init__(self) -> None:
        self.is_on = False
        self._pulse_t: float | None = None  # Where the pulse had got to when ECG last came.
        self._message_s = 0.0
        self._behind_s = 0.0  # How far the pulse's clock is behind the ECG's.
        self._received_t: float | None = None

    def migrate(self, state: dict[str, object], version: int) -> dict[str, object]:
        return state  # Version 1 took both clocks for one.

    def note_heart(
        self, heart: BeatTrack, pulse: BeatTrack, message_s: float, received_t: float | None
    ) -> None:
        """Note that a message of ECG or intervals has brought fresh signal."""
        if heart.kind == "rr":
            message_s = min(message_s, _LONGEST_MESSAGE_S)
        if self._pulse_t not in (None, pulse.end_t):  # The two are taking turns.
            behind_s = heart.end_t - message_s - pulse.end_t
            self._behind_s = behind_s if behind_s > _OTHER_CLOCK_S else 0.0
        self._pulse_t, self._message_s, self._received_t = pulse.end_t, message_s, received_t

    def decide(self, heart: BeatTrack, pulse: BeatTrack, received_t: float | None = None) -> None:
        # A pulse that is only early runs ahead of the ECG too, but the ECG keeps coming.
        since_t = heart.end_t - self._behind_s
        since_t = since_t if self._pulse_t is None else max(since_t, self._pulse_t)
        wait_s = patience_s(self._message_s)
        is_absent = pulse.end_t - since_t > wait_s
        heard_t = self._received_t
        if (
            received_t
            and heard_t
            and not is_absent
            and received_t - heard_t > _OTHER_CLOCK_S + wait_s
        ):
            is_absent, self._behind_s = True, heart.end_t - pulse.end_t + wait_s
        self.is_on = is_absent or is_lost(heart)
        hear(pulse, heart, is_on=self.is_on)

    def gives_rate(self, heart: BeatTrack, pulse: BeatTrack) -> bool:
        rate = pulse.components.get("heart_rate")
        has_rate = rate is not None and rate.bpm is not None
        return self.is_on and has_rate and heart.end_t - self._behind_s - pulse.end_t < _STALEST_S


def patience_s(message_s: float) -> float:
    """Return how far the pulse may run ahead of an ECG that comes in messages of this length."""
    return max(_ABSENT_S, _ABSENT_MESSAGES * message_s)


def is_lost(heart: BeatTrack) -> bool:
    quality = heart.components.get("quality")
    return quality is not None and quality.state == "lost"


def hear(pulse: BeatTrack, heart: BeatTrack | None, *, is_on: bool) -> None:
    """Let the pulse raise what the ECG has not, or else nothing."""
    theirs = heart.alerts.episodes if heart else {}
    yielded = [
        kind
        for kind in pulse.alerts.episodes
        if not is_on or kind in _TECHNICAL or (kind in theirs and theirs[kind].shown)
    ]
    if yielded != pulse.alerts.yielded:
        pulse.alerts.yielded = yielded
        pulse.alerts.review(pulse.reporter.now_s)


def is_heard(event: Event, *, is_on: bool) -> bool:
    """Tell whether an event of the pulse is to be sent."""
    if isinstance(event, Features):
        return is_on and any(event.values.values())
    return isinstance(event, Alert | Finding)
