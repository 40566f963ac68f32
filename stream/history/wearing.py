"""What is stored of one wearing of a stream: one axis of time, on which no two signals overlap."""

import math
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from heartwire.detectors.events import Quality
from heartwire.stream.episodes import Episodes
from heartwire.stream.history import seams
from heartwire.stream.history.blocks import EVENTS, KEY, SIGNALS, block_of, with_id, without_id
from heartwire.stream.history.event_blocks import EventBlock, Kept, StoredEvents
from heartwire.stream.history.packing import Floats
from heartwire.stream.history.sample_blocks import Piece, SampleBlock, joined
from heartwire.stream.history.seams import Course, Outline

_OURS = f"key = {KEY} AND wearing = ? AND kind = ?"
_FAR_S = 1e12
_RUN_UP_S = 10.0  # Enough to hold the beat before, and any seam since.


@dataclass
class Wearing:
    """Reads and writes its blocks. What it reads has no gap where late signal has filled one.

    Attributes:
        ended: True unless it is the present wearing of a stream that goes on.
        staged_t: The time of its latest event, if that may not be in a block yet.
    """

    db: sqlite3.Connection
    stream: str
    number: int
    ended: bool = True
    staged_t: float | None = None

    @cached_property
    def span(self) -> tuple[float, float]:
        """The events decide, since version 1 kept a wrongly stamped message at its stamp."""
        times = [] if self.staged_t is None else [self.staged_t]
        for order, step in ("ASC", 1), ("DESC", -1):
            edge = self._first("number", EVENTS, f"ORDER BY number {order}")
            reach = edge[0] - step if edge else -step * _FAR_S
            clause = f"AND number {'>=' if step > 0 else '<='} ? ORDER BY number {order}"
            for kind in (*SIGNALS, EVENTS):
                times += self._first("since, until", kind, clause, reach)
        return min(times, default=0.0), max(times, default=0.0)

    def has_any(self, since: float | None, until: float | None) -> bool:
        since, until = -_FAR_S if since is None else since, _FAR_S if until is None else until
        clause = "AND number BETWEEN ? AND ? AND until > ? AND since < ?"
        bounds = block_of(since), block_of(until), since, until
        return any(self._first("1", kind, clause, *bounds) for kind in (*SIGNALS, EVENTS))

    def block(self, kind: str, number: int) -> bytes | None:
        found = self._first("data", kind, "AND number = ?", number)
        return with_id(found[0], self.stream) if found else None

    def neighbour(self, kind: str, number: int, step: int) -> int | None:
        """Return the number of the next block that is stored, or with -1 of the one before."""
        clause = "> ? ORDER BY number" if step > 0 else "< ? ORDER BY number DESC"
        return next(iter(self._first("number", kind, f"AND number {clause}", number)), None)

    def end_before(self, kind: str, number: float) -> float:
        found = self._first("until", kind, "AND number < ? ORDER BY number DESC", number)
        return float(found[0]) if found else -math.inf

    def write(
        self, kind: str, number: int, block: SampleBlock | EventBlock, stored_t: float | None
    ) -> None:
        """Without ``stored_t``, the block that it replaces gives it its age."""
        if stored_t is None:
            [stored_t] = self._first("stored_t", kind, "AND number = ?", number)
        self.write_bytes(kind, number, block.span, block.to_bytes(), stored_t)

    def write_bytes(
        self, kind: str, number: int, span: tuple[float, float], data: bytes, stored_t: float
    ) -> None:
        row = self.number, kind, number, *span, stored_t, without_id(data, self.stream)
        query = f"INSERT OR REPLACE INTO blocks VALUES ({KEY}, ?, ?, ?, ?, ?, ?, ?)"
        self.db.execute(query, (self.stream, *row))

    def pieces(self, kind: str, since: float, until: float) -> Iterator[Piece]:
        for data in self._blocks(kind, since, until):
            pieces = SampleBlock(data).pieces
            yield from joined(part for piece in pieces for part in piece.within(since, until))

    def event_blocks(self, since: float, until: float) -> Iterator[StoredEvents]:
        return map(StoredEvents.read, self._blocks(EVENTS, since, until))

    def course(self, since: float, until: float) -> Course:
        blocks = self.event_blocks(since - _RUN_UP_S, until + _RUN_UP_S)
        return Course(x for block in blocks for x in (block.opening, *block.notes))

    def events(self, since: float, until: float) -> Iterator[Kept]:
        """Yield the quality that is in force at ``since``, and then the events in order."""
        course, earlier_t = self.course(since, until), since - _RUN_UP_S
        if (quality := course.quality_before(since)) is not None:
            yield msgspec.structs.replace(quality, t=since, at=since, background=msgspec.UNSET)
        blocks, bounds = self.event_blocks(earlier_t, until), (earlier_t, until)
        stored = (x for each in blocks for x in each.events(self.stream, self.number, *bounds))
        for event in course.mend(stored):
            if event.t >= since:
                event.background = msgspec.UNSET  # All of it is the past now.
                yield event

    def outlines(self, episodes: Episodes, since: float, until: float, most: int) -> list[Outline]:
        """Return the gravest episodes within a span, in the order of onset."""
        found = episodes.during(self.stream, since, until, most=most, wearing=self.number)
        outlines = [Outline(**each, last=each["episode"]) for each in found]
        # Version 0.1 could clear an episode before its onset.
        outlines = [
            x._replace(end_t=max(x.t, x.end_t)) if x.end_t is not None else x for x in outlines
        ]
        gaps = [each for each in outlines if each.kind in seams.GAP_KINDS]
        first_t = min([since, *(each.t for each in gaps)])
        last_t = max([until, *(self.span[1] if x.end_t is None else x.end_t for x in gaps)])
        course = self.course(first_t, last_t)
        is_filled = any(isinstance(x, Quality) and x.background for x in course.changes)
        analysed_t = self._analysed_t(first_t, last_t) if gaps and is_filled else np.empty(0)
        return [
            each
            for each in course.mend_episodes(outlines, analysed_t)
            if each.t <= until and (math.inf if each.end_t is None else each.end_t) >= since
        ]

    def _analysed_t(self, since: float, until: float) -> Floats:
        """The rate is reported each second that there is signal, even if only as unknown."""
        tables = (x for block in self.event_blocks(since, until) for x in block.tables)
        times = [x.times.unpack()[0] for x in tables if "hr_bpm" in x.series.names]
        return np.concatenate([np.empty(0), *times])

    def _first(self, columns: str, kind: str, clause: str, *parameters: float) -> tuple[Any, ...]:
        query = f"SELECT {columns} FROM blocks WHERE {_OURS} {clause} LIMIT 1"
        rows = self.db.execute(query, (self.stream, self.number, kind, *parameters)).fetchall()
        return rows[0] if rows else ()

    def _blocks(self, kind: str, since: float, until: float) -> Iterator[bytes]:
        query = f"SELECT number FROM blocks WHERE {_OURS} AND number BETWEEN ? AND ? ORDER BY 1"
        parameters = self.stream, self.number, kind, block_of(since), block_of(until)
        for (number,) in self.db.execute(query, parameters).fetchall():
            if (data := self.block(kind, number)) is not None:
                yield data
