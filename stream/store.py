"""Alerts in SQLite, each once, numbered by a cursor in the order they arrived."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import msgspec

from detectors.events import Alert
from stream.errors import ServiceError

SCHEMA_VERSION = 1
FILE_NAME = "alerts.sqlite3"
MAX_IN_MEMORY = 10_000

_SCHEMA = f"""
BEGIN;
CREATE TABLE alerts (
    cursor INTEGER PRIMARY KEY,
    id     TEXT NOT NULL UNIQUE,
    stream TEXT NOT NULL,
    event  BLOB NOT NULL
);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class StoredAlert(NamedTuple):
    cursor: int
    stream: str
    event: bytes

    def to_json(self) -> bytes:
        """Return the event with its ``cursor`` as one more field."""
        return b'%s,"cursor":%d}' % (self.event[:-1], self.cursor)


class AlertStore:
    """Keeps every alert in ``data_dir``, or without one the newest ``MAX_IN_MEMORY`` in memory."""

    def __init__(self, data_dir: Path | None) -> None:
        self._in_memory = data_dir is None
        try:
            self._db = _open(data_dir)
        except (OSError, sqlite3.Error) as error:
            raise ServiceError(f"cannot keep alerts in {data_dir}: {error}") from None

    def close(self) -> None:
        self._db.close()

    @property
    def last_cursor(self) -> int:
        """The newest alert's cursor, or 0."""
        return int(self._db.execute("SELECT coalesce(max(cursor), 0) FROM alerts").fetchone()[0])

    def add(self, alerts: Iterable[Alert]) -> dict[str, StoredAlert]:
        """Store ``alerts`` durably, and return by id those that were new."""
        added = {}
        with self._db:
            for alert in alerts:
                event = msgspec.json.encode(alert)
                result = self._db.execute(
                    "INSERT OR IGNORE INTO alerts (id, stream, event) VALUES (?, ?, ?)",
                    (alert.id, alert.stream, event),
                )
                if result.rowcount and result.lastrowid:
                    added[alert.id] = StoredAlert(result.lastrowid, alert.stream, event)
            if self._in_memory:
                oldest = self.last_cursor - MAX_IN_MEMORY
                self._db.execute("DELETE FROM alerts WHERE cursor <= ?", (oldest,))
        return added

    def read(self, *, after: int, up_to: int, limit: int) -> list[StoredAlert]:
        """Return the oldest ``limit`` alerts with ``after < cursor <= up_to``."""
        rows = self._db.execute(
            "SELECT cursor, stream, event FROM alerts WHERE cursor > ? AND cursor <= ?"
            " ORDER BY cursor LIMIT ?",
            (after, up_to, limit),
        )
        return [StoredAlert(*row) for row in rows]


def _open(data_dir: Path | None) -> sqlite3.Connection:
    if data_dir is not None:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    db = sqlite3.connect(":memory:" if data_dir is None else data_dir / FILE_NAME)
    try:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise sqlite3.DatabaseError(f"a newer release wrote this store (version {version})")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            db.executescript(_SCHEMA)
    except sqlite3.Error:
        db.close()
        raise
    return db
