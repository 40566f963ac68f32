"""A stage with an alert and a feature: ``stages = ["examples.couplets:Couplets"]``."""

from collections import deque

from heartwire import AlertKind, Context, LabelledBeat, Stage

WINDOW_S = 60.0
REPORT_EVERY_S = 10


class Couplets(Stage):
    """Alerts from two ventricular beats in a row until a minute has passed without such a pair."""

    name, version = "couplets", 1
    needs = ("labels", "quality")
    raises = (AlertKind("couplet", priority="low", title="Ventricular couplets"),)
    features = ("couplets_per_minute",)
    stored = ("run_s", "couplets_s")

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.alert = context.episodes("couplet")
        self.quality = context.need("quality")
        self.run_s: deque[float] = deque(maxlen=3)  # The times of the latest V beats in a row.
        self.couplets_s: list[float] = []

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if beat.rr_s is None:  # What a gap hid is unknown.
            self.run_s.clear()
        if beat.label == "V":
            self.run_s.append(beat.time_s)
            return
        if len(self.run_s) == 2 and self.quality.state == "good":
            first_s, second_s = self.run_s
            self.couplets_s.append(second_s)
            rr_ms = round(1000 * (second_s - first_s))
            self.alert.start(first_s, f"two ventricular beats, {rr_ms} ms apart", {"rr_ms": rr_ms})
        self.run_s.clear()

    def on_second(self, now_s: float) -> None:
        self.couplets_s = [time_s for time_s in self.couplets_s if now_s - time_s < WINDOW_S]
        if not self.couplets_s:
            self.alert.finish(now_s, "no couplet for a minute")
        if round(now_s) % REPORT_EVERY_S == 0:
            self.context.report_features({"couplets_per_minute": len(self.couplets_s)}, WINDOW_S)

    def on_end(self, now_s: float) -> None:
        self.alert.finish(now_s, "the stream ended")
