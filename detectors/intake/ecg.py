"""From ECG samples to beats and gaps."""

import math
from typing import Any

import numpy as np

from detectors.conditioning import RATE_HZ
from detectors.conditioning.bridge import FLAT, LIVE, Bridge
from detectors.conditioning.filters import SMOOTH, SMOOTH_LAG, FilteredEcg
from detectors.conditioning.resampler import Resampler
from detectors.events import Strip
from detectors.intake.clock import Leeway
from detectors.intake.packet import Packet
from detectors.intake.sequencer import Sequencer
from detectors.kernel import Floats, Samples
from detectors.qrs.detector import MAX_DELAY_S, QrsDetector
from detectors.snapshot import Stateful
from detectors.stage import NO_CONTACT
from detectors.timeline import Timeline
from detectors.totals import Totals

_LEEWAY = Leeway(usual_jitter_s=0.05, least_tolerance_s=0.04, most_tolerance_s=0.25, hold_s=2.0)
_BLOCK_SAMPLES = 16_384  # Bounds the working memory of a huge chunk, and keeps it in cache.
_STRIP_SAMPLES = 8 * RATE_HZ
_TIMESTAMP_GAP = "no samples arrived for this time"


class EcgIntake(Stateful):
    """Runs bridge, resampler, filters and QRS detector, and maps their indices to time.

    A *segment* is a run of input at one rate with no long hole. Each has its own resampler,
    while the filters and the detector carry on, and so keep what they know of the wearer.
    """

    STATE = (
        "_sequencer",
        "_millivolts_per_unit",
        "_bridge",
        "_resampler",
        "_ecg",
        "_fs",
        "_detector",
    )

    def __init__(
        self, timeline: Timeline, totals: Totals, ecg: FilteredEcg, detector: QrsDetector
    ) -> None:
        self._timeline = timeline
        self._totals = totals
        self._detector = detector
        self._sequencer = Sequencer(timeline.reporter.time_map, totals, _LEEWAY, "samples")
        self._millivolts_per_unit: float | None = None
        self._bridge = Bridge()
        self._ecg = ecg
        self._fs = float(RATE_HZ)
        self._resampler = Resampler(self._fs)
        timeline.reporter.strip = self._strip

    def load(self, saved: dict[str, Any]) -> None:
        self._resampler = Resampler(saved["_fs"])
        super().load(saved)

    @property
    def end_s(self) -> float:
        """When the next sample is due."""
        return self._ecg.segment_start_s + self._resampler.inputs / self._fs

    def push(
        self, samples: Floats, *, t: float, fs: float, millivolts_per_unit: float, contact: bool
    ) -> None:
        packet = Packet(t, samples, len(samples) / fs, fs, millivolts_per_unit, contact)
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
                self._feed(np.full(round(turn.gap_s * self._fs), np.nan), 1.0, _TIMESTAMP_GAP)
            if turn.gap_s:
                clock.resume(turn.packet.t, self.end_s)
            self._timeline.pace = 1 + clock.skew
            self._take(turn.packet)

    def _take(self, packet: Packet) -> None:
        if packet.fs != self._fs:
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
        end_s = self.end_s
        if self._resampler.inputs:
            stillness = np.full(int(MAX_DELAY_S * self._fs), self._resampler.level, np.float32)
            self._detect(stillness, limit_s=end_s)
        self._timeline.advance(end_s)
        self._start_segment(end_s, self._fs)
        self._bridge.interrupt()

    def _cross_long_gap(self, gap_s: float) -> None:
        end_s = self.end_s
        self._finish_segment()
        self._timeline.lose_signal(end_s, _TIMESTAMP_GAP)
        resumed_s = end_s + (MAX_DELAY_S if math.isinf(gap_s) else gap_s)
        self._timeline.skip(resumed_s)
        self._start_segment(resumed_s, self._fs)

    def _change_rate(self, fs: float) -> None:
        if self._ecg.count:
            self._totals.count("rate_changes")
            self._sequencer.clock.forget_skew(self.end_s)
        if self._resampler.inputs:
            self._finish_segment()
            self._timeline.lose_signal(self.end_s, "the sampling rate changed")
        self._start_segment(self.end_s, fs)

    def _start_segment(self, start_s: float, fs: float) -> None:
        self._fs = fs
        self._resampler = Resampler(fs, self._resampler.level)
        self._ecg.start_segment(start_s)

    def _feed(self, samples: Floats, millivolts_per_unit: float, why_missing: str) -> None:
        timeline, bridge, fs = self._timeline, self._bridge, self._fs
        if self._ecg.count == 0:
            timeline.regain_signal()
        while len(samples):
            mended = bridge.push(samples[:_BLOCK_SAMPLES], millivolts_per_unit, fs)
            samples = samples[len(mended) :]
            self._detect(mended)
            timeline.advance(self._ecg.segment_start_s + (self._resampler.inputs - 1) / fs)
            if bridge.condition == LIVE:
                timeline.regain_signal()
            elif timeline.live:
                reason = "the signal is flat" if bridge.condition == FLAT else why_missing
                timeline.lose_signal(self.end_s - bridge.lost_samples / fs, reason)

    def _detect(self, mended: Samples, limit_s: float = math.inf) -> None:
        fresh = self._resampler.push(mended)
        self._ecg.push(fresh)
        beats = self._detector.detect(self._ecg, len(fresh))
        start_s, first = self._ecg.segment_start_s, self._ecg.segment_first
        for position, decided in beats.tolist():
            time_s = start_s + max(position - first, 0) / RATE_HZ
            now_s = start_s + self._resampler.completing_input(int(decided) - first) / self._fs
            # What lies outside the segment was found in the stillness that pads its ends.
            if position > first - SMOOTH_LAG and time_s < limit_s:
                self._timeline.beat(time_s, min(now_s, limit_s))

    def _strip(self) -> Strip:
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
