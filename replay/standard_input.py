"""Samples that a serial board or another program prints, sent on as they come."""

import asyncio
import contextlib
import logging
import math
import os
import re
import threading
import time
from collections.abc import AsyncIterator
from concurrent.futures import Future

from heartwire.detectors.errors import HeartwireError, InputError
from heartwire.detectors.inputs import check_ecg
from heartwire.replay.player import Send
from heartwire.replay.sources import SourceOptions
from heartwire.replay.sources.exports.cells import is_missing, is_number, to_number
from heartwire.replay.sources.leads import is_voltage, seconds_per_unit
from heartwire.stream.admission import MAX_INTERVALS
from heartwire.stream.messages import EndMessage, Message, RrMessage, ecg_message

STREAM = "stdin"

_BATCH_S = 0.2
_READ_BYTES = 1 << 16
_LONGEST_LINE_BYTES = 4096
_LONGEST_JITTER_S = 0.25
_LONGEST_RR_JITTER_S = 2.0
_FASTEST_CLOCK = 0.05
_FAREWELL_TIMEOUT_S = 2.0
_LINE_END = re.compile(rb"[\r\n]+")
_BETWEEN_CELLS = re.compile(r"\s*[,;]\s*|\s+")

logger = logging.getLogger(__name__)


class LineStream:
    """Makes messages of lines with one sample each, or with one interval, by default in ms.

    Raises:
        InputError: If ``options`` lack what bare numbers cannot say.
    """

    def __init__(self, options: SourceOptions) -> None:
        if not options.rr:
            if options.fs is None or options.unit is None:
                raise InputError("standard input needs --fs HZ and --unit V|mV|uV, or else --rr")
            check_ecg(t=0.0, fs=options.fs, unit=options.unit)
        if options.lead is not None and not str(options.lead).isdecimal():
            raise InputError("on standard input, --lead is the index of a column, from 0")
        self._options = options
        interval_unit_s = seconds_per_unit(options.unit or "ms")
        if options.rr and not (interval_unit_s or is_voltage(options.unit or "")):
            raise InputError("with --rr, --unit takes s, ms or such as s/256")
        self._ms_per_unit = 1000 * (interval_unit_s or 1e-3)
        self._has_begun = self._has_warned = False
        self._end_t = -math.inf
        self._is_burst = False
        self._ahead_s = 0.0  # Of the wall clock, after input that came faster than real time.

    def messages(self, lines: list[bytes], arrival_t: float) -> list[Message]:
        """Return the messages for lines of which the last arrived at ``arrival_t``."""
        values = [value for line in lines if (value := self._value(line)) is not None]
        if self._options.rr:
            values = [value * self._ms_per_unit for value in values if value > 0]
        if not values:
            return []
        t = self._start_t(self._duration_s(values), arrival_t)
        messages = []
        for first in range(0, len(values), MAX_INTERVALS):
            part = values[first : first + MAX_INTERVALS]
            messages.append(self._message(part, t))
            t += self._duration_s(part)
        return messages

    def _value(self, line: bytes) -> float | None:
        """Skip a board's greeting. After it, a line without a number is a missing sample."""
        text = line.decode("utf-8-sig", "replace").strip()
        if not text:
            return None
        cells = _BETWEEN_CELLS.split(text)
        column = int(self._options.lead or 0)
        cell = cells[column].rpartition(":")[2] if column < len(cells) else ""  # As in "ecg:512".
        if is_number(cell):
            if self._options.lead is None and sum(map(is_number, cells)) > 1:
                raise InputError(
                    f"standard input has several numbers in {text[:40]!r}; "
                    "add --lead INDEX, and write decimals with a point"
                )
            self._has_begun = True
            return to_number(cell, decimal_comma=False)
        if self._has_begun and not self._has_warned and not (text.isalpha() and is_missing(text)):
            self._has_warned = True
            logger.warning("Lines without a number, such as %r, count as missing.", text[:40])
        return math.nan if self._has_begun else None

    def _start_t(self, duration_s: float, arrival_t: float) -> float:
        """Stamp by arrival, from which a monitor learns the true rate, but a burst by its count."""
        t = arrival_t + self._ahead_s - duration_s
        jitter_s = _LONGEST_RR_JITTER_S if self._options.rr else _LONGEST_JITTER_S
        self._is_burst = t < self._end_t - (0.0 if self._is_burst else jitter_s)
        if self._is_burst:
            self._ahead_s += self._end_t - t
            t = self._end_t
        # Small leads add up to a burst, unless a fast clock explains them.
        self._end_t = max(t, self._end_t - _FASTEST_CLOCK * duration_s) + duration_s
        return t

    def _duration_s(self, values: list[float]) -> float:
        fs = None if self._options.rr else self._options.fs
        return len(values) / fs if fs else sum(values) / 1000

    def _message(self, values: list[float], t: float) -> Message:
        _, rr, fs, unit, _ = self._options
        if rr or fs is None or unit is None:
            return RrMessage(stream=STREAM, t=t, rr_ms=values)
        return ecg_message(STREAM, values, t=t, fs=fs, unit=unit)


async def forward(descriptor: int, stream: LineStream, send: Send) -> None:
    """Send what can be read from a file descriptor until it ends, and then an ``end`` message."""
    sent_any = False
    try:
        async for lines, arrival_t in _batches(descriptor):
            for message in stream.messages(lines, arrival_t):
                await send(message)
                sent_any = True
    finally:
        with contextlib.suppress(HeartwireError, TimeoutError):
            async with asyncio.timeout(_FAREWELL_TIMEOUT_S):
                await send(EndMessage(stream=STREAM))
    if not sent_any:
        raise InputError("standard input ended without a number")


async def _batches(descriptor: int) -> AsyncIterator[tuple[list[bytes], float]]:
    rest = b""
    while chunk := await _read(descriptor):
        *lines, rest = _LINE_END.split(rest + chunk)
        if len(rest) > _LONGEST_LINE_BYTES:
            raise InputError("standard input is not lines of text; is the baud rate right?")
        yield lines, time.time()
        if len(chunk) < _READ_BYTES:
            await asyncio.sleep(_BATCH_S)  # Samples gather in the pipe meanwhile.
    yield [rest], time.time()


async def _read(descriptor: int) -> bytes:
    """Read in a daemon thread: one of the loop's own would keep Ctrl-C waiting for input."""
    result: Future[bytes] = Future()
    result.set_running_or_notify_cancel()

    def read() -> None:
        try:
            result.set_result(os.read(descriptor, _READ_BYTES))
        except OSError as error:
            result.set_exception(InputError(f"standard input cannot be read: {error.strerror}"))

    threading.Thread(target=read, daemon=True).start()
    return await asyncio.wrap_future(result)
