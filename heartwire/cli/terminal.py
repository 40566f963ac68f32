"""Talking to the user. All of it goes to standard error, which leaves the output to results."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator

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
