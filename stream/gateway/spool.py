"""A file in which a gateway keeps the messages that have not been taken yet."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from heartwire.stream.errors import ServiceError

VERSION = 1

_APPLICATION_ID = int.from_bytes(b"HWsp")
_PAGE_BYTES = 4096
_LOG_PAGES = 64
_LOG_BYTES = 2 * _LOG_PAGES * _PAGE_BYTES  # A commit may take the log past its mark.
_DROPPED_AT_ONCE = 64

_SCHEMA = f"""
BEGIN;
CREATE TABLE messages (number INTEGER PRIMARY KEY, message BLOB NOT NULL);
CREATE TABLE facts (name TEXT PRIMARY KEY) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Spool:
    """Encoded messages by number, in at most ``most_bytes`` of disk, for one process at a time.

    Attributes:
        has_been_reached: Whether its target has ever let a gateway in.

    Raises:
        ServiceError: From any method, if the file cannot be used.
    """

    def __init__(self, path: Path, most_bytes: int) -> None:
        self.path = path
        self._most_pages = (most_bytes - _LOG_BYTES) // _PAGE_BYTES
        with self._plain_errors(), contextlib.ExitStack() as undo:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):  # SQLite gives its log the same mode.
                os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
            self._db = undo.enter_context(contextlib.closing(sqlite3.connect(path, timeout=0)))
            self._prepare()
            self.has_been_reached = bool(self._one("SELECT count(*) FROM facts"))
            undo.pop_all()

    def close(self) -> None:
        with contextlib.suppress(sqlite3.Error):
            self._db.close()

    def count(self) -> int:
        return self._one("SELECT count(*) FROM messages")

    def next_number(self) -> int:
        return self._one("SELECT coalesce(max(number) + 1, 0) FROM messages")

    def note_reached(self) -> None:
        if not self.has_been_reached:
            self.has_been_reached = True
            with self._plain_errors(), self._db:
                self._db.execute("INSERT INTO facts VALUES ('reached')")

    def add(self, messages: Sequence[tuple[int, bytes]]) -> int:
        """Return how many of the oldest had to make way."""
        dropped = 0
        with self._plain_errors(), self._db:
            self._db.executemany("INSERT INTO messages VALUES (?, ?)", messages)
            while (
                self._one("PRAGMA page_count") - self._one("PRAGMA freelist_count")
                > self._most_pages
            ):
                dropped += self._db.execute(
                    "DELETE FROM messages WHERE number IN "
                    "(SELECT number FROM messages ORDER BY number LIMIT ?)",
                    [_DROPPED_AT_ONCE],
                ).rowcount
        return dropped

    def read(self, first: int, end: int, count: int) -> list[tuple[int, bytes]]:
        """Return the oldest from number ``first`` on and before ``end``."""
        query = "SELECT * FROM messages WHERE number >= ? AND number < ? ORDER BY number LIMIT ?"
        with self._plain_errors():
            return self._db.execute(query, (first, end, count)).fetchall()

    def remove(self, first: int, last: int) -> None:
        with self._plain_errors(), self._db:
            self._db.execute("DELETE FROM messages WHERE number BETWEEN ? AND ?", (first, last))

    def _prepare(self) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        if is_new := not self._one("PRAGMA page_count"):
            db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            db.execute("PRAGMA auto_vacuum = FULL")
            db.executescript(_SCHEMA)
        if not is_new and self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise sqlite3.DatabaseError("it is no spool")
        if (version := self._one("PRAGMA user_version")) > VERSION:
            raise sqlite3.DatabaseError(f"a newer release wrote it (version {version})")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        db.execute("PRAGMA secure_delete = ON")
        db.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
        db.execute("PRAGMA journal_size_limit = 0")
        db.executescript("BEGIN EXCLUSIVE; COMMIT;")  # The lock is kept until the file is closed.

    def _one(self, query: str) -> int:
        with self._plain_errors():
            return int(self._db.execute(query).fetchone()[0])

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            is_busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another gateway is using it" if is_busy else error
            raise ServiceError(f"cannot use the spool {self.path}: {cause}") from None
