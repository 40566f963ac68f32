"""Puts one timeline's packets in the order of their signal, whatever became of their stamps."""

import math
from typing import Any, NamedTuple

import numpy as np

from heartwire.detectors.intake.clock import (
    EXACT_S,
    MAX_HELD_PACKETS,
    RATE_TOLERANCE,
    Clock,
    JitterLimits,
)
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.time_map import TimeMap
from heartwire.detectors.kernel import Floats
from heartwire.detectors.state import Stateful
from heartwire.detectors.timelines.receipts import Receipts
from heartwire.detectors.timelines.repeats import find_overlap, is_smooth, overlaps_by, tail_of
from heartwire.detectors.timelines.wearing import NEAR_S, Wearing

FARTHEST_S = 31 * 86_400.0
"""Times further apart than this are on different clocks."""

_MOST_HELD_VALUES = 12_288  # They go into a snapshot.


class Stray(NamedTuple):
    """A packet that is not this timeline's. It ``is_overtaken`` if the timeline has gone on."""

    packet: Packet
    is_overtaken: bool


class Turn(NamedTuple):
    """The next packet, and the gap before it: 0 if there is none, infinite if time went back.

    After a gap, the timeline tells the clock where the packet landed, with `Clock.resume`.
    """

    packet: Packet
    gap_s: float


