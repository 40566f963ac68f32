"""From a stream's own seconds to the sender's time."""

from collections import deque

from heartwire.detectors.state import Stateful

_PIECES_KEPT = 32


class TimeMap(Stateful):
    """A line in pieces. It only ever changes ahead, so a past moment keeps the time it was given.

    That is how a beat's label, which comes later, carries exactly its beat's ``t``.

    Attributes:
        start_s: Where the newest piece starts.
    """

    stored = {
        "start_s": "start_s",
        "origin_t": "_origin_t",
        "skew": "_skew",
        "earlier": "_earlier",
        "drift_s": "_drift_s",
    }

    def __init__(self) -> None:
        self.start_s = 0.0
        self._origin_t = 0.0
        self._skew = 0.0
        self._drift_s = 0.0
        self._earlier: deque[list[float]] = deque(maxlen=_PIECES_KEPT)

    def to_t(self, time_s: float) -> float:
        """Return the sender's time at ``time_s``."""
        start_s, origin_t, skew = self.start_s, self._origin_t, self._skew
        if time_s < start_s:
            for start_s, origin_t, skew in self._earlier:  # noqa: B007
                if start_s <= time_s:
                    break
        return origin_t + time_s + skew * (time_s - start_s)

    def elapsed_s(self, time_s: float) -> float:
        """Return how long the stream has lasted by the sender's clock, had that never been set."""
        return time_s + self._drift_s + self._skew * (time_s - self.start_s)

    def to_s(self, t: float) -> float:
        """Undo `to_t`. Of two moments that a reset clock gave one name, this is the later."""
        for start_s, origin_t, skew in [[self.start_s, self._origin_t, self._skew], *self._earlier]:
            elapsed_s = (t - origin_t - start_s) / (1 + skew)
            if elapsed_s >= 0:
                break
        return start_s + elapsed_s

    def forget_past(self) -> None:
        """Let the newest piece name earlier moments too, as the signal before it was another's."""
        self._earlier.clear()

    def turn(self, time_s: float, t: float, skew: float) -> None:
        """Call ``time_s`` by the name ``t``, and let each second after it last ``1 + skew``."""
        if time_s > self.start_s:
            self._earlier.appendleft([self.start_s, self._origin_t, self._skew])
        self._drift_s += self._skew * (time_s - self.start_s)
        self.start_s, self._origin_t, self._skew = time_s, t - time_s, skew
