"""Has the other cores compile the kernels that this process is about to need.

This process just goes about its work. When it first calls a kernel that the cache lacks, helpers
start and fill the cache, beginning with what it will come to last. A lock on each kernel shares
the work out, among them and among any other processes that are starting. So a start with a full
cache pays nothing, and one whose helpers fail is only slower.
"""

import contextlib
import logging
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence

import numba

from heartwire.detectors import compiling
from heartwire.detectors.kernel import Observer, kernel_names, observers
from heartwire.detectors.qrs import DETECTOR_NAMES

_PACKAGE = "heartwire.detectors."
_MOST_HELPERS = 3  # The largest kernel is a quarter of the work, so more would finish no sooner.
_RETRY_S = 0.05


def ecg_packages(detector: object) -> tuple[str, ...]:
    """Return what any ECG needs, in the order for a helper: large and late comes first."""
    stages = ("beats", "rhythm", "st", "conduction", "ventricular", "waveform")
    detectors = [f"qrs.{detector}"] if detector in DETECTOR_NAMES else []
    return (*stages, *detectors, "conditioning")


@contextlib.contextmanager
def compiling_ahead(packages: Sequence[str]) -> Iterator[None]:
    """Get help with the kernels of ``packages``, which are keys of `REHEARSALS`, in the block."""
    crew = _Crew(packages)
    observers.append(crew)
    try:
        yield
    finally:
        observers.remove(crew)
        crew.dismiss()
    for failure in crew.failures:
        logging.getLogger(__name__).warning("A process that helped to compile failed: %s", failure)


class _Crew(Observer):
    """Starts and ends the helpers, and adds their progress to that of this process."""

    def __init__(self, packages: Sequence[str]) -> None:
        self._packages = packages
        self._helpers: list[tuple[subprocess.Popen[str], threading.Thread]] = []
        self._has_started = self._is_dismissed = False
        self._to_do: set[str] = set()
        self._total = 1
        self.failures: list[str] = []

    def on_miss(self, *, can_share: bool) -> None:
        if not self._has_started:
            self._has_started = True
            prefixes = tuple(f"{_PACKAGE}{each}." for each in self._packages)
            self._to_do = {name for name in kernel_names if name.startswith(prefixes)}
            self._total = len(self._to_do) + 1  # The kernel that is awaited is never done.
            for _ in range(min(_spare_cores(), len(self._packages) - 1) if can_share else 0):
                self._start_helper()
        self.on_wait()

    def on_wait(self) -> None:
        compiling.announce(1 - (len(self._to_do) + 1) / self._total)

    def on_compiled(self, name: str) -> None:
        self._to_do.discard(name)
        self.on_wait()

    def on_resume(self) -> None:
        compiling.announce(None)

    def dismiss(self) -> None:
        self._is_dismissed = True
        for helper, listener in self._helpers:
            helper.kill()  # The cache is written by renaming, so it cannot be left damaged.
            listener.join()

    def _start_helper(self) -> None:
        # Not multiprocessing, which would run the user's script again.
        command = [sys.executable, "-P", "-m", __name__, *self._packages]
        path = os.pathsep.join(map(str, sys.path))
        ours = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
        try:
            helper = subprocess.Popen(
                command,
                env=os.environ | ours,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
        except OSError as error:
            self.failures.append(str(error))
            return
        listener = threading.Thread(target=self._listen, args=[helper], daemon=True)
        listener.start()
        self._helpers.append((helper, listener))

    def _listen(self, helper: subprocess.Popen[str]) -> None:
        complaint = ""
        with helper:
            for line in map(str.strip, helper.stdout or ()):
                if line.startswith(_PACKAGE):  # A kernel, or a whole package.
                    done = f"{line}."
                    self._to_do -= {x for x in self._to_do.copy() if f"{x}.".startswith(done)}
                else:
                    complaint = line
        if helper.returncode and not self._is_dismissed:
            self.failures.append(complaint or f"exit status {helper.returncode}")


def _spare_cores() -> int:
    # A frozen program's executable is not Python, and a pool's workers have the cores already.
    if not sys.executable or hasattr(sys, "frozen") or multiprocessing.parent_process():
        return 0
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(cores - 1, _MOST_HELPERS)


class _Taken(BaseException):
    """Another process is compiling the kernel. No stage is to take this for its own fault."""


class _Helper(Observer):
    def on_wait(self) -> None:
        raise _Taken

    def on_compiled(self, name: str) -> None:
        print(name, flush=True)  # This fails, and so ends the helper, if its parent has gone.


def _help(packages: Sequence[str]) -> None:
    from heartwire.detectors.rehearsals import REHEARSALS

    observers.append(helper := _Helper())
    waiting = deque(packages)
    while waiting:
        package = waiting.popleft()
        try:
            REHEARSALS[package]()
            helper.on_compiled(_PACKAGE + package)
        except _Taken:
            waiting.append(package)
            time.sleep(_RETRY_S)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        _help(sys.argv[1:])
