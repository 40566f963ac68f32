"""numba's cache of a kernel, made fit for processes that fill it at once, and for power cuts."""

import contextlib
import io
import logging
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from numba.core.caching import FunctionCache, IndexDataCacheFile

_POLL_S = 0.05
_PATIENCE_S = 120.0  # The other process may have been suspended.


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends with a checksum, which pickle passes over. A damaged one counts as absent."""

    def holds(self, key: object) -> bool:
        name = self._load_index().get(key)
        return name is not None and _is_whole(self._data_path(name))

    def _load_index(self) -> Any:
        return super()._load_index() if _is_whole(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_whole(self._data_path(name)) else None

    @contextlib.contextmanager
    def _open_for_write(self, path: str) -> Iterator[BinaryIO]:
        yield (content := io.BytesIO())
        with super()._open_for_write(path) as file:
            file.write(content.getvalue() + _checksum(content.getvalue()))


def _checksum(content: bytes) -> bytes:
    return b"%08x" % zlib.crc32(content)


def _is_whole(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return content[-8:] == _checksum(content[:-8])


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if there is no folder that it can write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def holds(self, signature: object, codegen: Any) -> bool:
        return self._cache_file.holds(self._index_key(signature, codegen))

    def save_overload(self, signature: object, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            logging.getLogger(__name__).warning("A compiled kernel could not be kept: %s", error)

    @contextlib.contextmanager
    def turn(self, on_wait: Callable[[], None]) -> Iterator[None]:
        """Wait until no other process is compiling this kernel, and keep them from it.

        That saves doing it twice. Also, numba would give two signatures the same file.
        """
        # SQLite's lock works on every system, and ends with its process however that ends.
        import sqlite3

        path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
        give_up_s = time.monotonic() + _PATIENCE_S
        with contextlib.ExitStack() as held:
            while time.monotonic() < give_up_s:
                try:
                    lock = held.enter_context(contextlib.closing(sqlite3.connect(path, timeout=0)))
                    lock.executescript("PRAGMA journal_mode = OFF; BEGIN IMMEDIATE")
                    break
                except sqlite3.Error as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                        break  # A file system without locks costs only time.
                held.close()
                on_wait()
                time.sleep(_POLL_S)
            yield
