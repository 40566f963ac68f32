"""Results as CSV: one file of beats, one of measurements, and one of all other events."""

import contextlib
import csv
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Self

from heartwire.detectors.events import Beat, Event, Features, Label, Summary
from heartwire.stream.report.digest import UNLABELLED, Digest

Cell = str | float | None
WriteRow = Callable[[Sequence[Cell]], object]

_BEAT_COLUMNS = ("stream", "t", "rr_ms", "label", "confidence", "cluster")
_FEATURE_COLUMNS = ("stream", "t", "window_s", "name", "value", "signals")
_EVENT_COLUMNS = (
    *("stream", "t", "at", "type", "kind", "state", "label"),
    *("priority", "confidence", "episode", "reason"),
    "signals",
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class EventSheets(contextlib.ExitStack):
    """Writes measurements and other events as they come, to ``NAME.features.csv`` and
    ``NAME.events.csv``."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def __enter__(self) -> Self:
        self._features = self.enter_context(_sheet(self._path, "features", _FEATURE_COLUMNS))
        self._events = self.enter_context(_sheet(self._path, "events", _EVENT_COLUMNS))
        return self

    def add(self, event: Event) -> None:
        signals = " ".join(event.signals) if event.signals else None
        if isinstance(event, Features):
            for name, value in event.values.items():
                self._features((event.stream, event.t, event.window_s, name, value, signals))
        elif not isinstance(event, Beat | Label | Summary):
            self._events([*(getattr(event, x, None) for x in _EVENT_COLUMNS[:-1]), signals])


def write_beats(path: Path, digest: Digest) -> None:
    """Write ``NAME.beats.csv``."""
    beats = digest.beats
    rows = zip(
        beats.times_s, beats.rr_ms, beats.labels, beats.confidences, beats.clusters, strict=True
    )
    with _sheet(path, "beats", _BEAT_COLUMNS) as write:
        for t, rr_ms, *labelling in rows:
            known = [None] * len(labelling) if labelling[0] == UNLABELLED else labelling
            write((digest.stream, t, None if math.isnan(rr_ms) else rr_ms, *known))


@contextlib.contextmanager
def _sheet(path: Path, subject: str, columns: Sequence[str]) -> Iterator[WriteRow]:
    with path.with_suffix(f".{subject}.csv").open("w", encoding="utf-8", newline="") as file:
        # Quoted, so that a spreadsheet that splits at semicolons finds no formula inside a text.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        yield lambda row: writer.writerow(map(_as_text, row))


def _as_text(cell: Cell) -> Cell:
    """Keep a spreadsheet from running text, such as a file's name, as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
