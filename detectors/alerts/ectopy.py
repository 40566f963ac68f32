"""The ``bigeminy``, ``trigeminy`` and ``frequent_pvc`` alerts."""

from typing import ClassVar

from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.quality import SignalQuality
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.windows import SlidingWindow

_CYCLES = 3
_PATTERN_ABSENT_S = 15.0
_IN_STRIP_S = 5.0  # What was held back is raised only if its strip will still show the cause.
_CLEARING_SHARE = 0.6
_LABEL_LAG_S = 3.0


class _PatternAlert(Stage):
    """Every second or third beat is ventricular, three times running."""

    every: ClassVar[int]
    needs = ("labels",)
    stored = {"others": "_others", "cycles": "_cycles", "first_s": "_first_s", "last_s": "_last_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._episodes = context.episodes(self.name)
        self._others = 0  # Beats since the last ventricular one.
        self._cycles = 0
        self._first_s = self._last_s = 0.0

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if beat.rr_s is None:
            self._cycles = 0
        if beat.label != "V":
            self._others += 1
            return
        if self._cycles and self._others == self.every - 1:
            self._cycles += 1
        else:
            self._cycles, self._first_s = int(self._others > 0), beat.time_s
        self._others = 0
        if self._cycles >= _CYCLES:
            self._last_s = beat.time_s
            ordinal = "second" if self.every == 2 else "third"
            reason = f"every {ordinal} beat is ventricular, {self._cycles} times running"
            self._episodes.start(self._first_s, reason)

    def on_second(self, now_s: float) -> None:
        episodes = self._episodes
        if not episodes.active:
            return
        if now_s - self._last_s > (_PATTERN_ABSENT_S if episodes.shown else _IN_STRIP_S):
            episodes.finish(self._last_s, "the pattern has stopped")

    def on_end(self, now_s: float) -> None:
        self._episodes.finish(now_s, "the stream ended")


class BigeminyAlert(_PatternAlert):
    name, raises, every = "bigeminy", alert_kinds("bigeminy"), 2


class TrigeminyAlert(_PatternAlert):
    name, raises, every = "trigeminy", alert_kinds("trigeminy"), 3


class FrequentPvcAlert(Stage):
    """``pvcs_per_minute`` or more ventricular beats in the last minute, outside noise."""

    name = "frequent_pvc"
    needs = ("labels", "quality")
    raises = alert_kinds("frequent_pvc")
    stored = {"beats": "_beats"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._quality: SignalQuality = context.need("quality")
        self._episodes = context.episodes("frequent_pvc")
        self._per_minute = context.settings.pvcs_per_minute
        self._beats = SlidingWindow(60.0)

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if beat.label == "V" and beat.time_s - self._quality.noisy_s > _LABEL_LAG_S:
            self._beats.add(beat.time_s, 1.0)

    def on_second(self, now_s: float) -> None:
        beats, episodes = self._beats, self._episodes
        if not beats.values and not episodes.active:
            return
        beats.slide_to(now_s)
        count = len(beats.values)
        is_too_few = count < self._per_minute * (_CLEARING_SHARE if episodes.shown else 1)
        if is_too_few or (not episodes.shown and now_s - beats.times_s[-1] > _IN_STRIP_S):
            if episodes.active:
                episodes.finish(now_s, *_describe(count))
        elif not episodes.active:
            episodes.start(now_s, *_describe(count))
        elif not episodes.shown:
            episodes.update(
                now_s, *_describe(count)
            )  # So that it is raised with the count of then.

    def on_end(self, now_s: float) -> None:
        self._episodes.finish(now_s, "the stream ended")


def _describe(count: int) -> tuple[str, dict[str, float]]:
    return f"{count} ventricular beats in the last minute", {"beats": float(count)}
