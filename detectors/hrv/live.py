"""HRV features over a window of the stream, as ``features`` events."""

import math
import zlib
from collections.abc import Iterable
from functools import lru_cache
from typing import ClassVar

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.hrv.cleaning import keep_normal
from heartwire.detectors.hrv.column import Column
from heartwire.detectors.hrv.intervals import Intervals
from heartwire.detectors.hrv.registry import features
from heartwire.detectors.hrv.window import FeatureWindow
from heartwire.detectors.kernel import Floats
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.windows import Hop

_ENOUGH_S = 20.0  # Of usable intervals. With less, even the simplest feature is mostly chance.


def stagger(stream: str) -> float:
    """Return a share from 0 to 1 that is always the same for a name, and differs between names.

    It spreads the slow work of streams that start together.
    """
    return zlib.crc32(stream.encode(errors="replace")) / 2**32


def rounded(values: dict[str, float | None]) -> dict[str, float | None]:
    """Keep six significant digits, which is plenty and keeps events short."""
    return {name: None if x is None else float(f"{x:.6g}") for name, x in values.items()}


class WindowFeatures(Stage):
    """Reports one window's features at every hop, and once more when the input ends.

    Beside them, ``usable_share`` tells how much of the window the intervals used fill.
    """

    window: ClassVar[FeatureWindow]
    uses = ("labels",)
    stored = {
        "times_s": "_times_s",
        "rr_s": "_rr_s",
        "is_abnormal": "_is_abnormal",
        "hop": "_hop",
        "reported_s": "_reported_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        window = self.window
        self._times_s, self._rr_s, self._is_abnormal = Column("d"), Column("d"), Column("B")
        self._least_s = min(_ENOUGH_S, window.window_s / 2)
        first_s = math.ceil(self._least_s + window.hop_s * stagger(context.stream))
        self._hop = Hop(window.hop_s, first_s)
        self._reported_s = 0.0

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self._times_s.append(beat.time_s)
        self._rr_s.append(beat.rr_s or math.nan)
        self._is_abnormal.append(beat.label is not None and beat.label != "N")

    def on_second(self, now_s: float) -> None:
        if now_s >= self._hop.due_s:
            self._hop.skip_to(now_s + 0.5)
            self._report(now_s)

    def on_end(self, now_s: float) -> None:
        if len(self._times_s) and now_s >= self._reported_s + 1:
            self._report(now_s)

    def _report(self, now_s: float) -> None:
        window = self.window
        rr = self._intervals_since(now_s - window.window_s)
        used_s = float(rr.present_ms.sum()) / 1000
        is_enough = used_s >= self._least_s
        values = rounded(features(rr, window.names) if is_enough else dict.fromkeys(window.names))
        values["usable_share"] = round(min(used_s / window.window_s, 1.0), 3)
        self.context.report_features(values, window.window_s, name=self.name)
        self._reported_s = now_s

    def _intervals_since(self, start_s: float) -> Intervals:
        """Forget the beats before ``start_s``, and return the intervals between the rest."""
        expired = int(self._times_s.read().searchsorted(start_s))
        for column in (self._times_s, self._rr_s, self._is_abnormal):
            column.drop_oldest(expired)
        # Rounding undoes the error in a difference of two large times, which would decide ties.
        rr_ms: Floats = np.round(1000 * self._rr_s.read(), 4)
        rr_ms[:1] = np.nan
        if self.window.intervals == "normal":
            rr_ms = keep_normal(rr_ms, self._is_abnormal.read().view(bool))
        return Intervals(rr_ms, self._times_s.read())


@lru_cache(256)
def window_stage(window: FeatureWindow) -> type[Stage]:
    """Return the stage that reports ``window``."""
    declared = {"name": window.key, "window": window, "features": (*window.names, "usable_share")}
    return type(WindowFeatures.__name__, (WindowFeatures,), declared)


def compile_features(windows: Iterable[FeatureWindow]) -> None:
    """Run the cleaning and every feature of ``windows`` once, so that their kernels are ready."""
    rr_ms = keep_normal(800 + 30 * np.sin(np.arange(400.0)))
    for window in windows:
        features(rr_ms, window.names)
