"""From a device's RR intervals to beats and gaps."""

import math
from collections import deque
from typing import Any

import numpy as np

from heartwire.detectors.events import Strip
from heartwire.detectors.intake.artefacts import Artefacts, Interval
from heartwire.detectors.intake.clock import JitterLimits
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.sequencer import Sequencer
from heartwire.detectors.kernel import Floats
from heartwire.detectors.stage import NO_CONTACT, LabelledBeat
from heartwire.detectors.state import Stateful
from heartwire.detectors.timeline import Timeline
from heartwire.detectors.totals import Totals

SHORTEST_PIECE_MS = 40.0  # Of an interval that a false beat has split.
LONGEST_RR_MS = 10_000.0
# Straps give intervals no time of their own, so a stamp can be off by a beat or two.
_JITTER_LIMITS = JitterLimits(
    usual_jitter_s=0.4, least_tolerance_s=0.25, most_tolerance_s=2.0, hold_s=10.0
)
_STRIP_INTERVALS = 30
_BRIEF_DROPOUT_MS = 3000.0


class RrIntake(Stateful):
    """Adds intervals up into beat times.

    An impossible interval is counted and left out, and does not move the clock.
    """

    version = 2
    stored = {
        "sequencer": "_sequencer",
        "artefacts": "_artefacts",
        "recent_ms": "_recent_ms",
        "end_s": "_beat_s",
    }

    def __init__(self, timeline: Timeline, totals: Totals) -> None:
        self._timeline = timeline
        self._totals = totals
        self._sequencer = Sequencer(timeline.reporter.time_map, totals, _JITTER_LIMITS, "intervals")
        self._recent_ms: deque[float] = deque(maxlen=_STRIP_INTERVALS)
        self._artefacts = Artefacts(totals)
        self._beat_s = 0.0

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 held no interval in doubt.

    @property
    def end_s(self) -> float:
        """The end of the last interval in order, be it decided or not."""
        return self._beat_s + self._artefacts.held_ms / 1000

    def push(self, rr_ms: Floats, *, t: float, contact: bool) -> None:
        possible_ms = [ms for ms in rr_ms.tolist() if SHORTEST_PIECE_MS <= ms <= LONGEST_RR_MS]
        if len(possible_ms) < len(rr_ms):
            self._totals.count("impossible_intervals", len(rr_ms) - len(possible_ms))
            rr_ms = np.array(possible_ms)
        if not contact:
            self.flush()
            self._timeline.lose_signal(self.end_s, NO_CONTACT)
        elif possible_ms:
            if self._sequencer.passes(Packet(t, rr_ms, sum(possible_ms) / 1000), self.end_s):
                self._sift(possible_ms)
            else:
                self._release(everything=False)

    def silence_s(self, t: float) -> float:
        """Return how long after the last interval the sender's time ``t`` is."""
        return self._sequencer.clock.error_s(t, self.end_s)

    def flush(self) -> None:
        """Add the intervals that were held back, for reordering or in doubt."""
        self._release(everything=True)
        self._settle()

    def _release(self, *, everything: bool) -> None:
        while turn := self._sequencer.release(self.end_s, everything=everything):
            if turn.gap_s:
                gap_s = LONGEST_RR_MS / 1000 if math.isinf(turn.gap_s) else turn.gap_s
                resumed_s = self.end_s + gap_s
                self._settle()
                self._timeline.lose_signal(self._beat_s, "no intervals arrived for this time")
                self._beat_s = resumed_s
                self._sequencer.clock.resume(turn.packet.t, self.end_s)
                self._timeline.skip(self.end_s)
            self._sift(turn.packet.values.tolist())

    def _sift(self, rr_ms: list[float]) -> None:
        for ms in rr_ms:
            for interval in self._artefacts.push(ms):
                self._add(interval)

    def _settle(self) -> None:
        for interval in self._artefacts.flush():
            self._add(interval)

    def _add(self, interval: Interval) -> None:
        timeline, start_s = self._timeline, self._beat_s
        end_s = start_s + interval.ms / 1000
        if interval.is_dropout and interval.ms >= _BRIEF_DROPOUT_MS:
            timeline.lose_signal(start_s, "the device missed beats")
            timeline.skip(end_s)
            self._beat_s = end_s
            return
        if not timeline.live:
            self._recent_ms.clear()
            timeline.regain_signal()
            if timeline.last_beat_s != start_s:
                self._beat()
        if interval.is_dropout:
            timeline.miss_beats(start_s, end_s)
        timeline.advance(end_s)
        self._beat_s = end_s
        self._recent_ms.append(interval.ms)
        self._beat()

    def _beat(self) -> None:
        """With no waveform to wait for, a beat is passed on at once, unlabelled."""
        timeline, time_s = self._timeline, self._beat_s
        timeline.labelled_beat(LabelledBeat(time_s, timeline.beat(time_s, time_s)))

    def strip(self) -> Strip:
        start_s = self._beat_s - sum(self._recent_ms) / 1000
        return Strip(t=self._timeline.reporter.stamp(start_s), rr_ms=list(self._recent_ms))
