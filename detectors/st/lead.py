"""The ST level of one lead, against its own reference."""

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.leads.lead import Lead
from heartwire.detectors.st.episode import LeadEpisode
from heartwire.detectors.st.meter import StMeter
from heartwire.detectors.st.protocol import Protocol
from heartwire.detectors.st.reading import COLUMNS, DEVIATION_UV, LEVEL_UV, TIME_S
from heartwire.detectors.st.reference import Reference
from heartwire.detectors.st.trend import Trend
from heartwire.detectors.state import Stateful

_GIVE_UP_S = 120.0
_LONGEST_EPISODE_S = 3600.0
# A deviation that stays short of the protocol's level for this long is drift.
_LONGEST_HOLD_S = 600.0
_TURNED_WITHIN_S = 45.0  # As long as the readings in which a step is looked for.


class LeadSt(Stateful):
    """Reads the ST level of the last 16 s, and compares it with the reference.

    Attributes:
        reading: The latest that could be taken, in the columns of `heartwire.detectors.st.reading`.
        deviation_uv: None if the last could not be taken, or there is no reference yet.
    """

    stored = {
        "meter": "meter",
        "reference": "_reference",
        "trend": "_trend",
        "alert": "episode",
        "deviation_uv": "deviation_uv",
        "read_s": "_read_s",
    }

    def __init__(self, context: Context, protocol: Protocol, lead: Lead) -> None:
        self.lead, self._context, self._companions = lead, context, context.companions
        self.meter = StMeter(lead.ecg)
        self._reference = Reference()
        self._trend = Trend()
        self.episode = LeadEpisode(protocol, context.weights("st"))
        self._read_s = 0.0
        self.reading = np.zeros(COLUMNS)
        self.deviation_uv: float | None = None

    @property
    def size_uv(self) -> float:
        return abs(self.deviation_uv or 0.0)

    def read(self, now_s: float, *, is_live: bool, beside_uv: float) -> bool:
        """Take a reading, and tell whether one could be taken. See `EpisodeRule.step`."""
        if now_s - self._read_s > _GIVE_UP_S:
            self.episode.abandon("the ST level can no longer be measured")
        if self.lead.noise.is_on and self._reference.level_uv is None:
            # Noise is called so some seconds late, and those have shaped the average beat.
            self.meter, self._reference = StMeter(self.lead.ecg), Reference()
        if not (is_live and self.meter.read(now_s, self.reading)):
            self.deviation_uv = None
            return False
        self._read_s, self.deviation_uv = now_s, self._follow(now_s, beside_uv)
        return True

    def _follow(self, now_s: float, beside_uv: float) -> float | None:
        """Pass the reading on, and return its deviation if there is a reference yet."""
        reading, reference, rule = self.reading, self._reference, self.episode.rule
        time_s, level_uv = reading.item(TIME_S), reading.item(LEVEL_UV)
        if rule.phase == "confirmed" and time_s - rule.onset_s > _LONGEST_EPISODE_S:
            reference.restart(level_uv)
            self.episode.abandon(
                "the ST level has not come back in an hour, and is the new reference"
            )
        elif rule.phase == "candidate" and reference.began_in_episode(level_uv):
            reference.restart(level_uv)
            self.episode.abandon("the first reference was abnormal")
        is_held = rule.phase != "idle" and time_s - rule.strong_s < _LONGEST_HOLD_S
        reference.follow(level_uv, hold=is_held)
        if reference.level_uv is None:
            return None
        reading[DEVIATION_UV] = deviation_uv = level_uv - reference.level_uv
        motion = self._companions.motion
        has_turned = motion is not None and motion.has_turned(
            self._context.reporter.stamp(now_s), _TURNED_WITHIN_S
        )
        if step_uv := self._trend.add(reading, has_turned=has_turned):
            self._discount_axis_shift(step_uv, has_turned)
            reading[DEVIATION_UV] = deviation_uv = deviation_uv - step_uv
        self.episode.follow(reading, self._trend, beside_uv)
        return deviation_uv

    def _discount_axis_shift(self, step_uv: float, has_turned: bool) -> None:
        self._reference.shift(step_uv)
        if self.episode.rule.phase == "candidate":
            self.episode.abandon("an axis shift")
        context, lead = self._context, self.lead
        cause = "together with the QRS complex, as on a change of posture"
        where = f" in {lead.title}" if lead.found else ""
        reason = (
            f"the ST level{where} shifted by {abs(step_uv):.0f} µV "
            f"{'as the wearer changed posture' if has_turned else cause}, "
            "so the reference moves with it"
        )
        name = f"st_reference.{lead.number}" if lead.number else ""
        values = {"step_uv": round(step_uv)}
        context.reporter.finding("st_reference", "axis_shift", None, reason, values, name)
