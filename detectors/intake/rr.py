"""From a device's RR intervals to beats and gaps."""

import math
from collections import deque
from typing import Any

from heartwire.detectors.dispatcher import Dispatcher
from heartwire.detectors.events import Strip
from heartwire.detectors.intake.artefacts import Artefacts, Interval
from heartwire.detectors.intake.delivery import Reason
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.stage import NO_CONTACT, LabelledBeat
from heartwire.detectors.state import Stateful
from heartwire.detectors.totals import Totals

SHORTEST_PIECE_MS = 40.0  # Of an interval that a false beat has split.
LONGEST_RR_MS = 10_000.0  # Of a beating heart. A longer one is a standstill, and still a pause.
_LONGEST_SILENCE_MS = 86_400_000.0
_NO_VALUE_MS = 0xFFFF, 0xFFFF / 1.024  # A device's "invalid", in ms and in Bluetooth's ticks.
_STRIP_INTERVALS = 30
_BRIEF_DROPOUT_MS = 3000.0


def is_possible(ms: float) -> bool:
    if ms <= LONGEST_RR_MS:
        return ms >= SHORTEST_PIECE_MS
    return ms <= _LONGEST_SILENCE_MS and all(abs(ms - mark_ms) > 0.5 for mark_ms in _NO_VALUE_MS)


def why_impossible(rr_ms: list[float]) -> Reason:
    """Name the likely cause, for a message of which some intervals are impossible."""
    return "in_seconds" if all(0.2 <= value <= 3 for value in rr_ms) else "impossible"


class RrIntake(Stateful):
    """Adds intervals up into beat times."""

    version = 2
    stored = {
        "artefacts": "_artefacts",
        "recent_ms": "_recent_ms",
        "end_s": "_beat_s",
    }

    def __init__(self, dispatcher: Dispatcher, totals: Totals) -> None:
        self._dispatcher = dispatcher
        self._recent_ms: deque[float] = deque(maxlen=_STRIP_INTERVALS)
        self._artefacts = Artefacts(totals)
        self._beat_s = 0.0

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 held no interval in doubt.

    @property
    def end_s(self) -> float:
        """The end of the last interval in order, be it decided or not."""
        return self._beat_s + self._artefacts.held_ms / 1000

    def take(self, packet: Packet) -> None:
        """Add intervals that follow on from the last."""
        for ms in packet.values.tolist():
            for interval in self._artefacts.push(ms):
                self._add(interval)

    def cross_gap(self, gap_s: float) -> None:
        """Move on by ``gap_s``, for which no intervals came. If time went back, it is infinite."""
        resumed_s = self.end_s + (LONGEST_RR_MS / 1000 if math.isinf(gap_s) else gap_s)
        self.finish()
        self._dispatcher.lose_signal(self._beat_s, "no intervals arrived for this time")
        self._beat_s = resumed_s
        self._dispatcher.skip(resumed_s)

    def finish(self) -> None:
        """Add the intervals that are in doubt."""
        for interval in self._artefacts.flush():
            self._add(interval)

    def lose_contact(self) -> None:
        self.finish()
        self._dispatcher.lose_signal(self.end_s, NO_CONTACT)

    def _add(self, interval: Interval) -> None:
        dispatcher, start_s = self._dispatcher, self._beat_s
        end_s = start_s + interval.ms / 1000
        if interval.is_dropout and interval.ms >= _BRIEF_DROPOUT_MS:
            dispatcher.lose_signal(start_s, "the device missed beats")
            dispatcher.skip(end_s)
            self._beat_s = end_s
            return
        if not dispatcher.live:
            self._recent_ms.clear()
            dispatcher.regain_signal()
            if dispatcher.last_beat_s != start_s:
                self._beat()
        if interval.is_dropout:
            dispatcher.miss_beats(start_s, end_s)
        if interval.ms > LONGEST_RR_MS:  # Or a day's seconds would be run for one number.
            dispatcher.advance(start_s + LONGEST_RR_MS / 1000)
            dispatcher.skip(end_s)
        dispatcher.advance(end_s)
        self._beat_s = end_s
        self._recent_ms.append(interval.ms)
        self._beat()

    def _beat(self) -> None:
        """With no waveform to wait for, a beat is passed on at once, unlabelled."""
        dispatcher, time_s = self._dispatcher, self._beat_s
        dispatcher.labelled_beat(LabelledBeat(time_s, dispatcher.beat(time_s, time_s)))

    def strip(self) -> Strip:
        start_s = self._beat_s - sum(self._recent_ms) / 1000
        return Strip(t=self._dispatcher.reporter.stamp(start_s), rr_ms=list(self._recent_ms))
