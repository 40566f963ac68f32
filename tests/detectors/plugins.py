"""What a user's package might hold."""

import numpy as np

from heartwire import AlertKind, FindingKind, QrsDetector, Stage


class LongCycle(Stage):
    """Raises an alert while the intervals are over a second."""

    name, version = "long_cycle", 1
    needs = ("quality", "heart_rate")
    raises = (AlertKind("long_cycle", priority="medium"),)

    def on_beat(self, time_s, rr_s):
        episodes = self.context.episodes("long_cycle")
        if rr_s and rr_s > 1:
            episodes.start(time_s, "a long cycle", {"rr_s": np.float32(rr_s), "unknown": np.nan})
        else:
            episodes.finish(time_s, "a short cycle")


class Heights(Stage):
    """Reads the signal around each beat, and as far back and ahead as it can."""

    name = "heights"
    needs = ("ecg", "labels")
    features = ("height_mv", "known_mv")
    findings = (FindingKind("tallest"),)
    stored = ("tallest_mv",)
    tallest_mv = 0.0

    def on_labelled_beat(self, beat):
        time_s = beat.time_s
        height_mv = np.ptp(self.context.signal(time_s - 0.1, time_s + 0.1))
        known_mv = np.nansum(self.context.signal(time_s - 20, time_s + 20, "qrs"))
        self.tallest_mv = np.fmax(self.tallest_mv, float(height_mv))
        values = {"height_mv": height_mv, "known_mv": known_mv}
        self.context.report_features(values, 0.2, name=f"heights{time_s}")

    def on_end(self, now_s):
        self.context.report_finding("tallest", "measured", values={"mv": self.tallest_mv})


class Threshold(QrsDetector):
    """Calls a beat at once, on every sample that is high enough."""

    name = "threshold"

    def detect(self, ecg, start):
        high = start + np.flatnonzero(ecg.read(start) > 0.25)
        return [(index - ecg.LAG, index) for index in high]


NOT_A_CLASS = 3
