"""Puts packets in the order of their signal, whatever became of them and their stamps."""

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
from heartwire.detectors.intake.repeats import Repeats
from heartwire.detectors.intake.time_map import TimeMap
from heartwire.detectors.state import Stateful
from heartwire.detectors.totals import Totals

_LONGEST_UNPROVEN_REPEAT_S = 60.0


class Turn(NamedTuple):
    """The next packet, and the gap before it: 0 if there is none, infinite if time went back.

    After a gap, the intake tells the clock where the packet landed, with `Clock.resume`.
    """

    packet: Packet
    gap_s: float


class Sequencer(Stateful):
    """Passes on a packet that continues the signal at once, and holds back any other.

    One odd stamp could be a hole, a swap, a glitch or a reset clock. The next few packets tell
    which. ``end_s`` is everywhere the stream's own time at which the signal so far ends.

    Args:
        values_name: What the counts call a packet's values: ``samples`` or ``intervals``.
    """

    stored = {
        "clock": "clock",
        "repeats": "_repeats",
        "last_duration_s": "_last_duration_s",
        "arrived_end_t": "_arrived_end_t",
        "odd_stamps": "_odd_stamps",
    }

    def __init__(
        self, time_map: TimeMap, totals: Totals, limits: JitterLimits, values_name: str
    ) -> None:
        self.clock = Clock(time_map, limits)
        self._totals = totals
        self._limits = limits
        self._values_name = values_name
        self._repeats = Repeats()
        self._held: list[Packet] = []  # In order of arrival.
        self._last_duration_s = 0.0
        self._arrived_end_t = 0.0
        self._odd_stamps = 0  # How many in a row were a little off the packet before them.

    def save(self) -> dict[str, Any]:
        return super().save() | {"held": [packet.save() for packet in self._held]}

    def load(self, state: dict[str, Any]) -> None:
        self._held = [Packet.restore(packet) for packet in state.pop("held")]
        super().load(state)

    def passes(self, packet: Packet, end_s: float) -> bool:
        """Tell whether ``packet`` can be analysed as it is. If not, call `release` next."""
        clock = self.clock
        if self._held or clock.rough or abs(clock.error_s(packet.t, end_s)) > EXACT_S:
            if clock.is_set:
                self._hold(packet, end_s)
                return False
            clock.resume(packet.t, end_s)
        self._repeats.remember(packet)
        self._last_duration_s = packet.duration_s
        self._arrived_end_t = packet.t + packet.duration_s
        self._odd_stamps = 0
        return True

    def is_rival(self, packet: Packet, end_s: float) -> bool:
        """Tell whether ``packet`` has other values for a time that the signal already has."""
        slack_s = min(packet.duration_s / 2, self._limits.most_tolerance_s)
        early_s = -self.clock.error_s(packet.t, end_s)
        if slack_s < early_s < end_s + packet.duration_s:
            return not self._repeats.agrees(packet)
        return any(abs(x.t - packet.t) < slack_s and x.lead != packet.lead for x in self._held)

    def release(self, end_s: float, *, everything: bool = False) -> Turn | None:
        """Return the next packet whose place is known; with ``everything``, wait for no more."""
        held = self._held
        if not held:
            return None
        must_decide = (
            everything
            or len(held) > MAX_HELD_PACKETS
            or sum(packet.duration_s for packet in held) > self._limits.hold_s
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
        return self._cross_gap(end_s) if must_decide else None

    def _hold(self, packet: Packet, end_s: float) -> None:
        if repeated := self._repeated_values(packet, end_s):
            self._totals.count(f"repeated_{self._values_name}", repeated)
            if repeated == len(packet.values):
                return
            packet.drop_first(repeated)
        step_s = abs(packet.t - self._arrived_end_t)
        least_s = self.clock.tolerance_s if self.clock.rough else EXACT_S
        is_odd = least_s < step_s <= 2 * self._limits.most_tolerance_s
        self._odd_stamps = self._odd_stamps + 1 if is_odd else 0
        self._arrived_end_t = packet.t + packet.duration_s
        packet.own_values()
        self._held.append(packet)

    def _repeated_values(self, packet: Packet, end_s: float) -> int:
        """Return how many values at the start of ``packet`` have arrived before."""
        clock, repeats, everything = self.clock, self._repeats, len(packet.values)
        if any(_is_copy(packet, held) for held in self._held):
            return everything
        early_s = -clock.error_s(packet.t, end_s)
        by_stamp = packet.index_at(early_s)
        if clock.rough:
            stamp_is_telling = early_s > clock.tolerance_s
        else:
            stamp_is_telling = abs(packet.offset_s(by_stamp) - early_s) <= EXACT_S / 4
        if stamp_is_telling and repeats.overlaps_by(packet, by_stamp):
            return by_stamp
        reach_s = self._limits.most_tolerance_s
        if early_s < -reach_s:
            return 0
        fewest, most = packet.index_at(early_s - reach_s), packet.index_at(early_s + reach_s)
        if overlap := repeats.find_overlap(packet, fewest, most):
            return overlap
        if not repeats.may_repeat(packet) and early_s < packet.duration_s:
            return 0
        if self._held and self._joins(self._held[-1], packet):
            return 0  # What goes on from fresh signal is fresh, though a value agree by chance.
        agrees = repeats.agrees(packet)
        if agrees is None and not clock.rough and by_stamp == everything:
            agrees = reach_s + self._drift_s < early_s < _LONGEST_UNPROVEN_REPEAT_S
        if not agrees:
            return 0
        is_all_past = packet.duration_s - early_s <= clock.tolerance_s
        return everything if is_all_past else by_stamp

    def _continuation(self, end_s: float) -> int | None:
        """Return which held packet best continues the signal, if any does."""
        tolerance_s = self.clock.tolerance_s
        earliest_s = -tolerance_s - self._drift_s
        best, best_error_s = None, math.inf
        for index in range(len(self._held)):
            error_s = self._error_s(index, end_s)
            fits = earliest_s <= error_s <= tolerance_s and abs(error_s) < best_error_s
            if fits and not (index and self._is_set_back(index - 1, end_s)):
                best, best_error_s = index, abs(error_s)
        return best

    def _first_is_misstamped(self, end_s: float, must_decide: bool) -> bool:
        """Tell whether the second held packet leaves just the room that the first one needs."""
        if len(self._held) < 2:
            return False
        first, tolerance_s = self._held[0], self.clock.tolerance_s
        error_s, room_s = self._error_s(0, end_s), self._error_s(1, end_s)
        misfit_s = abs(room_s - first.duration_s)
        if abs(error_s) <= tolerance_s or misfit_s > min(tolerance_s, abs(room_s)):
            return False
        may_have_overtaken = 0 < error_s <= MAX_HELD_PACKETS * first.duration_s + tolerance_s
        if may_have_overtaken:
            return must_decide and not self._joins(self._held[1], first)
        return True

    def _is_set_back(self, index: int, end_s: float) -> bool:
        """Tell whether a held packet lies in the past, and the next to arrive went on from it."""
        return (
            index + 1 < len(self._held)
            and self._error_s(index, end_s) < -self.clock.tolerance_s
            and self._joins(self._held[index], self._held[index + 1])
        )

    def _is_early(self, end_s: float) -> bool:
        return -self._limits.most_tolerance_s <= self._error_s(0, end_s) < 0

    def _cross_gap(self, end_s: float) -> Turn:
        errors_s = [self._error_s(index, end_s) for index in range(len(self._held))]
        ahead_s = [error_s for error_s in errors_s if error_s > 0]
        if ahead_s and not self._is_set_back(0, end_s):
            gap_s = min(ahead_s)
            return self._take(errors_s.index(gap_s), end_s + gap_s, gap_s / (1 + self.clock.skew))
        self._totals.count("clock_resets")
        return self._take(0, end_s, math.inf)

    def _learn(self, packet: Packet, end_s: float) -> None:
        clock = self.clock
        is_exact = abs(clock.error_s(packet.t, end_s)) <= EXACT_S
        if not is_exact:
            self._totals.count("inexact_stamps")
            if not clock.rough:
                clock.loosen(end_s - self._last_duration_s)
        if clock.rough:
            clock.follow(packet.t, end_s, packet.duration_s)
        self._odd_stamps = 0

    def _take(self, index: int, start_s: float, gap_s: float = 0.0) -> Turn:
        """Release a packet. Those that it overtakes wait on only if their place may yet come."""
        packet = self._held.pop(index)
        for overtaken in reversed(range(index)):
            if not 0 < self._error_s(overtaken, start_s) <= 2 * self._limits.hold_s:
                stray = self._held.pop(overtaken)
                self._totals.count(f"stray_{self._values_name}", len(stray.values))
                index -= 1
        if index:
            self._totals.count("reordered_messages")
        self._repeats.remember(packet)
        self._last_duration_s = packet.duration_s
        return Turn(packet, gap_s)

    @property
    def _drift_s(self) -> float:
        """How much sooner than its length says the last packet may have ended, on a fast device."""
        return RATE_TOLERANCE * self._last_duration_s

    def _error_s(self, index: int, end_s: float) -> float:
        return self.clock.error_s(self._held[index].t, end_s)

    def _joins(self, packet: Packet, follower: Packet) -> bool:
        step_s = follower.t - packet.t - packet.duration_s
        return abs(step_s) <= min(self.clock.tolerance_s, packet.duration_s / 2)


def _is_copy(packet: Packet, other: Packet) -> bool:
    return packet.t == other.t and np.array_equal(packet.values, other.values, equal_nan=True)
