"""From samples to beats and gaps: what ECG and pulse share."""

import math
from abc import ABC, abstractmethod

import numpy as np

from heartwire.detectors.conditioning.bridge import FLAT, LIVE
from heartwire.detectors.errors import InputError
from heartwire.detectors.intake.clock import SAMPLE_JITTER
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.sequencer import Sequencer
from heartwire.detectors.kernel import Floats
from heartwire.detectors.leads.lead import Lead, Leads
from heartwire.detectors.qrs.detector import MAX_DELAY_S
from heartwire.detectors.stage import FLAT_SIGNAL, NO_CONTACT
from heartwire.detectors.state import Stateful
from heartwire.detectors.timeline import Timeline
from heartwire.detectors.totals import Totals

_TIMESTAMP_GAP = "no samples arrived for this time"


class SampledIntake(Stateful, ABC):
    """Runs the leads' conditioners in step, has the beats found, and maps their indices to time.

    A detector carries on from one segment to the next, and so keeps what it knows of the wearer.

    Attributes:
        end_s: When the next sample is due.
    """

    stored = {
        "sequencer": "_sequencer",
        "millivolts_per_unit": "_millivolts_per_unit",
        "leads": "leads",
        "end_s": "end_s",
    }

    def __init__(self, timeline: Timeline, totals: Totals, leads: Leads) -> None:
        self._timeline = timeline
        self._totals = totals
        self._sequencer = Sequencer(timeline.reporter.time_map, totals, SAMPLE_JITTER, "samples")
        self._millivolts_per_unit: float | None = None
        self.leads = leads
        self.end_s = 0.0
        self._is_fused = False  # Whether it has ever had a second lead.

    def push(self, packet: Packet) -> None:
        if (sent := self.leads.sent) and packet.lead != sent[0]:
            self._refuse_rival(packet)
        if self._sequencer.passes(packet, self.end_s):
            self._take(packet)
        else:
            self._release(everything=False)

    def flush(self) -> None:
        """Analyse what was held back for reordering, and decide the beats still in doubt."""
        self._release(everything=True)
        self._finish_segment()

    @abstractmethod
    def _detect(self, start: int, limit_s: float = math.inf) -> None:
        """Report the beats that the samples from index ``start`` on decide, up to ``limit_s``."""

    def _rows(self, packet: Packet) -> list[Floats]:
        """Return the packet's samples for each of the stream's leads."""
        return [packet.values]

    def _follow_leads(self) -> None:
        """Note that any of several leads may have lost or regained its signal."""

    def _refuse_rival(self, packet: Packet) -> None:
        if self._sequencer.is_rival(packet, self.end_s):
            names = self.leads.sent[0], packet.lead
            ours, theirs = (repr(name) if name else "with no name" for name in names)
            raise InputError(
                f"the samples of lead {theirs} overlap those of lead {ours}: "
                "send all leads in one message, the others in other_leads"
            )

    def _release(self, *, everything: bool) -> None:
        clock = self._sequencer.clock
        while turn := self._sequencer.release(self.end_s, everything=everything):
            if turn.gap_s > MAX_DELAY_S:
                self._cross_long_gap(turn.gap_s)
            elif turn.gap_s:
                self._feed_nothing(
                    round(turn.gap_s * self.leads.main.conditioner.fs), _TIMESTAMP_GAP
                )
            if turn.gap_s:
                clock.resume(turn.packet.t, self.end_s)
            self._timeline.pace = 1 + clock.skew
            self._take(turn.packet)

    def _take(self, packet: Packet) -> None:
        if packet.fs != self.leads.main.conditioner.fs:
            assert packet.fs is not None
            self._change_rate(packet.fs)
        if packet.millivolts_per_unit != self._millivolts_per_unit:
            if self._millivolts_per_unit is not None:
                self._totals.count("unit_changes")
            self._millivolts_per_unit = packet.millivolts_per_unit
        rows = self._rows(packet)
        if packet.contact:
            self._feed(rows, packet.millivolts_per_unit, "samples are missing")
        else:
            self._feed_nothing(len(packet.values), NO_CONTACT)

    def _finish_segment(self) -> None:
        """Decide the beats still in doubt, as if the signal now stood still."""
        leads, fs = self.leads.all, self.leads.main.conditioner.fs
        if leads[0].conditioner.inputs:
            start = leads[0].ecg.count
            for lead in leads:
                lead.conditioner.stand_still(int(MAX_DELAY_S * fs))
            self._detect(self._pass_spikes(start, self.end_s), self.end_s)
        self._timeline.advance(self.end_s)
        self._start_segment(fs)
        for lead in leads:
            lead.conditioner.interrupt()
        self._follow_leads()

    def _start_segment(self, fs: float) -> None:
        for lead in self.leads.all:
            lead.conditioner.start_segment(self.end_s, fs)

    def _cross_long_gap(self, gap_s: float) -> None:
        self._finish_segment()
        self._timeline.lose_signal(self.end_s, _TIMESTAMP_GAP)
        self.end_s += MAX_DELAY_S if math.isinf(gap_s) else gap_s
        self._timeline.skip(self.end_s)
        self._start_segment(self.leads.main.conditioner.fs)

    def _change_rate(self, fs: float) -> None:
        if self.leads.main.ecg.count:
            self._totals.count("rate_changes")
            self._sequencer.clock.forget_skew(self.end_s)
        if self.leads.main.conditioner.inputs:
            self._finish_segment()
            self._timeline.lose_signal(self.end_s, "the sampling rate changed")
        self._start_segment(fs)

    def _feed_nothing(self, count: int, why: str) -> None:
        self._feed([np.full(count, np.nan)] * len(self.leads.all), 1.0, why)

    def _feed(self, rows: list[Floats], gain: float, why_missing: str) -> None:
        timeline, leads = self._timeline, self.leads.all
        conditioner, ecg = leads[0].conditioner, leads[0].ecg
        if ecg.count == 0:
            timeline.regain_signal()
        left, fs = len(rows[0]), conditioner.fs
        while left:
            start = ecg.count
            if len(leads) == 1:
                taken = conditioner.push(rows[0], gain)
                has_spike = conditioner.spike_due is not None
            else:
                taken, has_spike = _push_in_step(leads, rows, gain)
            self.end_s = ecg.segment_start_s + conditioner.inputs / fs
            self._detect(self._pass_spikes(start) if has_spike else start)
            timeline.advance(ecg.segment_start_s + (conditioner.inputs - 1) / fs)
            if self._is_fused:
                self._follow_leads()
            if (self.leads.main.conditioner.condition == LIVE) != timeline.live:
                self._follow_signal(why_missing)
            if left := left - taken:
                rows = _after(rows, taken)

    def _follow_signal(self, why_missing: str) -> None:
        if not self._timeline.live:
            self._timeline.regain_signal()
            return
        last = min((lead.conditioner for lead in self.leads.all), key=lambda x: x.lost_samples)
        reason = FLAT_SIGNAL if last.condition == FLAT else why_missing
        self._timeline.lose_signal(self.end_s - last.lost_samples / last.fs, reason)

    def _pass_spikes(self, start: int, limit_s: float = math.inf) -> int:
        """Analyse up to each new spike and erase it, as if a chunk ended there. Return how far."""
        leads = self.leads.all
        count = leads[0].ecg.count
        while dues := [
            x.conditioner.spike_due for x in leads if x.conditioner.spike_due is not None
        ]:
            due = min(dues)
            for lead in leads:
                lead.ecg.count = due + 1
            self._detect(start, limit_s)
            self._timeline.advance(leads[0].conditioner.completing_s(due, limit_s))
            start = due + 1
            for lead in leads:
                lead.ecg.count = count
                if lead.conditioner.spike_due == due:
                    lead.conditioner.erase_spike()
        return start


def _after(rows: list[Floats], taken: int) -> list[Floats]:
    return [row[taken:] for row in rows]


def _push_in_step(leads: tuple[Lead, ...], rows: list[Floats], gain: float) -> tuple[int, bool]:
    """Take every lead's samples up to the first that changes the condition of any.

    Returns:
        How many, and whether a pacing spike is among them.
    """
    taken, has_spike = len(rows[0]), False
    for index in range(1, len(leads)):
        if (steady := leads[index].conditioner.would_take(rows[index], gain)) < taken:
            taken = steady
    for index, lead in enumerate(leads):
        row, conditioner = rows[index], lead.conditioner
        taken = conditioner.push(row if taken == len(row) else row[:taken], gain)
        has_spike = has_spike or conditioner.spike_due is not None
    return taken, has_spike
