"""Reconciles a message's timestamp with the signal that came before it."""

import math

from detectors.reporter import Reporter
from detectors.snapshot import Stateful

_LONGEST_REPEAT_S = 60.0  # Further back than this, the sender's clock was reset.
_EXACT_S = 0.002
_FOLLOW_TIME_S = 5.0


class Clock(Stateful):
    """Decides whether a message continues the stream, repeats it, or follows a gap.

    Time within a stream is counted from the signal itself, so jitter in the stamps never reaches
    an interval. The reporter's origin drifts after the stamps instead, slowly.
    """

    STATE = ("_last_t",)

    def __init__(self, reporter: Reporter, tolerance_s: float) -> None:
        self._reporter = reporter
        self._tolerance_s = tolerance_s
        self._last_t: float | None = None

    def lateness_s(self, t: float, duration_s: float, expected_s: float) -> float:
        """Return how long after the end of the signal so far a message starts.

        It is 0 for a message that continues the signal, negative for one that repeats part of it,
        and infinite if the sender's clock went back, which the caller answers with `restart`.
        """
        if self._last_t is None:
            self.restart(t, expected_s)
            return 0.0
        last_t, self._last_t = self._last_t, max(t, self._last_t)
        error_s = t - self._reporter.origin_t - expected_s
        if error_s < -_LONGEST_REPEAT_S:
            return math.inf
        is_repeat = t <= last_t and error_s < -_EXACT_S
        if is_repeat or abs(error_s) > self._tolerance_s:
            return error_s
        if abs(error_s) > _EXACT_S:
            self._reporter.origin_t += error_s * min(duration_s / _FOLLOW_TIME_S, 0.5)
        return 0.0

    def restart(self, t: float, now_s: float) -> None:
        """Take ``t`` as the sender's name for ``now_s`` from here on."""
        self._reporter.origin_t = t - now_s
        self._last_t = t
