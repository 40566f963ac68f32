"""An ST episode in one lead."""

from typing import NamedTuple

from heartwire.detectors.events import AlertState
from heartwire.detectors.kernel import Floats
from heartwire.detectors.st.cause import Moment, call_cause, ischaemic_probability
from heartwire.detectors.st.course import LEAD_IN_READINGS, Course
from heartwire.detectors.st.features import episode_features
from heartwire.detectors.st.protocol import EpisodeRule, Protocol
from heartwire.detectors.st.reading import DEVIATION_UV, TIME_S
from heartwire.detectors.st.trend import Trend
from heartwire.detectors.state import Stateful
from heartwire.detectors.weights import Weights

_UPDATE_GROWTH = 1.5
_VERDICTS = {
    "ischaemic": "looks ischaemic",
    "rate-related": "looks rate-related",
    "uncertain": "cause uncertain",
}


class News(NamedTuple):
    state: AlertState
    time_s: float
    reason: str
    values: dict[str, float]


class LeadEpisode(Stateful):
    """Follows one lead's deviation through the protocol, and describes its episode.

    Attributes:
        news: What there is to tell since the stage last looked.
    """

    stored = {"rule": "rule", "course": "_course", "peak_uv": "_peak_uv", "told_uv": "_told_uv"}

    def __init__(self, protocol: Protocol, weights: Weights) -> None:
        self.rule = EpisodeRule(protocol)
        self._weights = weights
        self._course = Course()
        self._peak_uv = self._told_uv = 0.0
        self.news: list[News] = []

    def follow(self, reading: Floats, trend: Trend, beside_uv: float) -> None:
        """Take a reading, which ``trend`` already holds."""
        rule, before = self.rule, self.rule.phase
        time_s, deviation_uv = reading.item(TIME_S), reading.item(DEVIATION_UV)
        if rule.step(time_s, deviation_uv, beside_uv) == "idle":
            if before != "idle":
                self._close(before == "confirmed", "the ST level is back")
            return
        self._course.add(trend.latest(LEAD_IN_READINGS + 1) if before == "idle" else reading)
        self._peak_uv = max(self._peak_uv, deviation_uv, key=abs)
        if rule.phase != "confirmed":
            return
        if before != "confirmed":
            self.news.append(News("raised", rule.onset_s, *self._describe("provisional")))
        elif abs(self._peak_uv) >= _UPDATE_GROWTH * self._told_uv:
            self.news.append(News("updated", time_s, *self._describe("provisional")))

    def abandon(self, why: str) -> None:
        """End whatever is under way, though the level has not returned."""
        was_raised = self.rule.phase == "confirmed"
        self.rule.reset()
        self._close(was_raised, why)

    def _close(self, was_raised: bool, why: str) -> None:
        if was_raised:
            account, values = self._describe("final")
            self.news.append(News("cleared", self.rule.end_s, f"{why}; {account}", values))
        self._course.clear()
        self._peak_uv = 0.0

    def _describe(self, moment: Moment) -> tuple[str, dict[str, float]]:
        self._told_uv = size_uv = abs(self._peak_uv)
        features = episode_features(self._course.readings, self.rule.onset_s, self.rule.end_s)
        features["peak_uv"] = round(size_uv, 2)  # A thinned course may lack the very peak.
        probability = round(ischaemic_probability(self._weights, moment, features), 3)
        reason = (
            f"ST {'elevation' if self._peak_uv > 0 else 'depression'} of up to {size_uv:.0f} µV "
            f"for {features['duration_s']:.0f} s at {features['hr_peak_bpm']:.0f} bpm, "
            f"{_VERDICTS[call_cause(probability)]}{' so far' if moment == 'provisional' else ''}"
        )
        values = {"st_uv": round(self._peak_uv, 1), "ischaemic_probability": probability}
        return reason, values | features
