"""The disk of a data folder: whether it has room, and a reserve of it that is kept for alerts."""

import contextlib
import logging
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from heartwire.stream.errors import ServiceError

logger = logging.getLogger(__name__)

RESERVE_NAME = "heartwire.reserve"
RESERVE_BYTES = 6 << 20  # More than SQLite's write-ahead log, which has to move into the file.
AMPLE_BYTES = 4 * RESERVE_BYTES
_GIFT_BYTES = 256 << 10  # Little at a time, as whatever filled the disk may take it too.
# Less than history leaves free, or history would hold up every upload.
_SPARE_BYTES, _SPARE_SHARE = 16 << 20, 0.05
# The last two are a quota, and an index of the write-ahead log that cannot grow.
_FULL_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


class Disk:
    """Make it before the database is opened, which also takes some room.

    Attributes:
        is_full: Whether a write has failed for lack of room, and there has been none since.
    """

    def __init__(self, data_dir: Path | None) -> None:
        self.is_full = False
        self._data_dir = data_dir
        if self.free_bytes() < _GIFT_BYTES:
            self.draw_on_reserve()

    def free_bytes(self) -> float:
        return usage[1] if (usage := self._usage()) else float("inf")

    def has_room(self, reusable_bytes: int) -> bool:
        """Tell whether an upload may go on, with so many bytes free within the database."""
        if (usage := self._usage()) is None:
            return True
        total_bytes, free_bytes = usage
        return free_bytes + reusable_bytes >= min(_SPARE_BYTES, _SPARE_SHARE * total_bytes)

    @contextlib.contextmanager
    def unless_full(self) -> Iterator[None]:
        """Leave the block if one of its writes finds no room."""
        try:
            yield
        except ServiceError as error:
            if getattr(error.__context__, "sqlite_errorcode", None) not in _FULL_CODES:
                raise
            if not self.is_full:
                logger.error(
                    "the disk is full: uploads are held back, and live signal is analysed, "
                    "but a crash would lose it"
                )
            self.is_full = True

    def note_room(self) -> None:
        if self.is_full:
            logger.warning("the disk has room again")
        self.is_full = False
        if self._data_dir is not None and self.free_bytes() > AMPLE_BYTES:
            path = self._data_dir / RESERVE_NAME
            with contextlib.suppress(OSError), open(path, "ab", opener=_open_private) as file:
                # Zeros would take no room on a disk that compresses.
                file.write(os.urandom(max(RESERVE_BYTES - file.tell(), 0)))

    def draw_on_reserve(self) -> bool:
        """Give a little of the reserve back to the disk. Return False if none is left."""
        if self._data_dir is not None:
            path = self._data_dir / RESERVE_NAME
            with contextlib.suppress(OSError):
                size_bytes = path.stat().st_size
                os.truncate(path, max(size_bytes - _GIFT_BYTES, 0))
                return size_bytes > 0
        return False

    def _usage(self) -> tuple[int, int] | None:
        if self._data_dir is None:
            return None
        try:
            usage = shutil.disk_usage(self._data_dir)
        except OSError:  # The database says what is wrong with the folder.
            return None
        return usage.total, usage.free


def _open_private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
