"""Tells a device's missed and extra beats from what the heart did."""

import math
from collections import deque
from itertools import accumulate, pairwise
from statistics import median
from typing import NamedTuple

from heartwire.detectors.state import Stateful
from heartwire.detectors.totals import Totals

SHORTEST_RR_MS = 200.0

_MEMORY = 9
_FEWEST_KNOWN = 4
_STEADY_SHARE = 0.05
_SHORT, _LONG = 0.8, 1.75  # As shares of the usual interval.
_JOIN_SHARE = 0.12
_RESUMED = 1.2
# A real beat that fits between two others leaves the ventricles this long to recover, twice.
_REFRACTORY_MS = 320.0
_MOST_PIECES = 3
_FAST_MS = 600.0
_WHOLE_BEATS_TOLERANCE = 0.25
_DISTRUST_MS = 300_000.0
_MOST_BLOCKED_BEATS = 4
_MOST_HELD = 5


class Interval(NamedTuple):
    """The time to the next beat. In a dropout, others went unseen."""

    ms: float
    is_dropout: bool = False


class Artefacts(Stateful):
    """Rejoins split intervals and marks dropouts, holding back only those that are in doubt.

    Both are known by adding up to whole beats of the rhythm around them, as in Lipponen and
    Tarvainen (J. Med. Eng. Technol. 43(3), 2019). Unlike them we invent no beat, and leave alone
    whatever a heart could well have done: anything in an irregular rhythm, an interpolated beat,
    and a silence at rest or before a change of rate.
    """

    stored = {
        "known_ms": "_known_ms",
        "held_ms": "_held_ms",
        "usual_ms": "_usual_ms",
        "fragment_ms": "_fragment_ms",
        "since_dropout_ms": "_since_dropout_ms",
    }

    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self._known_ms: deque[float] = deque(maxlen=_MEMORY)
        self._held_ms: list[float] = []
        self._usual_ms = 0.0  # As it was before the first that is held.
        self._fragment_ms = 0.0  # Too short to stand alone, so it opens the next interval.
        self._since_dropout_ms = math.inf

    @property
    def held_ms(self) -> float:
        return sum(self._held_ms) + self._fragment_ms

    def push(self, ms: float) -> list[Interval]:
        """Return the intervals that are now decided."""
        self._since_dropout_ms += ms
        return self._take(ms)

    def flush(self) -> list[Interval]:
        """Decide what is held, since nothing will follow on from it."""
        held_ms, self._held_ms = self._held_ms, []
        if held_ms and held_ms[0] > self._usual_ms and self._is_distrusted:
            return self._drop(held_ms)
        if len(held_ms) > 1 and held_ms[0] < self._usual_ms and _adds_up(held_ms, self._usual_ms):
            self._totals.count("rejoined_intervals")
            held_ms = [sum(held_ms)]
        intervals = [each for ms in held_ms for each in self._accept(self._after_fragment(ms))]
        self._fragment_ms = 0.0
        return intervals

    @property
    def _is_distrusted(self) -> bool:
        return self._since_dropout_ms < _DISTRUST_MS

    def _take(self, ms: float) -> list[Interval]:
        if self._held_ms:
            self._held_ms.append(ms)
            return self._rejoin() if self._held_ms[0] < self._usual_ms else self._resume()
        ms = self._after_fragment(ms)
        if self._is_in_doubt(ms):
            self._held_ms.append(ms)
            return []
        return self._accept(ms)

    def _after_fragment(self, ms: float) -> float:
        ms, self._fragment_ms = ms + self._fragment_ms, 0.0
        return ms

    def _is_in_doubt(self, ms: float) -> bool:
        known_ms = self._known_ms
        if len(known_ms) < _FEWEST_KNOWN:
            return False
        if _SHORT * known_ms[-1] <= ms <= _LONG * known_ms[-2] and ms >= SHORTEST_RR_MS:
            return False
        self._usual_ms = usual_ms = median(list(known_ms)[-5:])
        if ms < _SHORT * usual_ms:
            could_be = min(ms, usual_ms - ms) < _REFRACTORY_MS
            return could_be and self._is_steady(_JOIN_SHARE)
        if ms <= _LONG * usual_ms:
            return False
        beats = ms / usual_ms
        is_whole = abs(beats - round(beats)) <= _WHOLE_BEATS_TOLERANCE
        is_fast = usual_ms < _FAST_MS
        if is_fast and self._is_distrusted and beats > _MOST_BLOCKED_BEATS:
            return True  # Amid noise, no rhythm looks steady.
        return is_whole + is_fast + self._is_distrusted >= 2 and self._is_steady(_STEADY_SHARE)

    def _is_steady(self, share: float) -> bool:
        steps = [abs(b - a) <= share * self._usual_ms for a, b in pairwise(self._known_ms)]
        return sum(steps) >= (0.5 if self._is_distrusted else 0.75) * len(steps)

    def _rejoin(self) -> list[Interval]:
        held_ms, usual_ms = self._held_ms, self._usual_ms
        ends = enumerate(accumulate(held_ms), 1)
        count = next((n for n, ms in ends if ms >= (1 - _JOIN_SHARE) * usual_ms), 0)
        if not count and len(held_ms) < _MOST_PIECES:
            return []
        pieces_ms, rest_ms = held_ms[:count], held_ms[count:]
        is_split = count and _adds_up(pieces_ms, usual_ms)
        if is_split and min(pieces_ms) >= SHORTEST_RR_MS:  # Or a tachycardia has just begun.
            if not rest_ms:
                return []
            is_split = rest_ms[0] >= _SHORT * usual_ms
        self._held_ms = []
        if is_split:
            self._totals.count("rejoined_intervals")
        first_ms, *rest_ms = [sum(pieces_ms), *rest_ms] if is_split else held_ms
        return self._accept(first_ms) + [each for ms in rest_ms for each in self._take(ms)]

    def _resume(self) -> list[Interval]:
        *silent_ms, last_ms = held_ms = self._held_ms
        if last_ms <= _RESUMED * self._usual_ms:
            self._held_ms = []
            return self._drop(silent_ms) + self._take(last_ms)
        if len(held_ms) < _MOST_HELD:
            return []
        self._held_ms = []
        return [interval for ms in held_ms for interval in self._accept(ms)]

    def _drop(self, silent_ms: list[float]) -> list[Interval]:
        self._totals.count("dropouts", len(silent_ms))
        if self._usual_ms < _FAST_MS:  # Else heart block at rest could keep the distrust alive.
            self._since_dropout_ms = 0.0
        return [Interval(ms, is_dropout=True) for ms in silent_ms]

    def _accept(self, ms: float) -> list[Interval]:
        if ms < SHORTEST_RR_MS:
            self._totals.count("impossible_intervals")
            self._fragment_ms = ms
            return []
        self._known_ms.append(ms)
        return [Interval(ms)]


def _adds_up(pieces_ms: list[float], usual_ms: float) -> bool:
    return sum(pieces_ms) <= (1 + _JOIN_SHARE) * usual_ms and min(pieces_ms) < _REFRACTORY_MS
