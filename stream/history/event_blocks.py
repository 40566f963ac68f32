"""A stream's events within a block. The frequent ones are tables of numbers, a column for each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from heartwire.detectors.events import Beat, Features, Finding, Label, Quality, Rhythm, event_id
from heartwire.stream.events import End
from heartwire.stream.history.packing import Floats, Packed, pack

Note = Quality | Finding | End
Kept = Beat | Label | Features | Rhythm | Note
"""Alerts are not among these: they have a store of their own."""

CLASSES = "NSVFQ"
_TIME_DECIMALS = 4
_VALUE_DECIMALS = 6
_LONGEST_INTERVAL_S = 10.0


class Series(NamedTuple):
    """``names`` are those of the features, a rhythm's label, or the signals of a beat."""

    type: str
    window_s: float = 0.0
    names: tuple[str, ...] = ()


class Table(msgspec.Struct, array_like=True):
    series: Series
    times: Packed
    values: Packed | None

    def unpack(self) -> tuple[Floats, Floats]:
        """Return the times, and a row for each of the values."""
        [times] = self.times.unpack()
        return times, self.values.unpack() if self.values else np.empty((0, len(times)))


class StoredEvents(msgspec.Struct, array_like=True):
    """A block as it is on disk.

    Attributes:
        opening: The quality that was in force when the block began, if that is known.
    """

    tables: list[Table]
    notes: list[Note]
    opening: Quality | None

    @classmethod
    def read(cls, data: bytes) -> "StoredEvents":
        return _decoder.decode(data)

    def quality_at(self, t: float) -> Quality | None:
        changes = [x for x in self.notes if isinstance(x, Quality | End) and x.t <= t]
        latest = changes[-1] if changes else self.opening
        return latest if isinstance(latest, Quality) else None

    def events(self, stream: str, since: float, until: float) -> list[Kept]:
        """Return those from ``since`` to ``until``, in order. Of a table's, ``at`` is ``t``."""
        found: list[Kept] = []
        for table in self.tables:
            rows = ((t, row) for t, row in _rows(table) if since <= t <= until)
            found += (_event(stream, table.series, t, row) for t, row in rows)
        found += (note for note in self.notes if since <= note.t <= until)
        return sorted(found, key=lambda event: (event.t, not isinstance(event, Beat)))


_decoder = msgspec.msgpack.Decoder(StoredEvents)


class EventBlock:
    """A block that is being added to. An event replaces one of its series at the same time."""

    def __init__(self, data: bytes | None = None) -> None:
        stored = StoredEvents([], [], None) if data is None else StoredEvents.read(data)
        self.opening = stored.opening
        self._notes = {(note.type, note.id): note for note in stored.notes}
        self._rows: dict[Series, dict[float, Any]] = defaultdict(dict)
        self._rows.update({table.series: dict(_rows(table)) for table in stored.tables})

    @property
    def span(self) -> tuple[float, float]:
        times = [t for rows in self._rows.values() for t in rows]
        times += [note.t for note in self._notes.values()]
        return min(times), max(times)

    def to_bytes(self) -> bytes:
        tables = [_table(series, rows) for series, rows in self._rows.items() if rows]
        notes = sorted(self._notes.values(), key=lambda note: note.t)
        return msgspec.msgpack.encode(StoredEvents(tables, notes, self.opening))

    def add(self, events: Iterable[Kept]) -> None:
        """Take events in the order of their arrival."""
        stretch: list[Kept] = []
        beats: list[float] = []
        for event in events:
            if isinstance(event, Beat):
                if beats and not 0 < event.t - beats[-1] < _LONGEST_INTERVAL_S:
                    self._add_stretch(stretch, beats)
                    stretch, beats = [], []
                beats.append(round(event.t, _TIME_DECIMALS))
            stretch.append(event)
        self._add_stretch(stretch, beats)

    def _add_stretch(self, events: list[Kept], beats: list[float]) -> None:
        held = {t for series, rows in self._rows.items() if series.type == "beat" for t in rows}
        # Other beats for the same time: the clock was set back, or the id was used again.
        if beats and any(beats[0] <= t <= beats[-1] for t in held.difference(beats)):
            self._forget(beats[0], beats[-1])
        for event in events:
            if isinstance(event, Note):
                self._notes[event.type, event.id] = event
            else:
                series, row = _row(event)
                self._rows[series][round(event.t, _TIME_DECIMALS)] = row

    def _forget(self, since: float, until: float) -> None:
        self._notes = {key: x for key, x in self._notes.items() if not since <= x.t <= until}
        for series, rows in self._rows.items():
            self._rows[series] = {t: row for t, row in rows.items() if not since <= t <= until}


def _row(event: Beat | Label | Features | Rhythm) -> tuple[Series, tuple[float | None, ...]]:
    if isinstance(event, Features):
        return Series("features", event.window_s, tuple(event.values)), (*event.values.values(),)
    if isinstance(event, Beat):
        return Series("beat", names=event.signals or ()), (event.rr_ms,)
    if isinstance(event, Label):
        row = CLASSES.find(event.label), event.confidence, event.cluster, event.corrected
        return Series("label"), row
    return Series("rhythm", event.window_s, (event.label,)), (event.confidence,)


def _event(stream: str, series: Series, t: float, row: list[Any]) -> Kept:
    kind, window_s, names = series
    shared: dict[str, Any] = {"stream": stream, "id": event_id(stream, kind, t), "t": t, "at": t}
    if kind == "features":
        return Features(window_s=window_s, values=dict(zip(names, row, strict=True)), **shared)
    if kind == "beat":
        return Beat(rr_ms=row[0], signals=names or msgspec.UNSET, **shared)
    if kind == "label":
        shared |= {"label": CLASSES[int(row[0])], "confidence": row[1], "cluster": int(row[2])}
        return Label(corrected=bool(row[3]), **shared)
    shared["label"] = names[0]
    return Rhythm(confidence=row[0], window_s=window_s, **shared)


def _rows(table: Table) -> Iterator[tuple[float, list[Any]]]:
    times, values = table.unpack()
    rows = np.where(np.isnan(values), None, values).T.tolist()  # type: ignore[call-overload]
    return zip(times.tolist(), rows, strict=True)


def _table(series: Series, rows: dict[float, Any]) -> Table:
    times = sorted(rows)
    values = np.array([rows[t] for t in times], np.float64).T
    packed = pack(values, _VALUE_DECIMALS) if values.size else None
    return Table(series, pack(np.array([times]), _TIME_DECIMALS), packed)
