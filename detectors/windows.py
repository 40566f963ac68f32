"""Sliding and hopping windows, over samples and over timed values."""

import math
from collections import deque
from typing import Any, ClassVar

import numpy as np

from detectors.kernel import Samples
from detectors.snapshot import Stateful


class SampleWindow(Stateful):
    """The latest samples of several parallel signals, each contiguous in memory.

    A ring would wrap in the middle of a filter's taps. This buffer slides instead, once its
    slack is used up, so that kernels can run plain vectorised loops over it.

    Attributes:
        rows: The signals. Column ``i`` holds sample ``first + i``; those before 0 are zero.
        count: How many samples were appended in all.
    """

    STATE: ClassVar[tuple[str, ...]] = ("count",)
    _SLACK = 512

    def __init__(self, signals: int, history: int) -> None:
        self._history = history
        self.rows: Samples = np.zeros((signals, history + self._SLACK), np.float32)
        self.first = -history
        self.count = 0

    def extend(self, length: int) -> int:
        """Make room for ``length`` more samples and return the column of the first."""
        column = self.count - self.first
        if column + length > self.rows.shape[1]:
            self._restart_from(self._kept(), room=max(length, self._SLACK))
            column = self._history
        self.count += length
        return column

    def save(self) -> dict[str, Any]:
        return super().save() | {"rows": self._kept().astype("<f4").tobytes()}

    def load(self, saved: dict[str, Any]) -> None:
        super().load(saved)
        kept = np.frombuffer(saved["rows"], "<f4").reshape(len(self.rows), self._history)
        self._restart_from(kept, room=self._SLACK)

    def _kept(self) -> Samples:
        end = self.count - self.first
        return self.rows[:, end - self._history : end]

    def _restart_from(self, kept: Samples, room: int) -> None:
        self.rows = np.zeros((len(kept), self._history + room), np.float32)
        self.rows[:, : self._history] = kept
        self.first = self.count - self._history


class SlidingWindow(Stateful):
    """The values of the last ``span_s`` seconds, oldest first."""

    STATE = ("times_s", "values")

    def __init__(self, span_s: float) -> None:
        self.span_s = span_s
        self.times_s: deque[float] = deque()
        self.values: deque[float] = deque()

    def add(self, time_s: float, value: float) -> None:
        self.times_s.append(time_s)
        self.values.append(value)

    def slide_to(self, now_s: float) -> None:
        """Forget what is older than the span."""
        while self.times_s and self.times_s[0] <= now_s - self.span_s:
            self.times_s.popleft()
            self.values.popleft()

    def clear(self) -> None:
        self.times_s.clear()
        self.values.clear()


class Hop(Stateful):
    """The schedule of a hopping window: due every ``step_s`` seconds from ``first_s``."""

    STATE = ("due_s",)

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
