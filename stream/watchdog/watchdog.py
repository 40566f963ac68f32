"""Breaks off a call of a user's code that has hung, and refuses that code's later calls.

A signal raises an exception inside a loop, a sleep or a wait for a lock, and the monitor switches
the plugin off as for any other. Where that fails, the process ends. Either way a mark on disk
keeps the next process from making the call, as it replays the same input.
"""

import contextlib
import ctypes
import faulthandler
import functools
import hashlib
import mmap
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import Any

from heartwire.detectors.plugin_calls import HangError, Plugin, watched_by
from heartwire.detectors.settings import Settings
from heartwire.stream.watchdog.sentinel import IDLE, NOTE, NUMBER, OVERDUE, RUNNING, SIZE, TEXTS

_STREAMS_UNTIL_ALL = 3  # Or a plugin that hangs on every stream would cost a timeout for each.
_MARK_LIFE_S = 86_400  # By then, the stream's checkpoint says that the plugin is off.


@contextlib.contextmanager
def watching_plugins(
    settings: Settings, timeout_s: float = 5.0, marks: Path | None = None
) -> Iterator[None]:
    """Watch the monitors of this process, if ``settings`` have plugins. Use it in the main thread.

    Args:
        marks: The folder in which hangs are noted for the next process.
    """
    if sys.platform == "win32" or not any(each.plugins for each in settings.variants()):
        yield
        return
    with contextlib.ExitStack() as resources:
        file = resources.enter_context(tempfile.TemporaryFile())
        file.truncate(SIZE)
        board = resources.enter_context(mmap.mmap(file.fileno(), SIZE))
        watchdog = _Watchdog(board, timeout_s, marks)
        resources.enter_context(_handling_signals(watchdog.interrupt))
        sentinel = Path(__file__).with_name("sentinel.py")
        arguments = map(str, (sentinel, file.fileno(), timeout_s, marks or ""))
        command = [sys.executable, "-I", "-S", *arguments]
        resources.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[file.fileno()])
        )
        resources.enter_context(watched_by(watchdog.call))
        yield


class _Interruption(BaseException):
    """Passes through a plugin's own ``except Exception``."""


class _Watchdog:
    def __init__(self, board: mmap.mmap, timeout_s: float, marks: Path | None) -> None:
        self._board, self._timeout_s = board, timeout_s
        self._main_thread = threading.get_ident()
        self._call_count = 0
        self._hung: defaultdict[str, set[str]] = defaultdict(set)  # Streams by plugin, as digests.
        for mark in marks.glob("*-*") if marks else ():
            with contextlib.suppress(OSError):
                if mark.stat().st_mtime < time.time() - _MARK_LIFE_S:
                    mark.unlink()
                else:
                    code, _, stream = mark.name.partition("-")
                    self._hung[code].add(stream)

    def call(self, plugin: Plugin, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        board = self._board
        if board[RUNNING] != IDLE:  # Within another call, which is timed already.
            return function(*arguments)
        # Only the trial at start runs in another thread, which no signal can interrupt.
        is_trial = threading.get_ident() != self._main_thread
        code, stream, note = _describe(plugin, is_trial)
        if not is_trial and (streams := self._hung.get(code)):
            if stream in streams:
                raise HangError("it has hung on this stream before")
            if len(streams) >= _STREAMS_UNTIL_ALL:
                raise HangError(f"it has hung on {len(streams)} other streams")
        self._call_count += 1
        board[NOTE] = note
        board[RUNNING] = number = NUMBER.pack(self._call_count)
        where = None
        try:
            return function(*arguments)
        except _Interruption as interruption:
            where = interruption.__traceback__
        finally:
            board[RUNNING] = IDLE
            if board[OVERDUE] == number:  # Also if it has swallowed the interruption.
                self._hung[code].add(stream)
                raise HangError(f"it hung for {self._timeout_s:g} s").with_traceback(where)

    def interrupt(self, number: int, frame: FrameType | None) -> None:
        is_in_plugin = frame is not None and frame.f_code is not _Watchdog.call.__code__
        if is_in_plugin and self._board[OVERDUE] == self._board[RUNNING] != IDLE:
            raise _Interruption


@functools.lru_cache(maxsize=1 << 15)
def _describe(plugin: Plugin, is_trial: bool) -> tuple[str, str, bytes]:
    """Return digests of the code and of the stream, whose id must not outlive an erasure."""
    role, name, version, stream_id = plugin
    code, stream = (
        hashlib.sha256(text.encode()).hexdigest()[:24]
        for text in (f"{role} {name} {version}", stream_id)
    )
    who = f"{role} {name[:200]} {'in its trial' if is_trial else f'on stream {stream_id}'}"
    return code, stream, TEXTS.pack(who.encode(), b"" if is_trial else f"{code}-{stream}".encode())


@contextlib.contextmanager
def _handling_signals(interrupt: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """SIGUSR1 interrupts. SIGUSR2 prints the traceback and exits, all in C.

    SIGKILL would not do: in a container, the first process is immune to it from within.
    """
    before = {each: signal.signal(each, interrupt) for each in (signal.SIGUSR1, signal.SIGUSR2)}
    libc = ctypes.CDLL(None)
    libc.signal(int(signal.SIGUSR2), libc._exit)
    faulthandler.register(signal.SIGUSR2, file=2, chain=True)
    try:
        yield
    finally:
        faulthandler.unregister(signal.SIGUSR2)
        for number, handler in before.items():
            signal.signal(number, handler)
