"""Who hears that kernels are being compiled. Free of numba, so that any command can listen."""

import contextlib
from collections.abc import Callable, Iterator

# It is given the share that is done, or None when this process has stopped waiting. If it
# raises, so does the call that needed the kernel.
Watcher = Callable[[float | None], None]

_watchers: list[Watcher] = []


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Tell ``watcher`` of any thread's progress, several times a second while it waits."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def announce(share: float | None) -> None:
    for watcher in tuple(_watchers):
        watcher(share)
