"""The process that times the calls. No thread could: code that hangs in C may keep Python's lock.

It is run by its path, with the standard library alone, and ends when its standard input does.
"""

import contextlib
import mmap
import os
import select
import signal
import struct
import sys
import time
from pathlib import Path

# What the two processes share: the number of the call in progress, or 0; that of the call which
# is overdue; and the note, which holds the first one's name for the log and the name of its mark.
RUNNING, OVERDUE, NOTE, SIZE = slice(0, 8), slice(8, 16), slice(16, 2048), 2048
NUMBER, TEXTS = struct.Struct("Q"), struct.Struct("1904s128s")
IDLE = NUMBER.pack(0)

_TICKS_PER_TIMEOUT = 20
_TIMEOUTS_UNTIL_END = 2
_TIMEOUTS_FOR_A_TRIAL = 24  # It may load a model, or compile.


def watch(board: mmap.mmap, timeout_s: float, marks: str) -> None:
    parent, seen, ticks = os.getppid(), IDLE, 0
    # Ticks are counted, as a clock would run on while the whole machine is suspended.
    while not select.select([sys.stdin], [], [], timeout_s / _TICKS_PER_TIMEOUT)[0]:
        running = board[RUNNING]
        seen, ticks = running, ticks + 1 if running == seen != IDLE else 0
        if ticks < _TICKS_PER_TIMEOUT:
            continue
        who, mark = (each.rstrip(b"\0").decode() for each in TEXTS.unpack(board[NOTE]))
        if ticks == _TICKS_PER_TIMEOUT:
            _log(f"{who} has not returned for {timeout_s:g} s")
            if mark and marks:
                _leave_mark(Path(marks, mark))
        if ticks == _TICKS_PER_TIMEOUT * (_TIMEOUTS_UNTIL_END if mark else _TIMEOUTS_FOR_A_TRIAL):
            then = "; started again, it goes on without that" if mark else ""
            _log(f"{who} cannot be interrupted, so the monitor ends{then}")
            os.kill(parent, signal.SIGUSR2)
        elif mark:
            board[OVERDUE] = running
            os.kill(parent, signal.SIGUSR1)


def _leave_mark(path: Path) -> None:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
    except OSError as error:
        _log(f"a restart will meet that hang again, as it cannot be noted: {error}")


def _log(text: str) -> None:
    with contextlib.suppress(OSError):
        print(time.strftime("%Y-%m-%d %H:%M:%S"), "ERROR", text, file=sys.stderr, flush=True)


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM):  # A monitor that is stopping may hang too.
        signal.signal(number, signal.SIG_IGN)
    watch(mmap.mmap(int(sys.argv[1]), SIZE), float(sys.argv[2]), sys.argv[3])
