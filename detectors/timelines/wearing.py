"""One axis of time, and what a signal has had on it."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Container, Iterable
from operator import attrgetter, itemgetter
from typing import Any

from heartwire.detectors.intake.clock import EXACT_S
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.state import Stateful
from heartwire.detectors.timelines.repeats import Fingerprints

MARGIN_S = 10.0
"""Enough to learn the rhythm, and for any grave alert to gather its evidence."""

EDGE_S = 2.0
"""So near the edge of its signal, a timeline may miss a beat, or not have told it yet."""

AWAITED_S = 600.0
"""If no late signal has come this long after a hole, its margins are given up."""

NEAR_S = 60.0
_SHORTEST_MARGIN_S = 0.6
_MOST_SPANS = 1024  # Beyond that the oldest is forgotten, so a repeat of it is analysed again.
_MOST_EPISODES, _BEATS_PER_TRIM = 64, 128
_SAME_BEAT_S = 0.2
_SAME_EPISODE_S = 2.0
COLD_START_S = 5.0  # A timeline that begins within an episode dates it so much too late.
_BYTES_PER_VALUE, _BYTES_PER_PIECE = 4, 256

Span = list[float]
_start, _end = itemgetter(0), itemgetter(1)
_t, _end_t = attrgetter("t"), attrgetter("end_t")


class Coverage(Stateful):
    """The stretches of time whose signal has been analysed, in order and apart."""

    stored = ("spans",)

    def __init__(self) -> None:
        self.spans: list[Span] = []

    def add(self, start_t: float, end_t: float) -> None:
        spans = self.spans
        first = bisect_left(spans, start_t - EXACT_S, key=_end)
        stop = bisect_right(spans, end_t + EXACT_S, key=_start)
        if first < stop:
            start_t, end_t = min(start_t, spans[first][0]), max(end_t, spans[stop - 1][1])
        spans[first:stop] = [[start_t, end_t]]
        del spans[:-_MOST_SPANS]

    def after(self, t: float) -> Span | None:
        """Return the first that ends after ``t``."""
        index = bisect_right(self.spans, t, key=_end)
        return self.spans[index] if index < len(self.spans) else None

    def at(self, t: float) -> Span | None:
        span = self.after(t)
        return span if span and span[0] <= t else None

    def distance_s(self, t: float) -> float:
        """Return how far ``t`` is outside the whole extent."""
        spans = self.spans
        return max(spans[0][0] - t, t - spans[-1][1], 0.0) if spans else 0.0


class Wearing(Stateful):
    """The timelines of one wearing never overlap, so where two meet they can be joined.

    For that it keeps the *margins*: the last and first seconds of signal beside each hole. Late
    signal is analysed together with them, so that nothing is lost at a seam. The beats and episodes
    that were told there are kept too, so that none is told twice.

    Attributes:
        margins: In order of time. They are not all equally long, nor all there.
        beats_t: Those that were told in and beside the margins, in order.
    """

    stored = {
        "number": "number",
        "coverage": "coverage",
        "fingerprints": "fingerprints",
        "beats_t": "beats_t",
        "episodes": "_episodes",
        "needs_trim": "needs_trim",
    }

    def __init__(self, number: int = 0) -> None:
        self.number = number
        self.coverage = Coverage()
        self.fingerprints = Fingerprints()
        self.margins: list[Packet] = []
        self.needs_trim = False
        self.beats_t: list[float] = []
        self._episodes: dict[str, list[Any]] = {}  # By id: the kind, the onset and the end.

    def save(self) -> dict[str, Any]:
        return super().save() | {"margins": [each.save() for each in self.margins]}

    def load(self, state: dict[str, Any]) -> None:
        self.margins = [Packet(**each) for each in state.pop("margins", ())]
        super().load(state)

    @property
    def covered_s(self) -> float:
        return sum(end_t - start_t for start_t, end_t in self.coverage.spans)

    @property
    def extent_s(self) -> float:
        spans = self.coverage.spans
        return spans[-1][1] - spans[0][0] if spans else 0.0

    def keep(self, piece: Packet) -> None:
        """Take a margin, in the place of any that it overlaps."""
        margins, self.needs_trim = self.margins, True
        first = bisect_right(margins, piece.t + EXACT_S, key=_end_t)
        stop = bisect_left(margins, piece.end_t - EXACT_S, key=_t)
        pieces = [piece]
        if first < stop:
            head, tail = margins[first], margins[stop - 1]
            pieces.insert(0, head.part(0, head.index_at(piece.t - head.t)))
            pieces.append(tail.part(tail.index_at(piece.end_t - tail.t)))
        margins[first:stop] = [each for each in pieces if len(each.values)]

    def margin_from(self, t: float, reach_s: float) -> Packet | None:
        """Return the kept signal that goes on from ``t``, or from up to ``reach_s`` after it."""
        for piece in self.margins[bisect_right(self.margins, t + EXACT_S, key=_end_t) :]:
            if piece.t > t + reach_s:
                break
            rest = piece.part(piece.index_at(t - piece.t)) if piece.t < t else piece
            if len(rest.values):
                return rest
        return None

    def margin_before(self, t: float, tolerance_s: float) -> list[Packet]:
        """Return the unbroken kept signal that leads up to ``t``."""
        pieces: list[Packet] = []
        stop, until_t = bisect_left(self.margins, t - EXACT_S, key=_t), t
        for piece in reversed(self.margins[:stop]):
            if abs(piece.end_t - t) > tolerance_s or until_t - t >= MARGIN_S:
                break
            pieces.append(piece)
            t = piece.t
        return pieces[::-1]

    def give_up_old_holes(self) -> None:
        spans = self.coverage.spans
        if self.margins and (first := bisect_left(spans, spans[-1][1] - AWAITED_S, key=_start)):
            del self.margins[
                : bisect_left(self.margins, spans[first - 1][1] - 2 * MARGIN_S, key=_t)
            ]

    def trim(self, most_bytes: float, needed_from_t: Iterable[float]) -> None:
        """Keep only what is beside a hole, or after these times. If need be, keep less of each."""
        needed = [(t, t + MARGIN_S) for t in needed_from_t]
        margin_s, self.needs_trim = MARGIN_S, False
        while True:
            self.margins = [
                part for each in self.margins for part in self._wanted(each, margin_s, needed)
            ]
            if _bytes(self.margins) <= most_bytes or margin_s < _SHORTEST_MARGIN_S:
                break
            margin_s *= 0.7
        while _bytes(self.margins) > most_bytes:
            del self.margins[: 1 + len(self.margins) // 8]
        near = Coverage()
        for start_t, end_t in [*needed, *((each.t, each.end_t) for each in self.margins)]:
            near.add(start_t - EDGE_S, end_t + EDGE_S)
        self.beats_t = [t for t in self.beats_t if near.at(t) or self._is_at_an_edge(t)]

    def note_beats(self, beats_t: Iterable[float]) -> None:
        for t in beats_t:
            if self.beat_near(t) is None:
                insort(self.beats_t, t)
                self.needs_trim |= len(self.beats_t) % _BEATS_PER_TRIM == 0

    def beat_near(self, t: float) -> float | None:
        """Return the time of a beat that was told, and is the same as one at ``t``."""
        index = bisect_left(self.beats_t, t - _SAME_BEAT_S)
        found = self.beats_t[index : index + 1]
        return found[0] if found and found[0] < t + _SAME_BEAT_S else None

    def note_onset(self, episode: str, kind: str, onset_t: float) -> None:
        episodes = self._episodes
        episodes[episode] = [kind, onset_t, math.inf]
        if len(episodes) > _MOST_EPISODES:
            inner = (name for name, (_, *times) in episodes.items() if self._is_inner(*times))
            del episodes[next(inner, next(iter(episodes)))]

    def note_end(self, episode: str, end_t: float) -> None:
        if episode in self._episodes:
            self._episodes[episode][2] = end_t

    def has_episode(self, episode: str) -> bool:
        return episode in self._episodes

    def find_episode(
        self, kind: str, start_t: float, end_t: float, *, but: Container[str]
    ) -> str | None:
        """Return the id of one that was told for this time."""
        for episode, (other_kind, onset_t, until_t) in self._episodes.items():
            is_then = onset_t - end_t < COLD_START_S and start_t - until_t < _SAME_EPISODE_S
            if kind == other_kind and is_then and episode not in but:
                return episode
        return None

    def outlasts(self, episode: str, end_t: float) -> bool:
        """Tell whether ``end_t`` is well after the end that was told of ``episode``."""
        return episode in self._episodes and end_t > self._episodes[episode][2] + _SAME_EPISODE_S

    def _is_at_an_edge(self, t: float) -> bool:
        """Intervals on both sides of a seam share the beat there, even if no margin is kept."""
        span = self.coverage.after(t - _SAME_BEAT_S)
        return span is not None and min(abs(t - span[0]), abs(t - span[1])) < _SAME_BEAT_S

    def _is_inner(self, start_t: float, end_t: float) -> bool:
        span = self.coverage.at(start_t - MARGIN_S)
        return span is not None and end_t + MARGIN_S < span[1]

    def _wanted(
        self, piece: Packet, margin_s: float, needed: list[tuple[float, float]]
    ) -> list[Packet]:
        if any(start_t < piece.end_t and piece.t < end_t for start_t, end_t in needed):
            return [piece]
        if (span := self.coverage.at(piece.t + piece.duration_s / 2)) is None:
            return []
        head, tail = (piece.index_at(t - piece.t) for t in (span[0] + margin_s, span[1] - margin_s))
        if head >= tail:
            return [piece]
        return [each for each in (piece.part(0, head), piece.part(tail)) if len(each.values)]


class Numbers:
    """Numbers a stream's wearings, so that signals on the same clock share one.

    Attributes:
        wearings: By signal, the live one first.
    """

    def __init__(self, first: int) -> None:
        self.unused = first
        self.wearings: dict[str, list[Wearing]] = {}

    def assign(self, signal: str, t: float) -> int:
        """Return the number for a wearing of ``signal`` that begins at ``t``."""
        own = {each.number for each in self.wearings[signal]}
        every = (x for _, each in sorted(self.wearings.items(), reverse=True) for x in each)
        others = [x for x in every if x.number not in own]
        shared = [x for x in others if not own or x.coverage.distance_s(t) < NEAR_S]
        number = shared[0].number if shared else self.unused
        self.unused = max(self.unused, number + 1)
        return number


def _bytes(pieces: list[Packet]) -> int:
    return sum(_BYTES_PER_PIECE + _BYTES_PER_VALUE * each.size for each in pieces)
