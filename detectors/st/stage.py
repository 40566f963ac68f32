"""The stage that reports the ST level and raises ``st_episode``."""

from functools import partial
from typing import Any

import numpy as np

from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.leads.lead import PerLead, as_first_lead
from heartwire.detectors.st import ST_REFERENCE
from heartwire.detectors.st.diagram import robust_slope, steepest_slope
from heartwire.detectors.st.lead import LeadSt
from heartwire.detectors.st.meter import StMeter
from heartwire.detectors.st.protocol import PROTOCOLS
from heartwire.detectors.st.reading import COLUMNS, HR_BPM, LEVEL_UV, STEP_S, WINDOW_S
from heartwire.detectors.st.trend import Trend
from heartwire.detectors.stage import LabelledBeat, Stage

_UNKNOWN: dict[str, float | None] = {"st_uv": None, "st_level_uv": None, "st_hr_bpm": None}


class StMonitor(Stage):
    """Reads every lead every 2 s. A deviation is a lead's, but an episode is the wearer's.

    It lasts from the first lead that meets the protocol until the last is back. With
    ``st_protocol`` off, the stage only clears an alert that a snapshot held.
    """

    name, version = "st", 2
    needs = ("ecg", "labels")
    raises = alert_kinds("st_episode")
    features = tuple(_UNKNOWN)
    findings = (ST_REFERENCE,)
    stored = {"leads": "_leads", "live": "_live", "end_s": "_end_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        protocol = context.settings.st_protocol
        self._is_on = protocol != "off"
        rule = PROTOCOLS[protocol if self._is_on else "B"]
        self._leads = PerLead(context.all_leads, partial(LeadSt, context, rule))
        self._episodes = context.episodes("st_episode")
        self._reporter = context.reporter
        self._live = False
        self._end_s = 0.0  # Of the last episode in any lead.

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return as_first_lead(state, *LeadSt.stored)

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        if not self._is_on:
            self._abandon("ST monitoring was switched off")

    @property
    def reading(self) -> Floats:
        return self._leads.voting[0].reading

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        # S beats are conducted normally too, and a rate that climbs fast may be labelled with them.
        if self._is_on and beat.label in ("N", "S"):
            for each in self._leads.voting:
                each.meter.add(each.lead.beat, in_noise=each.lead.noise.is_on)

    def on_second(self, now_s: float) -> None:
        if now_s % STEP_S or not self._is_on:
            return
        leads, voting = self._leads.all, self._leads.voting
        worst, has_news = None, False
        for each in leads:
            beside_uv = 0.0
            for other in voting:
                if other is not each and other.size_uv > beside_uv:
                    beside_uv = other.size_uv
            is_read = each.read(now_s, is_live=self._live and each in voting, beside_uv=beside_uv)
            if is_read and (worst is None or each.size_uv > worst.size_uv):
                worst = each
            has_news |= bool(each.episode.news)
        if has_news or self._episodes.active:
            self._tell()
        values = _UNKNOWN.copy()
        if worst is not None:
            values["st_uv"] = _rounded(worst.deviation_uv)
            values["st_level_uv"] = round(worst.reading.item(LEVEL_UV))
            values["st_hr_bpm"] = round(10 * worst.reading.item(HR_BPM)) / 10
        if len(leads) > 1:
            for each in leads:
                values[f"st_uv:{each.lead.title}"] = _rounded(each.deviation_uv)
        self._reporter.plain_features("st", WINDOW_S, values)

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False

    def on_signal_back(self, now_s: float) -> None:
        self._live = True

    def on_end(self, now_s: float) -> None:
        self._abandon("the stream ended")

    def _abandon(self, why: str) -> None:
        for each in self._leads.all:
            each.episode.abandon(why)
        self._tell()

    def _tell(self) -> None:
        """Pass the leads' news on as steps of one episode."""
        episodes, leads = self._episodes, self._leads.all
        news = [(step, each.lead) for each in leads for step in each.episode.news]
        ongoing = [each.lead for each in leads if each.episode.rule.phase == "confirmed"]
        for each in leads:
            each.episode.news.clear()
        for (state, time_s, reason, values), lead in sorted(news, key=lambda x: -x[0].time_s):
            if lead.found:
                reason += f" (lead {lead.title})"
                episodes.signals = tuple(dict.fromkeys((*episodes.signals, lead.title)))
            if state == "cleared":
                self._end_s = max(self._end_s, time_s)
                if not ongoing:
                    episodes.finish(self._end_s, reason, values)
            elif not episodes.active:
                episodes.start(max(time_s, self._end_s), reason, values)
            elif state == "updated":
                episodes.update(time_s, reason, values)
            else:
                episodes.update(self._reporter.now_s, reason, values)
        if not ongoing:
            episodes.finish(self._reporter.now_s, "its lead is no longer sent")


def _rounded(microvolts: float | None) -> int | None:
    return None if microvolts is None else round(microvolts)


def compile_st() -> None:
    """Compile the kernels, or load them from the cache."""
    meter, reading = StMeter(FilteredEcg()), np.zeros(COLUMNS)
    meter.add(LabelledBeat(0.0, 1.0, "N", position=-100.0))
    meter.read(0.0, reading)
    Trend().add(reading)
    robust_slope(reading, reading)
    steepest_slope(reading, reading, 1)
