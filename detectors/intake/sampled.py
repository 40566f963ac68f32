"""From samples to beats and gaps: what ECG and pulse share."""

import math
from abc import ABC, abstractmethod

import numpy as np

from heartwire.detectors.conditioning.bridge import FLAT, LIVE
from heartwire.detectors.dispatcher import Dispatcher
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.kernel import Floats
from heartwire.detectors.leads.lead import Lead, Leads
from heartwire.detectors.qrs.detector import MAX_DELAY_S
from heartwire.detectors.stage import FLAT_SIGNAL, NO_CONTACT, NO_SAMPLES
from heartwire.detectors.state import Stateful
from heartwire.detectors.totals import Totals


class SampledIntake(Stateful, ABC):
    """Runs the leads' conditioners in step, has the beats found, and maps their indices to time.

    A detector carries on from one segment to the next, and so keeps what it knows of the wearer.

    Attributes:
        end_s: When the next sample is due.
    """

    stored = {
        "millivolts_per_unit": "_millivolts_per_unit",
        "leads": "leads",
        "end_s": "end_s",
    }

    def __init__(self, dispatcher: Dispatcher, totals: Totals, leads: Leads) -> None:
        self._dispatcher = dispatcher
        self._totals = totals
        self._millivolts_per_unit: float | None = None
        self.leads = leads
        self.end_s = 0.0
        self._is_fused = False  # Whether it has ever had a second lead.

    def take(self, packet: Packet) -> None:
        """Analyse samples that follow on from the last."""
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

    def cross_gap(self, gap_s: float) -> None:
        """Move on by ``gap_s``, for which no samples came. If time went back, it is infinite."""
        fs = self.leads.main.conditioner.fs
        if gap_s <= MAX_DELAY_S and self._dispatcher.live:
            self._feed_nothing(round(gap_s * fs), NO_SAMPLES)
            return
        self.finish()
        self._dispatcher.lose_signal(self.end_s, NO_SAMPLES)
        self.end_s += MAX_DELAY_S if math.isinf(gap_s) else gap_s
        self._dispatcher.skip(self.end_s)
        self._start_segment(fs)

    def finish(self) -> None:
        """Decide the beats still in doubt, as if the signal now stood still."""
        leads, fs = self.leads.all, self.leads.main.conditioner.fs
        if leads[0].conditioner.inputs:
            start = leads[0].ecg.count
            for lead in leads:
                lead.conditioner.stand_still(int(MAX_DELAY_S * fs))
            self._detect(self._pass_spikes(start, self.end_s), self.end_s)
        self._dispatcher.advance(self.end_s)
        self._start_segment(fs)
        for lead in leads:
            lead.conditioner.interrupt()
        self._follow_leads()

    @abstractmethod
    def _detect(self, start: int, limit_s: float = math.inf) -> None:
        """Report the beats that the samples from index ``start`` on decide, up to ``limit_s``."""

    def _rows(self, packet: Packet) -> list[Floats]:
        """Return the packet's samples for each of the stream's leads."""
        return [packet.values]

    def _follow_leads(self) -> None:
        """Note that any of several leads may have lost or regained its signal."""

    def _start_segment(self, fs: float) -> None:
        for lead in self.leads.all:
            lead.conditioner.start_segment(self.end_s, fs)

    def _change_rate(self, fs: float) -> None:
        if self.leads.main.ecg.count:
            self._totals.count("rate_changes")
        if self.leads.main.conditioner.inputs:
            self.finish()
            self._dispatcher.lose_signal(self.end_s, "the sampling rate changed")
        self._start_segment(fs)

    def _feed_nothing(self, count: int, why: str) -> None:
        self._feed([np.full(count, np.nan)] * len(self.leads.all), 1.0, why)

    def _feed(self, rows: list[Floats], gain: float, why_missing: str) -> None:
        dispatcher, leads = self._dispatcher, self.leads.all
        conditioner, ecg = leads[0].conditioner, leads[0].ecg
        if ecg.count == 0:
            dispatcher.regain_signal()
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
            dispatcher.advance(ecg.segment_start_s + (conditioner.inputs - 1) / fs)
            if self._is_fused:
                self._follow_leads()
            if (self.leads.main.conditioner.condition == LIVE) != dispatcher.live:
                self._follow_signal(why_missing)
            if left := left - taken:
                rows = _after(rows, taken)

    def _follow_signal(self, why_missing: str) -> None:
        if not self._dispatcher.live:
            self._dispatcher.regain_signal()
            return
        last = min((lead.conditioner for lead in self.leads.all), key=lambda x: x.lost_samples)
        reason = FLAT_SIGNAL if last.condition == FLAT else why_missing
        self._dispatcher.lose_signal(self.end_s - last.lost_samples / last.fs, reason)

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
            self._dispatcher.advance(leads[0].conditioner.completing_s(due, limit_s))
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
