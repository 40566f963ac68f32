"""From the samples of one or more ECG leads to beats and gaps."""

import math
from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.bridge import LIVE
from heartwire.detectors.conditioning.filters import SMOOTH, SMOOTH_LAG
from heartwire.detectors.events import Strip
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.sampled import SampledIntake
from heartwire.detectors.kernel import Floats
from heartwire.detectors.leads.finder import BeatFinder
from heartwire.detectors.leads.lead import Lead

STRIP_S = 8


class EcgIntake(SampledIntake):
    """The stream has a signal for as long as any lead has."""

    version = 3
    _finder: BeatFinder
    _named: tuple[Lead, ...] = ()
    _usual_names: list[str | None] | None = None  # The last message's, if it had all in order.

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Version 1 knew of no pacing spikes, and version 2 of one lead."""
        if version == 2:
            lead = {name: state.pop(name) for name in ("ecg", "conditioner")}
            state["leads"] = {"all": [lead], "voting": [0]}
        return state

    def connect(self, finder: BeatFinder) -> None:
        self._finder = finder
        self._name_signals()

    def strip(self) -> Strip:
        reporter, leads = self._dispatcher.reporter, self.leads
        start_s = leads.main.ecg.segment_start_s
        # Ending a little before now keeps to samples that every chunking has filtered by now.
        elapsed = int((reporter.now_s - start_s) * RATE_HZ) - 2 * SMOOTH_LAG - 8
        start = max(elapsed - STRIP_S * RATE_HZ, 0)

        def microvolts(lead: Lead) -> list[int]:
            column = lead.ecg.segment_first - lead.ecg.first
            millivolts = lead.ecg.rows[SMOOTH, column + start : column + max(elapsed, 0) : 2]
            centre = np.median(millivolts) if len(millivolts) else 0.0
            return np.rint(1000 * (millivolts - centre)).astype(np.int64).tolist()  # type: ignore[no-any-return]

        # A lead without a signal only holds its last value, which would read as asystole.
        is_off = leads.main.state == "lost"
        others = [x for x in leads.all if x is not leads.main and (is_off or x.state != "lost")]
        return Strip(
            t=reporter.stamp(start_s + start / RATE_HZ),
            fs=RATE_HZ / 2,
            unit="uV",
            samples=microvolts(leads.main),
            lead=leads.main.title if len(leads.all) > 1 else None,
            other_leads={lead.title: microvolts(lead) for lead in others} or None,
        )

    def _rows(self, packet: Packet) -> list[Floats]:
        leads, others = self.leads, packet.other_leads
        names = [packet.lead, *others]
        if names == self._usual_names:
            for lead in leads.all:
                lead.heard_s = self.end_s
            return [packet.values, *others.values()] if others else [packet.values]
        if names != leads.sent or len(names) < len(leads.all):
            self._expect(names)
        self._usual_names = names if names == [lead.name for lead in leads.all] else None
        rows = []
        for lead in leads.all:
            row = packet.values if lead.name == packet.lead else others.get(lead.name or "")
            if row is not None:
                lead.heard_s = self.end_s
            rows.append(np.full(len(packet.values), np.nan) if row is None else row)
        return rows

    def _expect(self, names: list[str | None]) -> None:
        was_alone, last_s = self._finder.fusion is None, self._dispatcher.last_beat_s
        self.leads.expect(names, self.end_s)
        self._finder.follow_leads()
        if was_alone and self._finder.fusion and last_s is not None:
            self._finder.fusion.follow_on(self.leads.main.ecg.position(last_s))
        self._name_signals()

    def _detect(self, start: int, limit_s: float = math.inf) -> None:
        finder, main = self._finder, self.leads.main
        if finder.fusion is None:
            for position, decided in finder.first_detector.detect(main.ecg, start):
                if (time_s := main.ecg.time_of(position, limit_s)) is not None:
                    self._dispatcher.beat(
                        time_s, main.conditioner.completing_s(int(decided), limit_s)
                    )
            return
        for now in finder.moments(start):
            self._dispatcher.advance(now_s := main.conditioner.completing_s(now, limit_s))
            for position in finder.fusion.decide(now):
                if (time_s := main.ecg.time_of(position, limit_s)) is not None:
                    self._dispatcher.beat(time_s, now_s)
            if self._named is not self.leads.voting:
                self._name_signals()

    def _follow_leads(self) -> None:
        if self._is_fused:
            for lead in self.leads.all:
                if (lead.conditioner.condition == LIVE) == (lead.state == "lost"):
                    self.leads.follow_signals(self._dispatcher.reporter.now_s)
                    self._name_signals()

    def _name_signals(self) -> None:
        self._named, self._is_fused = self.leads.voting, self._finder.fusion is not None
        if self._is_fused:
            self._dispatcher.reporter.signals = tuple(lead.title for lead in self._named)
