"""The stage that reports the ST level and watches it for episodes."""

import numpy as np

from heartwire.detectors.conditioning.filters import FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.st import ST_REFERENCE
from heartwire.detectors.st.alert import StAlert
from heartwire.detectors.st.diagram import robust_slope, steepest_slope
from heartwire.detectors.st.meter import StMeter
from heartwire.detectors.st.protocol import PROTOCOLS
from heartwire.detectors.st.reading import (
    COLUMNS,
    DEVIATION_UV,
    HR_BPM,
    LEVEL_UV,
    STEP_S,
    TIME_S,
    WINDOW_S,
)
from heartwire.detectors.st.reference import Reference
from heartwire.detectors.st.trend import Trend
from heartwire.detectors.stage import LabelledBeat, Stage

_GIVE_UP_S = 120.0
_LONGEST_EPISODE_S = 3600.0
# A deviation that stays short of the protocol's level for this long is drift.
_LONGEST_HOLD_S = 600.0


class StMonitor(Stage):
    """Every 2 s, reads the ST level of the last 16 s and compares it with the reference.

    With ``st_protocol`` off, it only clears an alert that a snapshot held.

    Attributes:
        reading: The latest that could be taken, in the columns of `heartwire.detectors.st.reading`.
    """

    name = "st"
    needs = ("ecg", "labels")
    raises = alert_kinds("st_episode")
    features = ("st_uv", "st_level_uv", "st_hr_bpm")
    findings = (ST_REFERENCE,)
    stored = {
        "meter": "_meter",
        "reference": "_reference",
        "trend": "_trend",
        "alert": "_alert",
        "read_s": "_read_s",
        "live": "_live",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        protocol = context.settings.st_protocol
        self._is_on = protocol != "off"
        self._meter = StMeter(context.ecg)
        self._reference = Reference()
        self._trend = Trend()
        rule = PROTOCOLS[protocol if self._is_on else "B"]
        self._alert = StAlert(context.episodes("st_episode"), rule, context.weights("st"))
        self._read_s = 0.0
        self._live = False
        self.reading = np.zeros(COLUMNS)

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if self._is_on:
            self._meter.add(beat)

    def on_second(self, now_s: float) -> None:
        if now_s % STEP_S:
            return
        if not self._is_on:
            self._alert.abandon("ST monitoring was switched off")
            return
        if now_s - self._read_s > _GIVE_UP_S:
            self._alert.abandon("the ST level can no longer be measured")
        values: dict[str, float | None] = dict.fromkeys(self.features)
        if self._live and self._meter.read(now_s, self.reading):
            self._read_s = now_s
            if (deviation_uv := self._follow()) is not None:
                values["st_uv"] = round(deviation_uv)
            values["st_level_uv"] = round(self.reading.item(LEVEL_UV))
            values["st_hr_bpm"] = round(10 * self.reading.item(HR_BPM)) / 10
        self.context.report_features(values, WINDOW_S, name="st")

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        self._live = False

    def on_signal_back(self, now_s: float) -> None:
        self._live = True

    def on_end(self, now_s: float) -> None:
        self._alert.abandon("the stream ended")

    def _follow(self) -> float | None:
        """Pass the reading on, and return its deviation if there is a reference yet."""
        reading, reference, rule = self.reading, self._reference, self._alert.rule
        time_s, level_uv = reading.item(TIME_S), reading.item(LEVEL_UV)
        if rule.phase == "confirmed" and time_s - rule.onset_s > _LONGEST_EPISODE_S:
            reference.restart(level_uv)
            self._alert.abandon(
                "the ST level has not come back in an hour, and is the new reference"
            )
        elif rule.phase == "candidate" and reference.began_in_episode(level_uv):
            reference.restart(level_uv)
            self._alert.abandon("the first reference was abnormal")
        is_held = rule.phase != "idle" and time_s - rule.strong_s < _LONGEST_HOLD_S
        reference.follow(level_uv, hold=is_held)
        if reference.level_uv is None:
            return None
        reading[DEVIATION_UV] = deviation_uv = level_uv - reference.level_uv
        if step_uv := self._trend.add(reading):
            self._discount_axis_shift(step_uv)
            reading[DEVIATION_UV] = deviation_uv = deviation_uv - step_uv
        self._alert.follow(reading, self._trend)
        return deviation_uv

    def _discount_axis_shift(self, step_uv: float) -> None:
        self._reference.shift(step_uv)
        if self._alert.rule.phase == "candidate":
            self._alert.abandon("an axis shift")
        reason = (
            f"the ST level shifted by {abs(step_uv):.0f} µV together with the QRS complex, "
            "as on a change of posture, so the reference moves with it"
        )
        self.context.report_finding(
            "st_reference", "axis_shift", None, reason, {"step_uv": round(step_uv)}
        )


def compile_st() -> None:
    """Compile the kernels, or load them from the cache."""
    meter, reading = StMeter(FilteredEcg()), np.zeros(COLUMNS)
    meter.add(LabelledBeat(0.0, 1.0, "N", position=-100.0))
    meter.read(0.0, reading)
    Trend().add(reading)
    robust_slope(reading, reading)
    steepest_slope(reading, reading, 1)
