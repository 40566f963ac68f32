"""How far a stream's data is behind its sensor, and how fast its samples really come."""

import itertools
import math
import statistics

import msgspec

from heartwire.detectors.events import Event, Features, event_id
from heartwire.stream.messages import Sampled, SignalMessage

_PERIOD_S = 5.0
_WINDOW_PERIODS = 9
_FEWEST_PERIODS = 3
_NOTABLE_CHANGE_S = 2.0
_FASTEST_LIVE_PACE = 1.5
# Stamps within these bounds of their arrival are taken for the time of day.
_MOST_AHEAD_S = 1.0
_MOST_BEHIND_S = 86_400.0
_LONGEST_STEP_S = 10.0
_LARGEST_CRYSTAL_DRIFT = 1e-4


class _Arrival(msgspec.Struct, array_like=True, frozen=True, gc=False):
    received_t: float
    end_t: float
    sample_count: int


class SensorLag(msgspec.Struct, kw_only=True):
    """Compares the signal's times with the times of arrival. It is part of a checkpoint.

    Stamps that tell the time of day give the delay outright. On any other clock it is counted
    from the promptest message, and only while the stream comes at the pace of a live sensor.

    Attributes:
        delay_s: How old the end of the signal was when it arrived; 0 if that cannot be told.
        offset_s: Arrival less signal time, for a message with no delay.
        arrivals: The promptest message of each period, which leaves out most of the jitter.
    """

    delay_s: float = 0.0
    reported_s: float = 0.0
    offset_s: float = math.inf
    end_t: float = -math.inf
    period_t: float = -math.inf
    sample_count: int = 0
    arrivals: list[_Arrival] = []
    has_live_pace: bool = False
    fs_hz: float | None = None

    def follow(
        self, message: SignalMessage, end_t: float | None, received_t: float, now_t: float
    ) -> list[Event]:
        """Take a message that brought the signal to ``end_t``, and return the features, if due."""
        fs = None
        if isinstance(message, Sampled):
            fs = message.fs
            self.sample_count += message.sample_count
        if end_t is None or end_t == self.end_t:  # It was empty, a repeat, or held back.
            return []
        if end_t < self.end_t or message.t > self.end_t + _LONGEST_STEP_S:
            self.forget_clock()

        offset_s = received_t - end_t
        drifted_s = self.offset_s + _LARGEST_CRYSTAL_DRIFT * (end_t - self.end_t)
        prompt_s = 0.0 if 0 <= offset_s < _MOST_BEHIND_S else offset_s
        self.offset_s = prompt_s if prompt_s < drifted_s else drifted_s
        self.end_t = end_t
        has_period_ended = self._note(_Arrival(received_t, end_t, self.sample_count), fs)
        is_live = self._is_live()
        self.delay_s = offset_s - self.offset_s if is_live else 0.0
        has_changed = abs(self.delay_s - self.reported_s) >= _NOTABLE_CHANGE_S
        if not (has_changed or (has_period_ended and is_live)):
            return []

        self.reported_s = self.delay_s
        delay_s = round(self.delay_s + max(now_t - received_t, 0.0), 2)
        return [
            Features(
                stream=message.stream,
                id=event_id(message.stream, "delay", end_t),
                t=end_t,
                at=end_t,
                window_s=_PERIOD_S * _WINDOW_PERIODS,
                values={"delay_s": delay_s, "fs_hz": self.fs_hz},
            )
        ]

    def age_s(self, t: float) -> float:
        """Return how old the signal at ``t`` was when the latest message arrived."""
        # Only a sensor, and not a replay, keeps the start of a long message waiting for its end.
        return self.delay_s + (max(self.end_t - t, 0.0) if self._is_live() else 0.0)

    def forget_clock(self) -> None:
        """Note that the stamps from here on may come from another clock."""
        self.offset_s, self.arrivals, self.has_live_pace, self.fs_hz = math.inf, [], False, None

    def _is_live(self) -> bool:
        return self.has_live_pace or -_MOST_AHEAD_S < self.offset_s <= 0

    def _note(self, arrival: _Arrival, fs: float | None) -> bool:
        """Return whether ``arrival`` ends a period."""
        if self.arrivals and abs(arrival.received_t - self.period_t) < _PERIOD_S:
            best = self.arrivals[-1]
            passed_s = arrival.received_t - best.received_t
            if fs and passed_s * fs < arrival.sample_count - best.sample_count:
                self.arrivals[-1] = arrival
            return False
        self._measure()
        self.period_t = arrival.received_t
        self.arrivals = [*self.arrivals[-_WINDOW_PERIODS:], arrival]
        return len(self.arrivals) > 1

    def _measure(self) -> None:
        """Take medians over the periods, which an outage or a burst does not move."""
        paces, rates_hz = [], []
        for earlier, later in itertools.pairwise(self.arrivals):
            if (passed_s := later.received_t - earlier.received_t) > 0:
                paces.append((later.end_t - earlier.end_t) / passed_s)
                rates_hz.append((later.sample_count - earlier.sample_count) / passed_s)
        if len(paces) >= _FEWEST_PERIODS:
            self.has_live_pace = statistics.median(paces) < _FASTEST_LIVE_PACE
            self.fs_hz = round(statistics.median(rates_hz), 1) or None
