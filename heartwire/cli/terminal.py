"""Talking to the user. All of it goes to standard error, which leaves the output to results."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from heartwire.detectors import compiling

_PATIENCE_S = 3.0


def tell(text: str) -> None:
    """Print a line about what is going on."""
    print(text, file=sys.stderr, flush=True)


def report_error(error: Exception) -> None:
    """Print an error that the user can mend."""
    tell(f"error: {error}")


@contextlib.contextmanager
def tell_if_slow(text: str) -> Iterator[None]:
    """Explain the wait if the block takes more than a few seconds."""
    timer = threading.Timer(_PATIENCE_S, tell, [text])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class _Bars:
    """Progress bars by title. They are on the screen only while there is one."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._progress: Any = None
        self._tasks: dict[str, int] = {}

    def show(self, title: str, share: float | None) -> None:
        """Move a bar to ``share``, or with None take it away."""
        with self._lock:
            if share is not None:
                self._progress = self._progress or _new_progress()
                if title not in self._tasks:
                    self._tasks[title] = self._progress.add_task(title, total=1, completed=share)
                    self._progress.start()
                self._progress.update(self._tasks[title], completed=share)
            elif title in self._tasks:
                self._progress.remove_task(self._tasks.pop(title))
                if not self._tasks:
                    self._progress.stop()
                    self._progress = None


def _new_progress() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)


show_progress = _Bars().show


@contextlib.contextmanager
def showing_compilation() -> Iterator[None]:
    """On a terminal, show a bar whenever the block waits for kernels to be compiled."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    with compiling.watching(lambda share: show_progress("Compiling", share)):
        yield


def is_interactive() -> bool:
    """Tell a person at a terminal from a script."""
    return all(file is not None and file.isatty() for file in (sys.stdin, sys.stdout))


def show_dashboard(url: str, *, browser: bool) -> None:
    """Say where the dashboard is and, for a person at a desktop, open it."""
    tell(f"Dashboard at {url} (Ctrl-C stops)")
    # Without a display, `webbrowser` would start a text browser in this very terminal.
    has_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if browser and has_desktop and is_interactive():
        import webbrowser

        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
