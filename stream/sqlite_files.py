"""Keeping a SQLite file private: from other users, and of what has been deleted from it."""

import logging
import os
import sqlite3
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

logger = logging.getLogger(__name__)

FIRST_PAGE = 2  # The one before it holds only the schema.
_STEP_BYTES = 8 << 20
_HEADER_BYTES = {2: 12, 5: 12, 10: 8, 13: 8}  # By the first byte of a b-tree page.
_LOCK_BYTE = 1 << 30


def make_private(path: Path) -> None:
    """Call it before connecting. SQLite gives a new write-ahead log the mode of its database."""
    if not path.exists():
        path.touch(0o600)
    for each in path, Path(f"{path}-wal"), Path(f"{path}-shm"):
        try:
            each.chmod(0o600)
        except FileNotFoundError:
            pass
        except PermissionError:  # It is another user's, or the file system has no modes.
            logger.warning("%s cannot be made private, so other users may read it", each)


def empty_log(db: sqlite3.Connection) -> bool:
    """Empty the write-ahead log, which holds what was deleted. Fail at once if it is being read."""
    [(patience_ms,)] = db.execute("PRAGMA busy_timeout")
    db.execute("PRAGMA busy_timeout = 0")
    try:
        [(is_busy, *_)] = db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    finally:
        db.execute(f"PRAGMA busy_timeout = {patience_ms}")
    return not is_busy


def wipe_gaps(db: sqlite3.Connection, file: BinaryIO, first: int) -> int | None:
    """Zero the unused middle of some pages from ``first`` on. Return the next page, if any is left.

    When SQLite moves rows between pages it may leave copies there, which ``secure_delete`` never
    finds. Its own cure is VACUUM, which stops all writes for as long as it takes to copy the file.
    These bytes are never read (see SQLite's "Database File Format"), so readers and a crash are
    safe. ``first`` comes back if a reader is in the way.

    Args:
        db: The only connection that writes, outside a transaction.
        file: The database, opened with ``r+b`` and no buffer. Close it only after ``db``: closing
            any descriptor of a file drops all of the process's POSIX locks on it.
    """
    if not empty_log(db):
        return first
    db.execute("PRAGMA shrink_memory")  # Or a cached page would bring its gap back.
    size, count, has_maps = (
        db.execute(f"PRAGMA {name}").fetchone()[0]
        for name in ("page_size", "page_count", "auto_vacuum")
    )
    end = min(first + _STEP_BYTES // size, count + 1)
    file.seek((first - 1) * size)
    pages = file.read(max(end - first, 0) * size)
    for number, start in zip(range(first, end), range(0, len(pages), size), strict=False):
        if not (has_maps and _is_pointer_map(number, size)):
            for offset, length in _dirty_gap(pages[start : start + size], count):
                file.seek((number - 1) * size + offset)
                file.write(bytes(length))
    os.fsync(file.fileno())
    return end if end <= count else None


def _dirty_gap(page: bytes, page_count: int) -> Iterator[tuple[int, int]]:
    # Overflow pages, and those that list free ones, begin with the number of another page.
    if page[0] in _HEADER_BYTES and int.from_bytes(page[:4]) > page_count:
        cell_count, content = struct.unpack_from(">HH", page, 3)
        start = _HEADER_BYTES[page[0]] + 2 * cell_count
        if (gap := page[start : content or None]) != bytes(len(gap)):
            yield start, len(gap)


def _is_pointer_map(number: int, page_size: int) -> bool:
    due = number - (number - 2) % (page_size // 5 + 1)
    return number == due + (due == _LOCK_BYTE // page_size + 1)
