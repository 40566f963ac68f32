"""A stream's events within a block. The frequent ones are tables of numbers, a column for each."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from heartwire.detectors.events import (
    Beat,
    Features,
    Finding,
    Label,
    Quality,
    Rhythm,
    event_id,
    wearing_id,
)
from heartwire.stream.events import End
from heartwire.stream.history.packing import Floats, Packed, pack

Note = Quality | Finding | End
Kept = Beat | Label | Features | Rhythm | Note
"""Alerts are not among these: they have a store of their own."""

CLASSES = "NSVFQ"
_PULSE = ("ppg",)
_TIME_DECIMALS = 4
_VALUE_DECIMALS = 6


class Series(NamedTuple):
    """``names`` are those of the features, a rhythm's label, or the signals of a beat.

    Attributes:
        of_pulse: Whether features come from a pulse, whose rate counts where it has no intervals.
    """

    type: str
    window_s: float = 0.0
    names: tuple[str, ...] = ()
    of_pulse: bool = False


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

    def events(self, stream: str, wearing: int, since: float, until: float) -> list[Kept]:
        """Return those from ``since`` to ``until``, in order. Of a table's, ``at`` is ``t``."""
        found: list[Kept] = []
        for table in self.tables:
            rows = ((t, row) for t, row in _rows(table) if since <= t <= until)
            found += (_event(stream, wearing, table.series, t, row) for t, row in rows)
        found += (note for note in self.notes if since <= note.t <= until)
        return sorted(found, key=lambda event: (event.t, not isinstance(event, Beat)))


_decoder = msgspec.msgpack.Decoder(StoredEvents)


class EventBlock:
    """A block that is being added to. An event replaces one of its series at the same time."""

    def __init__(self, data: bytes | None = None) -> None:
        stored = StoredEvents([], [], None) if data is None else StoredEvents.read(data)
        self.opening = stored.opening
        self._notes = {_key(note): note for note in stored.notes}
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
        for event in events:
            if isinstance(event, Note):
                self._notes[_key(event)] = event
            else:
                series, row = _row(event)
                self._rows[series][round(event.t, _TIME_DECIMALS)] = row


def _key(note: Note) -> tuple[str, str, bool]:
    return note.type, note.id, bool(note.background)


def _row(event: Beat | Label | Features | Rhythm) -> tuple[Series, tuple[float | None, ...]]:
    if isinstance(event, Features):
        series = Series("features", event.window_s, tuple(event.values), event.signals == _PULSE)
        return series, (*event.values.values(),)
    if isinstance(event, Beat):
        return Series("beat", names=event.signals or ()), (event.rr_ms,)
    if isinstance(event, Label):
        row = CLASSES.find(event.label), event.confidence, event.cluster, event.corrected
        return Series("label"), row
    return Series("rhythm", event.window_s, (event.label,)), (event.confidence,)


def _event(stream: str, wearing: int, series: Series, t: float, row: list[Any]) -> Kept:
    kind, window_s, names, of_pulse = series
    shared: dict[str, Any] = {
        "stream": stream,
        "wearing": wearing or msgspec.UNSET,
        "t": t,
        "at": t,
    }
    shared["id"] = event_id(wearing_id(stream, wearing), kind, t)
    if kind == "features":
        shared["signals"] = _PULSE if of_pulse else msgspec.UNSET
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
