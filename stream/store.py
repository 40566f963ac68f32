"""Alerts and acknowledgements, each stored once, in the order of their cursors."""

import sqlite3
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from heartwire.detectors.events import Alert
from heartwire.stream.database import Database
from heartwire.stream.errors import ServiceError
from heartwire.stream.events import Acknowledgement

_ROWS_PER_PRUNE = 500
_SELECT = "SELECT cursor, stream, type, event FROM entries"
_IS_ACTIVE = "episode IN (SELECT episode FROM active)"


class Entry(NamedTuple):
    """Something to be stored."""

    cursor: int
    stored_t: float
    event: Alert | Acknowledgement


class Stored(NamedTuple):
    cursor: int
    stream: str
    type: str
    event: bytes

    def to_json(self) -> bytes:
        """Return the event with its ``cursor`` as one more field."""
        return b'%s,"cursor":%d}' % (self.event[:-1], self.cursor)


class AlertStore:
    """Cursors rise, with gaps.

    Attributes:
        last_cursor: The highest that was offered, whether or not its entry is still stored.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self.last_cursor: int = database.fact("last_cursor", 0)

    def tie_to(self, source: str) -> None:
        """Refuse to mix the cursors of two sources: two clusters, or Kafka and a single process."""
        database = self._database
        if (known := database.fact("source", source)) != source:
            raise ServiceError(
                f"{database.place} holds the alerts of {known}, not of {source}: "
                "give another --data-dir"
            )
        with database.transaction():
            database.set_fact("source", source)

    def base_of(self, log_id: str) -> int | None:
        """Return what `follow` was last told, if it was of this log."""
        is_known = log_id and self._database.fact("log") == log_id
        return int(self._database.fact("base")) if is_known else None

    def follow(self, log_id: str, base: int) -> None:
        """Note that entries now come from the log ``log_id``, whose cursors follow ``base``."""
        with self._database.transaction():
            self._database.set_fact("log", log_id)
            self._database.set_fact("base", base)

    def has_followed_another(self, log_id: str) -> bool:
        return bool(log_id) and self._database.fact("log", "") not in ("", log_id)

    def number(self, events: Iterable[Alert | Acknowledgement]) -> list[Entry]:
        """Give ``events`` the next cursors."""
        now_t, last = time.time(), self.last_cursor
        if not last and self._database.is_temporary:
            # So that a cursor from before a restart is below all of this run's.
            last = round(now_t * 1000)
        return [Entry(cursor, now_t, event) for cursor, event in enumerate(events, last + 1)]

    def add(self, entries: Sequence[Entry]) -> dict[str, Stored]:
        """Put ``entries`` on disk, and return by id those that were new."""
        if not entries:
            return {}
        with self._database.transaction(sync=True) as db:
            added = {each.event.id: stored for each in entries if (stored := _insert(db, each))}
            self._database.set_fact("last_cursor", entries[-1].cursor)
        self.last_cursor = entries[-1].cursor
        return added

    def read(self, *, after: int, up_to: int, limit: int) -> list[Stored]:
        """Return the oldest ``limit`` entries with ``after < cursor <= up_to``."""
        query = f"{_SELECT} WHERE cursor > ? AND cursor <= ? ORDER BY cursor LIMIT ?"
        return [Stored(*row) for row in self._database.select(query, (after, up_to, limit))]

    def active_cursors(self) -> list[int]:
        """Return, in order, the cursors of all that belongs to an episode still going on."""
        query = f"SELECT cursor FROM entries WHERE {_IS_ACTIVE} ORDER BY cursor"
        return [cursor for (cursor,) in self._database.select(query)]

    def read_at(self, cursors: Sequence[int]) -> list[Stored]:
        query = f"{_SELECT} WHERE cursor IN ({','.join('?' * len(cursors))}) ORDER BY cursor"
        return [Stored(*row) for row in self._database.select(query, cursors)]

    def episode_of(self, stream: str, alert_id: str) -> str | None:
        query = "SELECT episode FROM entries WHERE id = ? AND stream = ? AND type = 'alert'"
        rows = self._database.select(query, (alert_id, stream))
        return rows[0][0] if rows else None

    def prune(self, before_t: float) -> bool:
        """Delete some of what is older and no longer active. Return whether more may be left."""
        with self._database.transaction() as db:
            deleted = db.execute(
                "DELETE FROM entries WHERE cursor IN"
                f" (SELECT cursor FROM entries WHERE stored_t < ? AND NOT {_IS_ACTIVE} LIMIT ?)",
                (before_t, _ROWS_PER_PRUNE),
            )
        return deleted.rowcount == _ROWS_PER_PRUNE


def _insert(db: sqlite3.Connection, entry: Entry) -> Stored | None:
    cursor, stored_t, event = entry
    encoded = msgspec.json.encode(event)
    row = cursor, event.id, event.type, event.stream, event.episode, stored_t, encoded
    if not db.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?)", row).rowcount:
        return None
    if isinstance(event, Alert):
        # A new episode displaces one of its kind that was left open by a lost checkpoint.
        change = (
            "DELETE FROM active WHERE stream = ? AND kind = ? AND episode = ?"
            if event.state == "cleared"
            else "INSERT OR REPLACE INTO active VALUES (?, ?, ?)"
        )
        db.execute(change, (event.stream, event.kind, event.episode))
    return Stored(cursor, event.stream, event.type, encoded)
