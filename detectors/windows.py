"""Sliding and hopping windows, over samples and over timed values."""

import math
from collections import deque

import numpy as np

from heartwire.detectors.kernel import Samples, kernel
from heartwire.detectors.state import Stateful
from heartwire.detectors.vectors import copy


class SampleWindow:
    """The latest samples of several parallel signals, each contiguous in memory.

    A ring would wrap in the middle of a filter's taps. This buffer slides instead, once its
    slack is used up, so that kernels can run plain vectorised loops over it.

    Attributes:
        rows: The signals. Column ``i`` holds sample ``first + i``; those before 0 are zero.
        count: How many samples were appended in all.
    """

    _SLACK = 512

    def __init__(self, signals: int, history: int) -> None:
        self._history = history
        self._width = history + self._SLACK
        self.rows: Samples = np.zeros((signals, self._width), np.float32)
        self.first = -history
        self.count = 0

    def make_room(self, length: int) -> int:
        """Return the column for up to ``length`` more samples. Their writer adds to `count`."""
        column = self.count - self.first
        if column + length <= self._width:
            return column
        old_rows, width = self.rows, self._history + max(length, self._SLACK)
        if width != self._width:
            self.rows, self._width = np.empty((len(old_rows), width), np.float32), width
        _slide(old_rows, column - self._history, self._history, self.rows)
        self.first = self.count - self._history
        return self._history


@kernel
def _slide(old_rows: Samples, start: int, history: int, rows: Samples) -> None:
    """Move the history to the front of ``rows``, which may be ``old_rows``, and clear the rest."""
    piece = start or history  # Pieces that do not overlap let the copy vectorise.
    for row in range(len(rows)):
        for first in range(0, history, piece):
            copy(rows[row, first : min(first + piece, history)], old_rows[row, start + first :])
        rows[row, history:] = 0


class SlidingWindow(Stateful):
    """The values of the last ``span_s`` seconds, oldest first."""

    stored = ("times_s", "values")

    def __init__(self, span_s: float) -> None:
        self.span_s = span_s
        self.times_s: deque[float] = deque()
        self.values: deque[float] = deque()

    def add(self, time_s: float, value: float) -> None:
        self.times_s.append(time_s)
        self.values.append(value)

    def slide_to(self, now_s: float) -> None:
        """Forget what is older than the span."""
        times_s, start_s = self.times_s, now_s - self.span_s
        while times_s and times_s[0] <= start_s:
            times_s.popleft()
            self.values.popleft()

    def clear(self) -> None:
        self.times_s.clear()
        self.values.clear()


class Hop(Stateful):
    """The schedule of a hopping window: due every ``step_s`` seconds from ``first_s``."""

    stored = ("due_s",)

    def __init__(self, step_s: float, first_s: float) -> None:
        self.step_s = step_s
        self.due_s = first_s

    def take(self) -> float:
        """Return the time now due, and move on to the next."""
        due_s = self.due_s
        self.due_s += self.step_s
        return due_s

    def skip_to(self, now_s: float) -> None:
        """Pass over the hops before ``now_s``, keeping the phase."""
        if now_s > self.due_s:
            self.due_s += math.ceil((now_s - self.due_s) / self.step_s) * self.step_s
