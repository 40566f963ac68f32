"""The windows that the monitor's own code makes of a recording, kept as training examples."""

from operator import methodcaller
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.rhythm.features import FEATURE_NAMES, RR_FEATURES
from heartwire.detectors.rhythm.windows import RhythmWindows
from heartwire.detectors.stage import LabelledBeat
from heartwire.lab.corpus import Record
from heartwire.lab.held_out import unseen_by
from heartwire.lab.recorders import run_recorder


class Windows(NamedTuple):
    """One row for each window that could be judged."""

    starts_s: Floats
    ends_s: Floats
    features: Samples

    def column(self, name: str) -> Samples:
        return self.features[:, FEATURE_NAMES.index(name)]

    def select(self, chosen: NDArray[np.bool_]) -> "Windows":
        return Windows(self.starts_s[chosen], self.ends_s[chosen], self.features[chosen])


class WindowRecorder(RhythmWindows):
    name = "windows"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._width = len(FEATURE_NAMES) if context.need("labels") else RR_FEATURES
        self._spans_s: list[tuple[float, float]] = []
        self._features: list[Samples] = []

    def take_window(self, start_s: float, end_s: float, features: Samples | None) -> None:
        if features is not None and len(features) == self._width:
            self._spans_s.append((start_s, end_s))
            self._features.append(features)

    def windows(self) -> Windows:
        starts_s, ends_s = np.reshape(self._spans_s, (-1, 2)).T
        features = np.array(self._features, np.float32).reshape(-1, self._width)
        return Windows(starts_s, ends_s, features)


def rr_windows(times_s: Floats, *, stretch: float = 1.0) -> Windows:
    """Return the windows of a stream of beats, slowed by ``stretch`` but dated as they were."""
    # The beats go straight to the stage: an intake would drop intervals that a stretch made odd.
    collector: WindowRecorder = run_recorder(WindowRecorder, methodcaller("push_rr", [], t=0.0))
    stream_s = (times_s - times_s[0]) * stretch
    for time_s, rr_s in zip(stream_s[1:].tolist(), np.diff(stream_s).tolist(), strict=True):
        collector.on_labelled_beat(LabelledBeat(time_s, rr_s))
    starts_s, ends_s, features = collector.windows()
    return Windows(times_s[0] + starts_s / stretch, times_s[0] + ends_s / stretch, features)


def ecg_windows(record: Record) -> Windows:
    """Return the windows of a lead, with beats and labels from models that never saw it."""
    collector: WindowRecorder = run_recorder(
        WindowRecorder, record.stream_through, unseen_by(record.origins)
    )
    return collector.windows()


def compact(forest: Forest) -> Forest:
    """Round a forest's numbers to 11 bits, which no accuracy figure notices and halves its file."""
    forest["threshold"] = forest["threshold"].astype(np.float16)
    forest["leaf"] = np.round(forest["leaf"] * 256) / 256
    return forest
