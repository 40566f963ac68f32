"""Learns how a sender's timestamps relate to the signal that it sends."""

import math
from typing import NamedTuple

from heartwire.detectors.intake.time_map import TimeMap
from heartwire.detectors.state import Stateful

EXACT_S = 0.002  # Stamps rounded to milliseconds still count as exact.
MAX_HELD_PACKETS = 3
RATE_TOLERANCE = 0.02
MAX_SKEW = 0.06  # A chest strap is rated at 2 %, and at 5 % when very hot or cold.

_CREEP_S = 0.01  # Too short for a lost packet, so the stamps are drifting away.
_USUAL_SKEW = 0.01
_OFFSET_MEMORY_S = 30.0
_SKEW_MEMORY_S = 120.0
_JITTER_MEMORY_STAMPS = 30
_TOLERANCE_SIGMAS = 5.0
_STEER_EVERY_S = 4.0
_CATCH_UP_S = 10.0
_FASTEST_CATCH_UP = 0.01


class JitterLimits(NamedTuple):
    """What is expected of the stamps on one kind of stream.

    Attributes:
        usual_jitter_s: The scatter assumed until it has been measured.
        least_tolerance_s: Once stamps scatter at all, an error of this size is always jitter.
        most_tolerance_s: An error beyond this never is.
        hold_s: How much signal may wait for a message that is missing before it.
    """

    usual_jitter_s: float
    least_tolerance_s: float
    most_tolerance_s: float
    hold_s: float


SAMPLE_JITTER = JitterLimits(
    usual_jitter_s=0.05, least_tolerance_s=0.04, most_tolerance_s=0.25, hold_s=2.0
)
# Straps give intervals no time of their own, so a stamp can be off by a beat or two.
INTERVAL_JITTER = JitterLimits(
    usual_jitter_s=0.4, least_tolerance_s=0.25, most_tolerance_s=2.0, hold_s=10.0
)


class Clock(Stateful):
    """Predicts the next stamp from the signal so far, and steers the times on events after it.

    Time within a stream is counted from the signal itself, so jitter never reaches an interval.
    While the stamps agree with that count, nothing here changes. Once they do not, the clock is
    *rough*, and a two-state Kalman filter follows their offset and their skew.

    Attributes:
        skew: How much longer than declared a second of signal lasts: -0.0046 for a strap that
            declares 130 Hz and runs at 130.6.
        tolerance_s: The largest error at which a message still continues the signal.
    """

    stored = {
        "rough": "rough",
        "skew": "skew",
        "tolerance_s": "tolerance_s",
        "origin_t": "_origin_t",
        "at_s": "_at_s",
        "covariance": "_covariance",
        "jitter_s": "_jitter_s",
    }

    def __init__(self, time_map: TimeMap, limits: JitterLimits) -> None:
        self._time_map = time_map
        self._limits = limits
        self.rough = False
        self.skew = 0.0
        self.tolerance_s = _CREEP_S
        self._origin_t = math.inf  # No stamp is near it, so the first one has to set it.
        self._at_s = 0.0
        self._covariance = [0.0, 0.0, 0.0]  # Of the offset, of the two together, of the skew.
        self._jitter_s = 0.0

    @property
    def is_set(self) -> bool:
        return self._origin_t != math.inf

    def error_s(self, t: float, now_s: float) -> float:
        """Return how much later ``t`` is than the stamp expected for ``now_s``."""
        return t - self._origin_t - now_s - self.skew * (now_s - self._at_s)

    def resume(self, t: float, now_s: float) -> None:
        """Take ``t`` as the sender's name for ``now_s``: at the start, or after a gap."""
        if abs(self.error_s(t, now_s)) > EXACT_S or self.rough:
            self._origin_t, self._at_s = t - now_s, now_s
            self._covariance = [self._limits.usual_jitter_s**2, 0.0, self._covariance[2]]
            self._time_map.turn(now_s, t, self.skew)

    def forget_skew(self, now_s: float) -> None:
        """Note that another rate is declared from ``now_s`` on, with an error of its own."""
        if self.rough:
            self._predict(now_s)
            self.skew = 0.0
            self._covariance = [self._covariance[0], 0.0, _USUAL_SKEW**2]

    def loosen(self, exact_for_s: float) -> None:
        """Expect the usual jitter from now on, of stamps that were exact for this long."""
        jitter_s = self._limits.usual_jitter_s
        self._set_jitter(max(jitter_s, self._jitter_s))
        if not self.rough:
            self.rough = True
            skew = min(_USUAL_SKEW, jitter_s / max(exact_for_s, EXACT_S))
            self._covariance = [jitter_s**2, 0.0, skew**2]
            self._at_s = max(self._at_s, exact_for_s)

    def follow(self, t: float, now_s: float, duration_s: float) -> None:
        """Learn from the stamp of a message that continues the signal at ``now_s``."""
        self._predict(now_s)
        error_s = self.error_s(t, now_s)
        of_offset, of_both, of_skew = self._covariance
        of_error = of_offset + self._limits.usual_jitter_s**2
        offset_gain, skew_gain = of_offset / of_error, of_both / of_error
        self._origin_t += offset_gain * error_s
        self.skew = within(self.skew + skew_gain * error_s, MAX_SKEW)
        self._covariance = [
            of_offset * (1 - offset_gain),
            of_both * (1 - offset_gain),
            of_skew - skew_gain * of_both,
        ]
        surprise = within(error_s, self.tolerance_s) ** 2 - self._jitter_s**2
        self._set_jitter(math.sqrt(self._jitter_s**2 + surprise / _JITTER_MEMORY_STAMPS))
        if now_s + duration_s - self._time_map.start_s >= _STEER_EVERY_S:
            self._steer(now_s, duration_s)

    def _predict(self, now_s: float) -> None:
        step_s, noise = now_s - self._at_s, self._limits.usual_jitter_s**2
        of_offset, of_both, of_skew = self._covariance
        self._origin_t += self.skew * step_s
        self._at_s = now_s
        self._covariance = [
            of_offset + step_s * (2 * of_both + step_s * of_skew + noise / _OFFSET_MEMORY_S**2),
            of_both + step_s * of_skew,
            of_skew + step_s * noise / _SKEW_MEMORY_S**4,
        ]

    def _steer(self, now_s: float, duration_s: float) -> None:
        """Bend the events' times towards the estimate. A step could put them out of order."""
        t = self._time_map.to_t(now_s)
        catch_up = -self.error_s(t, now_s) / max(_CATCH_UP_S, duration_s)
        self._time_map.turn(now_s, t, self.skew + within(catch_up, _FASTEST_CATCH_UP))

    def _set_jitter(self, jitter_s: float) -> None:
        self._jitter_s = jitter_s
        least_s, most_s = self._limits.least_tolerance_s, self._limits.most_tolerance_s
        self.tolerance_s = min(max(_TOLERANCE_SIGMAS * jitter_s, least_s), most_s)


def within(value: float, limit: float) -> float:
    """Clip ``value`` to ``limit`` on both sides, in a third of the time of ``min`` and ``max``."""
    return -limit if value < -limit else limit if value > limit else value
