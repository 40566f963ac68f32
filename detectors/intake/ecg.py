"""From ECG samples to beats and gaps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.bridge import FLAT, LIVE
from heartwire.detectors.conditioning.conditioner import Conditioner
from heartwire.detectors.conditioning.filters import SMOOTH, SMOOTH_LAG, FilteredEcg
from heartwire.detectors.events import Strip
from heartwire.detectors.intake.clock import JitterLimits
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.sequencer import Sequencer
from heartwire.detectors.kernel import Floats
from heartwire.detectors.qrs.detector import MAX_DELAY_S, QrsDetector
from heartwire.detectors.stage import FLAT_SIGNAL, NO_CONTACT
from heartwire.detectors.state import Stateful
from heartwire.detectors.timeline import Timeline
from heartwire.detectors.totals import Totals

_JITTER_LIMITS = JitterLimits(
    usual_jitter_s=0.05, least_tolerance_s=0.04, most_tolerance_s=0.25, hold_s=2.0
)
_BLOCK_SAMPLES = 16_384  # Bounds the working memory of a huge chunk, and keeps it in cache.
_STRIP_SAMPLES = 8 * RATE_HZ
_TIMESTAMP_GAP = "no samples arrived for this time"


class EcgIntake(Stateful):
    """Runs the conditioner and the QRS detector, and maps their indices to time.

    The detector carries on from one segment to the next, and so keeps what it knows of the wearer.

    Attributes:
        end_s: When the next sample is due.
    """

    version = 2
    stored = {
        "sequencer": "_sequencer",
        "millivolts_per_unit": "_millivolts_per_unit",
        "conditioner": "_conditioner",
        "ecg": "_ecg",
        "end_s": "end_s",
    }

    def __init__(
        self, timeline: Timeline, totals: Totals, ecg: FilteredEcg, detector: QrsDetector
    ) -> None:
        self._timeline = timeline
        self._totals = totals
        self._detector = detector
        self._sequencer = Sequencer(timeline.reporter.time_map, totals, _JITTER_LIMITS, "samples")
        self._millivolts_per_unit: float | None = None
        self._conditioner = Conditioner(ecg)
        self._ecg = ecg
        self.end_s = 0.0

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 knew of no pacing spikes."""
        return state

    def push(self, packet: Packet) -> None:
        if self._sequencer.passes(packet, self.end_s):
            self._take(packet)
        else:
            self._release(everything=False)

    def flush(self) -> None:
        """Analyse what was held back for reordering, and decide the beats still in doubt."""
        self._release(everything=True)
        self._finish_segment()

    def _release(self, *, everything: bool) -> None:
        clock = self._sequencer.clock
        while turn := self._sequencer.release(self.end_s, everything=everything):
            if turn.gap_s > MAX_DELAY_S:
                self._cross_long_gap(turn.gap_s)
            elif turn.gap_s:
                missing = np.full(round(turn.gap_s * self._conditioner.fs), np.nan)
                self._feed(missing, 1.0, _TIMESTAMP_GAP)
            if turn.gap_s:
                clock.resume(turn.packet.t, self.end_s)
            self._timeline.pace = 1 + clock.skew
            self._take(turn.packet)

    def _take(self, packet: Packet) -> None:
        if packet.fs != self._conditioner.fs:
            assert packet.fs is not None
            self._change_rate(packet.fs)
        if packet.millivolts_per_unit != self._millivolts_per_unit:
            if self._millivolts_per_unit is not None:
                self._totals.count("unit_changes")
            self._millivolts_per_unit = packet.millivolts_per_unit
        if packet.contact:
            self._feed(packet.values, packet.millivolts_per_unit, "samples are missing")
        else:
            self._feed(np.full(len(packet.values), np.nan), 1.0, NO_CONTACT)

    def _finish_segment(self) -> None:
        """Decide the beats still in doubt, as if the signal now stood still."""
        conditioner = self._conditioner
        if conditioner.inputs:
            start = self._ecg.count
            conditioner.stand_still(int(MAX_DELAY_S * conditioner.fs))
            start = self._pass_spikes(start, limit_s=self.end_s)
            self._report(self._detector.detect(self._ecg, start), limit_s=self.end_s)
        self._timeline.advance(self.end_s)
        conditioner.start_segment(self.end_s, conditioner.fs)
        conditioner.interrupt()

    def _cross_long_gap(self, gap_s: float) -> None:
        self._finish_segment()
        self._timeline.lose_signal(self.end_s, _TIMESTAMP_GAP)
        self.end_s += MAX_DELAY_S if math.isinf(gap_s) else gap_s
        self._timeline.skip(self.end_s)
        self._conditioner.start_segment(self.end_s, self._conditioner.fs)

    def _change_rate(self, fs: float) -> None:
        if self._ecg.count:
            self._totals.count("rate_changes")
            self._sequencer.clock.forget_skew(self.end_s)
        if self._conditioner.inputs:
            self._finish_segment()
            self._timeline.lose_signal(self.end_s, "the sampling rate changed")
        self._conditioner.start_segment(self.end_s, fs)

    def _feed(self, samples: Floats, millivolts_per_unit: float, why_missing: str) -> None:
        timeline, conditioner, ecg = self._timeline, self._conditioner, self._ecg
        if ecg.count == 0:
            timeline.regain_signal()
        done, total, fs = 0, len(samples), conditioner.fs
        while done < total:
            start = ecg.count
            is_whole = not done and total <= _BLOCK_SAMPLES
            block = samples if is_whole else samples[done : done + _BLOCK_SAMPLES]
            done += conditioner.push(block, millivolts_per_unit)
            self.end_s = ecg.segment_start_s + conditioner.inputs / fs
            if conditioner.spike_due is not None:
                start = self._pass_spikes(start)
            if beats := self._detector.detect(ecg, start):
                self._report(beats)
            timeline.advance(ecg.segment_start_s + (conditioner.inputs - 1) / fs)
            if conditioner.condition == LIVE:
                if not timeline.live:
                    timeline.regain_signal()
            elif timeline.live:
                reason = FLAT_SIGNAL if conditioner.condition == FLAT else why_missing
                timeline.lose_signal(self.end_s - conditioner.lost_samples / fs, reason)

    def _pass_spikes(self, start: int, limit_s: float = math.inf) -> int:
        """Analyse up to each new spike and erase it, as if a chunk ended there. Return how far."""
        conditioner, ecg, count = self._conditioner, self._ecg, self._ecg.count
        while (due := conditioner.spike_due) is not None:
            ecg.count = due + 1
            self._report(self._detector.detect(ecg, start), limit_s)
            self._timeline.advance(min(conditioner.completing_s(due), limit_s))
            ecg.count, start = count, due + 1
            conditioner.erase_spike()
        return start

    def _report(self, beats: Sequence[Sequence[float]], limit_s: float = math.inf) -> None:
        start_s, first = self._ecg.segment_start_s, self._ecg.segment_first
        for position, decided in beats:
            time_s = start_s + (position - first) / RATE_HZ if position > first else start_s
            # What lies outside the segment was found in the stillness that pads its ends.
            if position > first - SMOOTH_LAG and time_s < limit_s:
                now_s = self._conditioner.completing_s(int(decided))
                self._timeline.beat(time_s, now_s if now_s < limit_s else limit_s)

    def strip(self) -> Strip:
        reporter, ecg = self._timeline.reporter, self._ecg
        # Ending a little before now keeps to samples that every chunking has filtered by now.
        elapsed = int((reporter.now_s - self._ecg.segment_start_s) * RATE_HZ) - 2 * SMOOTH_LAG - 8
        start = max(elapsed - _STRIP_SAMPLES, 0)
        column = self._ecg.segment_first - ecg.first
        millivolts = ecg.rows[SMOOTH, column + start : column + max(elapsed, 0) : 2]
        centre = np.median(millivolts) if len(millivolts) else 0.0
        return Strip(
            t=reporter.stamp(self._ecg.segment_start_s + start / RATE_HZ),
            fs=RATE_HZ / 2,
            unit="uV",
            samples=np.rint(1000 * (millivolts - centre)).astype(np.int64).tolist(),
        )
