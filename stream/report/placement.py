"""Where stamped samples lie when they are counted, as a monitor counts them."""

from array import array
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.intake.clock import (
    EXACT_S,
    MAX_HELD_PACKETS,
    RATE_TOLERANCE,
    SAMPLE_JITTER,
    Clock,
)
from heartwire.detectors.intake.time_map import TimeMap
from heartwire.detectors.spans import Floats

_SETTLING_S = 120.0


class Stamps(NamedTuple):
    """A column for each property of a signal's messages."""

    t: Floats
    counts: Floats
    fs: Floats

    @property
    def durations_s(self) -> Floats:
        return self.counts / self.fs


class Placement(NamedTuple):
    """Where each message lies.

    Attributes:
        start_t: The time that a monitor's events give to its first sample. ``end_t`` is its end.
        gaps_s: The signal that is missing before it; negative if it overlaps what came before.
    """

    start_t: Floats
    end_t: Floats
    gaps_s: Floats


class Timebase:
    """From the times on events to the seconds of a record, in straight lines between knots."""

    def __init__(self, t: Floats, record_s: Floats) -> None:
        self._t, self._record_s = np.maximum.accumulate(t), np.maximum.accumulate(record_s)

    @classmethod
    def of_intervals(cls, beats_t: Floats, rr_ms: Floats) -> Self:
        """Add the intervals up, so that they come back free of the stamps' jitter."""
        counted_s = np.where(np.isnan(rr_ms[1:]), np.diff(beats_t).round(3), rr_ms[1:] / 1000)
        return cls(beats_t, np.append(0.0, counted_s.cumsum()))

    def to_s(self, t: ArrayLike) -> Floats:
        t = np.asarray(t, float)
        inside = t.clip(self._t[0], self._t[-1])
        record_s: Floats = np.interp(inside, self._t, self._record_s) + (t - inside)
        return record_s

    def begin_earlier(self, by_s: float) -> None:
        self._record_s = self._record_s + by_s


def place(stamps: Stamps, *, is_under_way: bool) -> Placement:
    """Follow the stamps with the monitor's own clock, to tell jitter from gaps as it did.

    Args:
        is_under_way: Whether the monitor had followed this signal before the first of them.
    """
    follower = _Follower(stamps)
    if is_under_way:
        follower.settle()
    rows = array("d")
    for row in follower.follow():
        rows.extend(row)
    return Placement(*np.array(rows).reshape(-1, 3).T)


class _Follower:
    """The monitor's `Sequencer`, for messages that are in order and free of repeats."""

    def __init__(self, stamps: Stamps) -> None:
        self._t, self._fs, self._durations_s = stamps.t, stamps.fs, stamps.durations_s
        self._steps_s = np.append(0.0, np.diff(self._t) - self._durations_s[:-1])
        self._time_map = TimeMap()
        self._clock = Clock(self._time_map, SAMPLE_JITTER)
        self._end_s = 0.0

    def settle(self) -> None:
        """Give the clock a past, which is the line that the first unbroken stamps lie on."""
        count = int(self._t.searchsorted(self._t[0] + _SETTLING_S))
        steps_s = abs(self._steps_s[:count])
        largest_s = np.clip(6 * np.median(steps_s), EXACT_S, SAMPLE_JITTER.most_tolerance_s)
        count = int(np.append(steps_s > largest_s, True).argmax())
        durations_s = self._durations_s[:count]
        counted_s = durations_s.cumsum() - durations_s
        errors_s = self._t[:count] - self._t[0] - counted_s
        if count <= MAX_HELD_PACKETS or abs(errors_s).max() <= EXACT_S:
            return
        skew, offset_s = np.polyfit(counted_s, errors_s, 1).tolist()
        step_s, scatter_s = float(durations_s.mean()), float(np.median(steps_s))
        for index, before_s in enumerate(np.arange(-round(_SETTLING_S / step_s), 0) * step_s):
            t = self._t.item(0) + offset_s + (1 + skew) * float(before_s)
            if not index:
                self._clock.resume(t, 0.0)
                self._clock.loosen(0.0)
            self._clock.follow(t + scatter_s * (-1) ** index, self._end_s, step_s)
            self._end_s += step_s

    def follow(self) -> Iterator[tuple[float, float, float]]:
        clock, time_map = self._clock, self._time_map
        if not clock.is_set:
            clock.resume(self._t.item(0), 0.0)
        for index in range(len(self._t)):
            t, duration_s = self._t.item(index), self._durations_s.item(index)
            gap_s = self._gap_s(index) if index else 0.0
            if gap_s < 0:  # A clock was set back. What came first keeps its place.
                self._end_s += max(duration_s + gap_s, 0.0)
                yield t, t + duration_s, gap_s
                continue
            if gap_s:
                self._end_s += gap_s
                clock.resume(t, self._end_s)
            if index and self._fs[index] != self._fs[index - 1]:
                clock.forget_skew(self._end_s)
            start_s, self._end_s = self._end_s, self._end_s + duration_s
            yield time_map.to_t(start_s), time_map.to_t(self._end_s), gap_s

    def _gap_s(self, index: int) -> float:
        clock, t = self._clock, self._t.item(index)
        error_s, last_s = clock.error_s(t, self._end_s), self._durations_s.item(index - 1)
        if not -clock.tolerance_s - RATE_TOLERANCE * last_s <= error_s <= clock.tolerance_s:
            if self._is_misstamped(index):
                return 0.0
            is_far = abs(error_s) > SAMPLE_JITTER.most_tolerance_s
            if is_far or not (error_s < 0 or self._jitters(index)):
                return error_s / (1 + clock.skew)
            clock.loosen(self._end_s)
        if not clock.rough and abs(error_s) > EXACT_S:
            clock.loosen(self._end_s - last_s)
        if clock.rough:
            clock.follow(t, self._end_s, self._durations_s.item(index))
        return 0.0

    def _is_misstamped(self, index: int) -> bool:
        """Tell whether the next message leaves just the room that this one needs."""
        if index + 1 == len(self._t):
            return False
        room_s = self._clock.error_s(self._t.item(index + 1), self._end_s)
        misfit_s = abs(room_s - self._durations_s.item(index))
        return bool(misfit_s <= min(self._clock.tolerance_s, abs(room_s)))

    def _jitters(self, index: int) -> bool:
        """Tell whether two stamps in a row are a little off, of those that a monitor waits for."""
        durations_s = self._durations_s[index : index + MAX_HELD_PACKETS]
        held = 1 + int((durations_s.cumsum() <= SAMPLE_JITTER.hold_s).sum())
        steps_s = abs(self._steps_s[index : index + held])
        least_s = self._clock.tolerance_s if self._clock.rough else EXACT_S
        is_odd = (least_s < steps_s) & (steps_s <= 2 * SAMPLE_JITTER.most_tolerance_s)
        return bool((is_odd[:-1] & is_odd[1:]).any())
