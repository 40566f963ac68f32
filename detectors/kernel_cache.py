"""numba's cache of a kernel, made fit for processes that fill it at the same time."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_POLL_S = 0.05
_PATIENCE_S = 120.0  # The other process may have been suspended.


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if there is no folder that it can write to."""

    def holds(self, signature: object, codegen: Any) -> bool:
        with self._guard_against_spurious_io_errors():
            return self._index_key(signature, codegen) in self._cache_file._load_index()
        return False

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