class Sequencer(Stateful):
    """Passes on a packet that continues the signal at once, and holds back any other.

    One odd stamp could be a hole, a swap, a glitch or another timeline. The next few packets tell
    which. ``end_s`` is everywhere the timeline's own time at which the signal so far ends.

    Attributes:
        held: In order of arrival.
        strays: What it hands back. Whoever calls `release` takes them.
    """

    stored = {
        "clock": "clock",
        "last_t": "_last_t",
        "tail": "_tail",
        "last_duration_s": "last_duration_s",
        "arrived_end_t": "_arrived_end_t",
        "disordered_s": "_disordered_s",
        "odd_stamps": "_odd_stamps",
    }

    def __init__(
        self,
        time_map: TimeMap,
        limits: JitterLimits,
        wearing: Wearing,
        receipts: Receipts,
    ) -> None:
        self.clock = Clock(time_map, limits)
        self._limits = limits
        self._fingerprints, self._coverage = wearing.fingerprints, wearing.coverage
        self._receipts, self._totals = receipts, receipts.totals
        self.held: list[Packet] = []
        self.strays: list[Stray] = []
        self._last_t = -math.inf
        self._tail: Floats = np.empty(0)
        self.last_duration_s = 0.0
        self._arrived_end_t = 0.0
        self._disordered_s = -math.inf  # When a packet was last missing from its place.
        self._odd_stamps = 0  # How many in a row were a little off the packet before them.

    def save(self) -> dict[str, Any]:
        return super().save() | {"held": [packet.save() for packet in self.held]}

    def load(self, state: dict[str, Any]) -> None:
        self.held = [Packet(**packet) for packet in state.pop("held")]
        super().load(state)

    def fits(self, error_s: float) -> bool:
        """Tell whether a packet that is stamped this much too late continues the signal."""
        tolerance_s = self.clock.tolerance_s
        return -tolerance_s - RATE_TOLERANCE * self.last_duration_s <= error_s <= tolerance_s

    def step(self, packet: Packet) -> float:
        """Return how far the first value of ``packet`` is from the last one so far."""
        step = abs(packet.values.item(0) - self._tail.item(-1)) if len(self._tail) else math.nan
        return step if step == step else math.inf

    def passes(self, packet: Packet, end_s: float) -> bool:
        """Tell whether ``packet`` can be analysed as it is. If not, call `release` next."""
        clock = self.clock
        if self.held or clock.rough or abs(clock.error_s(packet.t, end_s)) > EXACT_S:
            if clock.is_set:
                self._hold(packet, end_s)
                return False
            clock.resume(packet.t, end_s)
        self.follow(packet)
        self._arrived_end_t = packet.t + packet.duration_s
        self._odd_stamps = 0
        return True

    def follow(self, packet: Packet) -> None:
        """Note that the signal now ends with ``packet``."""
        self._last_t, self.last_duration_s = packet.t, packet.duration_s
        self._tail = tail_of(packet.values)

    def is_other_lead(self, packet: Packet, end_s: float) -> bool:
        """Tell whether ``packet`` has other values for a time that the signal has just had."""
        slack_s = min(packet.duration_s / 2, self._limits.most_tolerance_s)
        early_s = -self.clock.error_s(packet.t, end_s)
        if slack_s < early_s < self.last_duration_s + packet.duration_s + self._limits.hold_s:
            return not self._fingerprints.agree(packet)
        return any(abs(x.t - packet.t) < slack_s and x.lead != packet.lead for x in self.held)

    def release(self, end_s: float, *, everything: bool = False) -> Turn | None:
        """Return the next packet whose place is known; with ``everything``, wait for no more."""
        held = self.held
        if not held:
            return None
        must_decide = (
            everything
            or len(held) > MAX_HELD_PACKETS
            or sum(packet.duration_s for packet in held) > self._limits.hold_s
            or sum(packet.size for packet in held) > _MOST_HELD_VALUES
        )
        if self._first_is_misstamped(end_s, must_decide):
            self._totals.count("wrong_stamps")
            return self._take(0, end_s)
        index = self._continuation(end_s)
        if index is None and (self._odd_stamps > 1 or (must_decide and self._is_early(end_s))):
            self._odd_stamps = 0
            self.clock.loosen(end_s)
            index = self._continuation(end_s)
            if index is None and abs(self._error_s(0, end_s)) <= self._limits.most_tolerance_s:
                index = 0
        if index is not None:
            self._learn(held[index], end_s)
            return self._take(index, end_s)
        if not must_decide:
            return None
        return self._cross_gap(end_s) or self.release(end_s, everything=everything)

    def _hold(self, packet: Packet, end_s: float) -> None:
        if repeated := self._repeated_values(packet, end_s):
            self._receipts.leave_out(packet.kind, "repeated", repeated)
            if repeated == len(packet.values):
                return
        packet = packet.part(repeated)
        step_s = abs(packet.t - self._arrived_end_t)
        least_s = self.clock.tolerance_s if self.clock.rough else EXACT_S
        is_odd = least_s < step_s <= 2 * self._limits.most_tolerance_s
        self._odd_stamps = self._odd_stamps + 1 if is_odd else 0
        self._arrived_end_t = packet.t + packet.duration_s
        self.held.append(packet)

    def _repeated_values(self, packet: Packet, end_s: float) -> int:
        """Return how many values at the start of ``packet`` have arrived before."""
        clock, tail, everything = self.clock, self._tail, len(packet.values)
        if any(_is_copy(packet, held) for held in self.held):
            return everything
        early_s = -clock.error_s(packet.t, end_s)
        by_stamp = packet.index_at(early_s)
        if clock.rough:
            stamp_is_telling = early_s > clock.tolerance_s
        else:
            stamp_is_telling = abs(packet.offset_s(by_stamp) - early_s) <= EXACT_S / 4
        if stamp_is_telling and overlaps_by(tail, packet, by_stamp):
            return by_stamp
        reach_s = self._limits.most_tolerance_s
        if early_s < -reach_s:
            return 0
        fewest, most = packet.index_at(early_s - reach_s), packet.index_at(early_s + reach_s)
        if overlap := find_overlap(tail, packet, fewest, most):
            return overlap
        if packet.t > self._last_t and early_s < packet.duration_s:
            return 0
        if self.held and self._joins(self.held[-1], packet):
            return 0  # What goes on from fresh signal is fresh, though a value agree by chance.
        if not self._fingerprints.agree(packet):
            return 0
        is_all_past = packet.duration_s - early_s <= clock.tolerance_s
        return everything if is_all_past else by_stamp

    def _continuation(self, end_s: float) -> int | None:
        """Return which held packet best continues the signal, if any does."""
        errors_s = [self._error_s(index, end_s) for index in range(len(self.held))]
        fitting = [index for index, error_s in enumerate(errors_s) if self.fits(error_s)]
        # Two for one place come from two devices, and not from a clock that was set back.
        if len(fitting) < 2 or not self._is_set_back(fitting[0] - 1, end_s):
            fitting = [index for index in fitting if not self._is_set_back(index - 1, end_s)]
        return min(fitting, key=lambda index: abs(errors_s[index]), default=None)

    def _first_is_misstamped(self, end_s: float, must_decide: bool) -> bool:
        """Tell whether the second held packet leaves just the room that the first one needs."""
        if len(self.held) < 2:
            return False
        first, tolerance_s = self.held[0], self.clock.tolerance_s
        error_s, room_s = self._error_s(0, end_s), self._error_s(1, end_s)
        misfit_s = abs(room_s - first.duration_s)
        if abs(error_s) <= tolerance_s or misfit_s > min(tolerance_s, abs(room_s)):
            return False
        if self._may_be_right(first, error_s) and (error_s < 0 or self._is_foreign(end_s)):
            return False
        may_have_overtaken = 0 < error_s <= MAX_HELD_PACKETS * first.duration_s + tolerance_s
        if may_have_overtaken:
            return must_decide and not self._joins(self.held[1], first)
        return True

    def _may_be_right(self, packet: Packet, error_s: float) -> bool:
        """Tell whether the stamp names a free place nearby, a whole number of packets away."""
        if packet.fs is None:  # That intervals add up to just the room is no chance.
            return False
        coverage, middle_t = self._coverage, packet.t + packet.duration_s / 2
        is_free = coverage.distance_s(middle_t) < NEAR_S and not coverage.at(middle_t)
        return is_free and abs(math.remainder(error_s, packet.duration_s)) <= self.clock.tolerance_s

    def _is_foreign(self, end_s: float) -> bool:
        """Tell whether anything speaks against the first held packet being the next."""
        first, second = (packet.values for packet in self.held[:2])
        is_joined = is_smooth(self._tail, first) and is_smooth(first, second)
        return end_s - self._disordered_s < NEAR_S or not is_joined

    def _is_set_back(self, index: int, end_s: float) -> bool:
        """Tell whether a held packet lies in the past, and the next to arrive went on from it."""
        return (
            0 <= index < len(self.held) - 1
            and self._error_s(index, end_s) < -self.clock.tolerance_s
            and self._joins(self.held[index], self.held[index + 1])
        )

    def _is_early(self, end_s: float) -> bool:
        return -self._limits.most_tolerance_s <= self._error_s(0, end_s) < 0

    def _cross_gap(self, end_s: float) -> Turn | None:
        """Go on after a hole, or a small step back. Or else hand the first packet's run back."""
        held = self.held
        errors_s = [self._error_s(index, end_s) for index in range(len(held))]
        ahead_s = [error_s for error_s in errors_s if 0 < error_s < FARTHEST_S]
        if ahead_s and not self._is_set_back(0, end_s):
            gap_s = min(ahead_s)
            return self._take(errors_s.index(gap_s), end_s + gap_s, gap_s / (1 + self.clock.skew))
        run = 1
        while run < len(held) and self._joins(held[run - 1], held[run]):
            run += 1
        if run >= MAX_HELD_PACKETS and -self._limits.hold_s <= errors_s[0] < 0:
            self._totals.count("clock_resets")
            return self._take(0, end_s, math.inf)
        self.strays += [Stray(packet, is_overtaken=False) for packet in held[:run]]
        del held[:run]
        return None

    def _learn(self, packet: Packet, end_s: float) -> None:
        clock = self.clock
        is_exact = abs(clock.error_s(packet.t, end_s)) <= EXACT_S
        if not is_exact:
            self._totals.count("inexact_stamps")
            if not clock.rough:
                clock.loosen(end_s - self.last_duration_s)
        if clock.rough:
            clock.follow(packet.t, end_s, packet.duration_s)
        self._odd_stamps = 0

    def _take(self, index: int, start_s: float, gap_s: float = 0.0) -> Turn:
        """Release a packet. Those that it overtakes wait on only if their place may yet come."""
        packet, waiting = self.held[index], list[Packet]()
        for overtaken in self.held[:index]:
            if 0 < self.clock.error_s(overtaken.t, start_s) <= 2 * self._limits.hold_s:
                waiting.append(overtaken)
            else:
                self.strays.append(Stray(overtaken, is_overtaken=True))
        self.held[: index + 1] = waiting
        if index or gap_s:
            self._disordered_s = start_s
        if waiting:
            self._totals.count("reordered_messages")
        self.follow(packet)
        return Turn(packet, gap_s)

    def _error_s(self, index: int, end_s: float) -> float:
        return self.clock.error_s(self.held[index].t, end_s)

    def _joins(self, packet: Packet, follower: Packet) -> bool:
        step_s = follower.t - packet.t - packet.duration_s
        return abs(step_s) <= min(self.clock.tolerance_s, packet.duration_s / 2)


def _is_copy(packet: Packet, other: Packet) -> bool:
    return packet.t == other.t and np.array_equal(packet.values, other.values, equal_nan=True)
