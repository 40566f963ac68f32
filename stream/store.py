"""Alerts, and what reviewers did, each stored once, in the order of their cursors."""

import contextlib
import sqlite3
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from heartwire.detectors.events import Alert
from heartwire.stream import episodes
from heartwire.stream.database import Database
from heartwire.stream.errors import ServiceError
from heartwire.stream.events import Acknowledgement, Erasure, StoredEvent

_ROWS_PER_PRUNE = 500
_SELECT = "SELECT cursor, stream, type, event FROM entries"
_IS_ACTIVE = f"episode IN (SELECT episode FROM episodes WHERE {episodes.IS_ACTIVE})"


class Entry(NamedTuple):
    """Something to be stored."""

    cursor: int
    stored_t: float
    event: StoredEvent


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
        self.episodes = episodes.Episodes(database)
        if database.fact("episodes_are_missing"):
            self._index_episodes()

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

    def number(self, events: Iterable[StoredEvent]) -> list[Entry]:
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
        if any(each.type == "erasure" for each in added.values()):
            with contextlib.suppress(ServiceError):  # `prune` goes on with it.
                self._database.scrub()
        return added

    def add_past(self, alerts: Iterable[Alert]) -> None:
        """Store whole episodes from before the first cursor. No subscriber is ever sent them."""
        now_t = time.time()
        with self._database.transaction() as db:
            for alert in alerts:
                cursor = round((alert.at - now_t) * 1e6)
                while self.read_at([cursor]):
                    cursor += 1
                _insert(db, Entry(cursor, now_t, alert))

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

    def read_episode(self, episode: str) -> list[Stored]:
        query = f"{_SELECT} WHERE episode = ? ORDER BY cursor"
        return [Stored(*row) for row in self._database.select(query, [episode])]

    def erasures(self) -> list[Stored]:
        return self.read_episode("erasure")

    def episode_of(self, stream: str, alert_id: str) -> str | None:
        query = "SELECT episode FROM entries WHERE id = ? AND stream = ? AND type = 'alert'"
        rows = self._database.select(query, (alert_id, stream))
        return rows[0][0] if rows else None

    def prune(self, before_t: float) -> bool:
        """Delete some of what is older and no longer active, or scrub. Tell if more is to do."""
        with self._database.transaction() as db:
            query = f"SELECT cursor FROM entries WHERE stored_t < ? AND NOT {_IS_ACTIVE} LIMIT ?"
            cursors = db.execute(query, (before_t, _ROWS_PER_PRUNE)).fetchall()
            for table in ("entries", "episodes"):
                db.executemany(f"DELETE FROM {table} WHERE cursor = ?", cursors)
        return len(cursors) == _ROWS_PER_PRUNE or self._database.scrub()

    def _index_episodes(self) -> None:
        """Catch up on a database from before there was an index."""
        decoder = msgspec.json.Decoder(StoredEvent)
        with self._database.transaction(sync=True) as db:
            query = "SELECT cursor, stored_t, event FROM entries ORDER BY cursor"
            for cursor, stored_t, event in db.execute(query):
                _follow(db, Entry(cursor, stored_t, decoder.decode(event)))
            # In that release each episode displaced the last of its kind, whatever their times.
            db.execute(
                "UPDATE episodes SET end_t = onset_t, displaced = 1 WHERE end_t IS NULL"
                " AND cursor NOT IN (SELECT max(cursor) FROM episodes GROUP BY stream, kind)"
            )
            self._database.set_fact("episodes_are_missing", 0)


def _insert(db: sqlite3.Connection, entry: Entry) -> Stored | None:
    cursor, stored_t, event = entry
    encoded = msgspec.json.encode(event)
    episode = getattr(event, "episode", event.type)
    row = cursor, event.id, event.type, event.stream, episode, stored_t, encoded
    if not db.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?)", row).rowcount:
        return None
    _follow(db, entry)
    return Stored(cursor, event.stream, event.type, encoded)


def _follow(db: sqlite3.Connection, entry: Entry) -> None:
    cursor, stored_t, event = entry
    if isinstance(event, Erasure):
        # Earlier erasures stay, or a repeat of one would pass for new.
        db.execute("DELETE FROM entries WHERE stream = ? AND type != 'erasure'", [event.stream])
        db.execute("DELETE FROM episodes WHERE stream = ?", [event.stream])
    elif isinstance(event, Alert | Acknowledgement):
        episodes.index(db, cursor, stored_t, event)
