"""From the samples of an optical pulse to beats and gaps."""

import math
from collections import deque

import numpy as np

from heartwire.detectors.dispatcher import Dispatcher
from heartwire.detectors.events import Strip, Trace
from heartwire.detectors.intake.ecg import STRIP_S
from heartwire.detectors.intake.sampled import SampledIntake
from heartwire.detectors.leads.lead import Leads
from heartwire.detectors.motion import MOTION_HZ
from heartwire.detectors.pulse.detector import PulseDetector
from heartwire.detectors.pulse.judge import TRACE_LAG_S, PulseJudge
from heartwire.detectors.stage import LabelledBeat
from heartwire.detectors.totals import Totals

_STRIP_INTERVALS = 30


class PpgIntake(SampledIntake):
    """Passes a pulse on at once and unlabelled, as if a strap had sent it."""

    stored = {"recent_ms": "_recent_ms", "was_clean": "_was_clean"}
    _detector: PulseDetector
    _judge: PulseJudge

    def __init__(self, dispatcher: Dispatcher, totals: Totals, leads: Leads) -> None:
        super().__init__(dispatcher, totals, leads)
        leads.main.conditioner.finds_spikes = False
        self._recent_ms: deque[float] = deque(maxlen=_STRIP_INTERVALS)
        self._was_clean = False

    def connect(self, detector: PulseDetector, judge: PulseJudge) -> None:
        self._detector, self._judge = detector, judge

    def strip(self) -> Strip:
        dispatcher = self._dispatcher
        start_s = (dispatcher.last_beat_s or 0.0) - sum(self._recent_ms) / 1000
        return Strip(t=dispatcher.reporter.stamp(start_s), rr_ms=list(self._recent_ms))

    def trace(self, start_t: float, end_t: float) -> Trace | None:
        """Return what has arrived of this span, among the last few seconds."""
        reporter, segment_s = self._dispatcher.reporter, self.leads.main.ecg.segment_start_s
        end_s = min(reporter.time_map.to_s(end_t) + TRACE_LAG_S, reporter.now_s)
        start_s = max(reporter.time_map.to_s(start_t), reporter.now_s - STRIP_S - 1.5, segment_s)
        points = int((end_s - TRACE_LAG_S - start_s) * MOTION_HZ)
        if points < 2 or not self._dispatcher.live:
            return None
        samples = self._judge.trace(end_s, points)
        samples = (samples - samples.min()) * (1000 / (np.ptp(samples) or 1.0))
        return Trace(
            t=reporter.stamp(end_s - TRACE_LAG_S - (points - 0.5) / MOTION_HZ),
            fs=float(MOTION_HZ),
            samples=np.rint(samples).astype(np.int64).tolist(),
        )

    def _detect(self, start: int, limit_s: float = math.inf) -> None:
        dispatcher, lead = self._dispatcher, self.leads.main
        for position, decided, *looks in self._detector.detect(lead.ecg, start):
            if (time_s := lead.ecg.time_of(position, limit_s)) is None:
                continue
            dispatcher.advance(now_s := lead.conditioner.completing_s(int(decided), limit_s))
            verdict = self._judge.hear(time_s, *looks)
            is_joined, self._was_clean = self._was_clean and verdict == "clean", verdict == "clean"
            if verdict != "none":
                rr_s = dispatcher.beat(time_s, now_s, is_joined=is_joined)
                if rr_s is None:
                    self._recent_ms.clear()
                else:
                    self._recent_ms.append(round(1000 * rr_s, 1))
                dispatcher.labelled_beat(LabelledBeat(time_s, rr_s))
