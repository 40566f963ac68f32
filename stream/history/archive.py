"""The history file: its schema, and which streams and wearings it holds."""

import math
import sqlite3
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.stream.history.blocks import KEY
from heartwire.stream.history.wearing import Wearing
from heartwire.stream.sqlite_files import make_private

FORMAT_VERSION = 2
FILE_NAME = "history.sqlite3"

# SQLite leaves copies of the rows that it moves between pages, and wiping a large file of them
# takes minutes. So only `streams` has the ids: it is small, and an erasure writes it anew at once.
_TABLES = """
CREATE TABLE streams (
    key          INTEGER PRIMARY KEY,
    stream       TEXT NOT NULL UNIQUE,
    wearing      INTEGER,                     -- The present one.
    latest_t     REAL,                        -- Of its event that came last.
    is_live      INTEGER NOT NULL DEFAULT 0,  -- That event was neither an end nor background.
    ended        INTEGER NOT NULL DEFAULT 0,
    staged_bytes INTEGER NOT NULL DEFAULT 0,
    due_t        REAL                         -- When to seal what is staged.
);

-- Messages, events and placements as they came, for the minutes until they are sealed into blocks.
CREATE TABLE staged (key INTEGER NOT NULL, stored_t REAL NOT NULL, data BLOB NOT NULL);
CREATE INDEX staged_by_key ON staged (key);

-- Messages that wait for their placements, and placements that wait for their message.
CREATE TABLE unmatched (
    key      INTEGER NOT NULL,
    stamp    REAL NOT NULL,
    ref      INTEGER NOT NULL,
    stored_t REAL NOT NULL,
    data     BLOB NOT NULL,
    UNIQUE (key, stamp, ref)
);
CREATE INDEX unmatched_oldest ON unmatched (stored_t);

CREATE TABLE blocks (
    key      INTEGER NOT NULL,
    wearing  INTEGER NOT NULL,
    kind     TEXT NOT NULL,
    number   INTEGER NOT NULL,
    since    REAL NOT NULL,
    until    REAL NOT NULL,
    stored_t REAL NOT NULL,
    data     BLOB NOT NULL,
    UNIQUE (key, wearing, kind, number)
);
CREATE INDEX blocks_oldest ON blocks (stored_t, number);
"""
_BEFORE_TABLES = {
    0: "CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;",
    # Set aside for `upgrade`, which takes too long for one transaction.
    1: "".join(f"ALTER TABLE {x} RENAME TO {x}_1;" for x in ("streams", "staged", "blocks")),
}
_WAL_BYTES = 4 << 20


class Archive:
    """Each read stands alone, so that a long export never holds up the writer.

    Raises:
        sqlite3.Error: If the file cannot be used.
    """

    def __init__(self, data_dir: Path) -> None:
        make_private(path := data_dir / FILE_NAME)
        self.file = path.open("r+b", buffering=0)
        self.db = db = sqlite3.connect(path)
        try:
            [(version,)] = db.execute("PRAGMA user_version")
            if version > FORMAT_VERSION:
                raise sqlite3.DatabaseError(f"a newer release wrote it (version {version})")
            if version == 0:
                db.execute("PRAGMA auto_vacuum = INCREMENTAL")
                db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = NORMAL")
            db.execute("PRAGMA secure_delete = ON")  # Or erased samples would stay in free pages.
            db.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
            if version < FORMAT_VERSION:
                script = f"{_BEFORE_TABLES[version]} {_TABLES}"
                db.executescript(f"BEGIN; {script} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")
        except sqlite3.Error:
            self.close()
            raise

    def close(self) -> None:
        self.db.close()
        self.file.close()

    def names(self, after: str) -> list[str]:
        query = (
            "SELECT stream FROM streams WHERE stream > ? AND (latest_t NOT NULL AND due_t NOT NULL"
            " OR EXISTS (SELECT * FROM blocks WHERE blocks.key = streams.key)) ORDER BY stream"
        )
        return [stream for (stream,) in self.db.execute(query, [after])]

    def wearings(self, stream: str) -> list[Wearing]:
        """Return the present one, and then the others from the latest."""
        query = "SELECT wearing, latest_t, due_t, ended FROM streams WHERE stream = ?"
        present, latest_t, due_t, ended = self.db.execute(query, [stream]).fetchone() or [None] * 4
        staged_t = None if due_t is None else latest_t
        numbers, below = [], math.inf
        query = f"SELECT max(wearing) FROM blocks WHERE key = {KEY} AND wearing < ?"
        while (below := self.db.execute(query, (stream, below)).fetchone()[0]) is not None:
            numbers.append(below)
        found = [Wearing(self.db, stream, number) for number in numbers if number != present]
        if present in numbers or staged_t is not None:
            found.insert(0, Wearing(self.db, stream, present, bool(ended), staged_t))
        return found

    def wearing(
        self, stream: str, number: int | None, since: float | None, until: float | None
    ) -> Wearing:
        """Return that of ``number``, or else the first of `wearings` with anything in the span."""
        if not (wearings := self.wearings(stream)):
            raise InputError("nothing is stored of this stream")
        if number is None:
            return next((each for each in wearings if each.has_any(since, until)), wearings[0])
        if found := next((each for each in wearings if each.number == number), None):
            return found
        latest = ", ".join(str(each.number) for each in wearings[:10])
        raise InputError(f"nothing is stored of wearing {number}: the latest are {latest}")
