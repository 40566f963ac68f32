"""The history file: its schema, and what can be read from it."""

import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from heartwire.detectors.errors import InputError
from heartwire.stream.history.blocks import EVENTS, block_of
from heartwire.stream.history.event_blocks import Kept, StoredEvents
from heartwire.stream.history.sample_blocks import Piece, SampleBlock, joined

FORMAT_VERSION = 1
FILE_NAME = "history.sqlite3"

_SCHEMA = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE streams (
    stream        TEXT PRIMARY KEY,
    latest_t      REAL,                       -- Of the event that came last.
    ended         INTEGER NOT NULL DEFAULT 0,
    message_count INTEGER NOT NULL DEFAULT 0,
    staged_bytes  INTEGER NOT NULL DEFAULT 0,
    due_t         REAL                        -- When to seal what is staged.
) WITHOUT ROWID;

-- Messages and events as they came, for the minutes until they are sealed into blocks.
CREATE TABLE staged (stream TEXT NOT NULL, stored_t REAL NOT NULL, data BLOB NOT NULL);
CREATE INDEX staged_by_stream ON staged (stream);

CREATE TABLE blocks (
    stream   TEXT NOT NULL,
    kind     TEXT NOT NULL,
    number   INTEGER NOT NULL,
    since    REAL NOT NULL,
    until    REAL NOT NULL,
    stored_t REAL NOT NULL,
    data     BLOB NOT NULL,
    UNIQUE (stream, kind, number)
);
CREATE INDEX blocks_by_age ON blocks (stored_t, number);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_KINDS = "('ecg', 'ppg', 'acc', 'events')"
_WAL_BYTES = 4 << 20


class Extent(NamedTuple):
    """What is stored of a stream, by its own clock."""

    since: float
    until: float
    ended: bool


class Archive:
    """Each read stands alone, so that a long export never holds up the writer.

    Raises:
        sqlite3.Error: If the file cannot be used.
    """

    def __init__(self, data_dir: Path) -> None:
        self.db = db = sqlite3.connect(data_dir / FILE_NAME)
        try:
            [(version,)] = db.execute("PRAGMA user_version")
            if version > FORMAT_VERSION:
                raise sqlite3.DatabaseError(f"a newer release wrote it (version {version})")
            if version == 0:
                db.execute("PRAGMA auto_vacuum = INCREMENTAL")
                db.execute("PRAGMA journal_mode = WAL")
                db.executescript(_SCHEMA)
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA secure_delete = ON")  # Or erased samples would stay in free pages.
            db.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
        except sqlite3.Error:
            db.close()
            raise

    def close(self) -> None:
        self.db.close()

    def names(self, after: str) -> list[str]:
        query = "SELECT stream FROM streams WHERE stream > ? AND latest_t NOT NULL ORDER BY stream"
        return [stream for (stream,) in self.db.execute(query, [after])]

    def extent(self, stream: str) -> Extent:
        """The events decide, since the monitor sees through a message that is stamped wrongly."""
        query = "SELECT latest_t, ended FROM streams WHERE stream = ? AND latest_t NOT NULL"
        if (row := self.db.execute(query, [stream]).fetchone()) is None:
            raise InputError("nothing is stored of this stream")
        times = [row[0]]
        for pick, neighbour in (("min", -1), ("max", 1)):
            query = f"SELECT {pick}(number) FROM blocks WHERE stream = ? AND kind = '{EVENTS}'"
            [(number,)] = self.db.execute(query, [stream])
            if number is not None:
                query = f"SELECT since, until FROM blocks WHERE stream = ? AND kind IN {_KINDS}"
                edge = self.db.execute(
                    f"{query} AND number IN (?, ?)", (stream, number, number + neighbour)
                )
                times += [t for span in edge for t in span]
        return Extent(min(times), max(times), bool(row[1]))

    def block(self, stream: str, kind: str, number: int) -> bytes | None:
        query = "SELECT data FROM blocks WHERE stream = ? AND kind = ? AND number = ?"
        return next((data for (data,) in self.db.execute(query, (stream, kind, number))), None)

    def pieces(self, stream: str, kind: str, since: float, until: float) -> Iterator[Piece]:
        for data in self._blocks(stream, kind, since, until):
            pieces = SampleBlock(data).pieces
            yield from joined(part for piece in pieces for part in piece.within(since, until))

    def event_blocks(self, stream: str, since: float, until: float) -> Iterator[StoredEvents]:
        return map(StoredEvents.read, self._blocks(stream, EVENTS, since, until))

    def events(self, stream: str, since: float, until: float) -> Iterator[Kept]:
        """Yield the quality that is in force at ``since``, and then the events in order."""
        for place, block in enumerate(self.event_blocks(stream, since, until)):
            if place == 0 and (quality := block.quality_at(since)) and quality.t < since:
                quality.t = quality.at = since
                yield quality
            yield from block.events(stream, since, until)

    def _blocks(self, stream: str, kind: str, since: float, until: float) -> Iterator[bytes]:
        query = "SELECT number FROM blocks WHERE stream = ? AND kind = ? AND number BETWEEN ? AND ?"
        parameters = stream, kind, block_of(since), block_of(until)
        for (number,) in self.db.execute(f"{query} ORDER BY number", parameters).fetchall():
            if (data := self.block(stream, kind, number)) is not None:
                yield data
