"""The SQLite file in the data folder: its schema, its lock and its transactions."""

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from heartwire.stream.errors import ServiceError
from heartwire.stream.sqlite_files import FIRST_PAGE, empty_log, make_private, wipe_gaps

FILE_NAME = "heartwire.sqlite3"
_LOCK_NAME = "heartwire.lock"

_VERSION_1 = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;

-- Alerts and acknowledgements.
CREATE TABLE entries (
    cursor   INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    type     TEXT NOT NULL,
    stream   TEXT NOT NULL,
    episode  TEXT NOT NULL,
    stored_t REAL NOT NULL,
    event    BLOB NOT NULL
);
CREATE INDEX entries_by_episode ON entries (episode);
CREATE INDEX entries_by_age ON entries (stored_t);
CREATE TABLE active (
    stream  TEXT NOT NULL,
    kind    TEXT NOT NULL,
    episode TEXT NOT NULL,
    PRIMARY KEY (stream, kind)
) WITHOUT ROWID;

-- Only without Kafka: the input that is not in a checkpoint yet, and the checkpoints.
CREATE TABLE journal (
    position   INTEGER PRIMARY KEY,
    stream     TEXT NOT NULL,
    message    BLOB NOT NULL,
    received_t REAL NOT NULL,
    sender     BLOB NOT NULL
);
CREATE TABLE checkpoints (stream TEXT PRIMARY KEY, checkpoint BLOB NOT NULL);
"""
_VERSION_2 = """
CREATE INDEX entries_by_stream ON entries (stream);
CREATE TABLE episodes (
    cursor       INTEGER PRIMARY KEY,  -- Of its first entry.
    episode      TEXT NOT NULL UNIQUE,
    stream       TEXT NOT NULL,
    kind         TEXT NOT NULL,
    rank         INTEGER NOT NULL,     -- Of its gravest priority, from 0 for high.
    onset_t      REAL NOT NULL,
    end_t        REAL,
    reason       TEXT NOT NULL,
    outcome      TEXT NOT NULL,
    alert        TEXT NOT NULL,        -- The id of the last step before the end.
    acknowledged INTEGER NOT NULL
);
CREATE INDEX episodes_by_stream ON episodes (stream);
INSERT INTO facts VALUES ('episodes_are_missing', 1);
"""
# An episode is active while it has no end. `background` and `stored_t` are of its last step.
_VERSION_3 = """
ALTER TABLE episodes ADD wearing INTEGER NOT NULL DEFAULT 0;
ALTER TABLE episodes ADD background INTEGER NOT NULL DEFAULT 0;
ALTER TABLE episodes ADD stored_t REAL NOT NULL DEFAULT 0;
ALTER TABLE episodes ADD displaced INTEGER NOT NULL DEFAULT 0;
UPDATE episodes SET
    stored_t = coalesce((SELECT stored_t FROM entries WHERE id = alert), 0),
    displaced = end_t NOT NULL AND outcome = '';
UPDATE episodes SET end_t = NULL, displaced = 0 WHERE episode IN (SELECT episode FROM active);
CREATE INDEX open_episodes ON episodes (stream, kind) WHERE end_t IS NULL;
DROP TABLE active;
INSERT INTO facts VALUES ('wipe_from', 2);  -- For the erasures of earlier releases.
"""
_UPGRADES = (_VERSION_1, _VERSION_2, _VERSION_3)
SCHEMA_VERSION = len(_UPGRADES)

# An erased stream goes in three steps: its alerts, then its input and last checkpoint, and in the
# end the erasure itself. After each, the file has to be wiped.
_WIPE = f"BEGIN UPDATE facts SET value = {FIRST_PAGE} WHERE name = 'wipe_from'; END"
_WIPE_TRIGGERS = f"""
CREATE TEMP TRIGGER erased AFTER INSERT ON entries WHEN new.type = 'erasure' {_WIPE};
CREATE TEMP TRIGGER forgotten AFTER DELETE ON checkpoints
    WHEN EXISTS (SELECT * FROM entries WHERE episode = 'erasure' AND stream = old.stream) {_WIPE};
CREATE TEMP TRIGGER pruned AFTER DELETE ON entries WHEN old.type = 'erasure' {_WIPE};
"""


class Database:
    """Lives in ``data_dir``. Without one it is a nameless file that ends with the process.

    With ``read_only``, it is opened beside the process that owns it.
    """

    def __init__(self, data_dir: Path | None, *, read_only: bool = False) -> None:
        self.is_temporary = data_dir is None
        self.place = "a temporary file" if data_dir is None else str(data_dir)
        self._file: BinaryIO | None = None
        with self._plain_errors(), contextlib.ExitStack() as resources:
            if data_dir is not None and not read_only:
                data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
                resources.enter_context(_locked(data_dir))
                make_private(path := data_dir / FILE_NAME)
                self._file = resources.enter_context(path.open("r+b", buffering=0))
            self._db = sqlite3.connect("" if data_dir is None else data_dir / FILE_NAME)
            resources.callback(self._db.close)
            if read_only:
                self._db.execute("PRAGMA query_only = ON")
            else:
                self._prepare()
            self._resources = resources.pop_all()

    def close(self) -> None:
        self._resources.close()

    @contextlib.contextmanager
    def transaction(self, *, sync: bool = False) -> Iterator[sqlite3.Connection]:
        """Survive the process's death. With ``sync``, this and all before survive a power cut."""
        with self._plain_errors():
            if sync:
                self._db.execute("PRAGMA synchronous = FULL")
            with self._db:
                yield self._db
            if sync:
                self._db.execute("PRAGMA synchronous = NORMAL")

    def select(self, query: str, parameters: Sequence[object] | dict[str, Any] = ()) -> list[Any]:
        with self._plain_errors():
            return self._db.execute(query, parameters).fetchall()

    def scrub(self) -> bool:
        """Remove some traces of what was deleted. Return whether more can be done at once."""
        if self._file is None:
            return False
        with self._plain_errors():
            if not (first := self.fact("wipe_from")):
                empty_log(self._db)
                return False
            if (following := wipe_gaps(self._db, self._file, first)) != first:
                with self.transaction():
                    self.set_fact("wipe_from", following or 0)
        return following not in (first, None)

    def fact(self, name: str, default: Any = None) -> Any:
        rows = self.select("SELECT value FROM facts WHERE name = ?", [name])
        return rows[0][0] if rows else default

    def set_fact(self, name: str, value: int | str) -> None:
        """Call it within a transaction."""
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))

    def _prepare(self) -> None:
        [(version,)] = self.select("PRAGMA user_version")
        if version > SCHEMA_VERSION:
            raise sqlite3.DatabaseError(f"a newer release wrote it (version {version})")
        self._db.execute(f"PRAGMA journal_mode = {'MEMORY' if self.is_temporary else 'WAL'}")
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute("PRAGMA fullfsync = ON")  # On macOS, fsync stops at the drive's cache.
        self._db.execute("PRAGMA secure_delete = ON")  # Or what is erased would stay in free pages.
        for number, script in enumerate(_UPGRADES[version:], version + 1):
            self._db.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
        self._db.executescript(_WIPE_TRIGGERS)

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise ServiceError(f"cannot use the database in {self.place}: {error}") from None


@contextlib.contextmanager
def _locked(data_dir: Path) -> Iterator[None]:
    # SQLite's locks are portable and die with the process. A file apart leaves room for backups.
    make_private(path := data_dir / _LOCK_NAME)
    with contextlib.closing(sqlite3.connect(path, timeout=0)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise ServiceError(f"another Heartwire process is using {data_dir}") from None
        yield
