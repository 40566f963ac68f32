"""Cuts a stream of beats into hopping windows."""

from abc import ABC, abstractmethod

from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Samples
from heartwire.detectors.rhythm.features import WINDOW_S, BeatHistory
from heartwire.detectors.stage import LabelledBeat, Stage
from heartwire.detectors.windows import Hop

HOP_S = 5.0


class RhythmWindows(Stage, ABC):
    """Describes the last 15 s every 5 s. The classifier and its training both build on this.

    A window is closed by the first beat after it, since an early beat is known by the pause that
    follows. The end of the input closes one more, so that even a 9 s strip has a window.
    """

    uses = ("labels",)
    stored = {"history": "_history", "hop": "_hop", "unjudged": "_unjudged"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._history = BeatHistory()
        self._hop = Hop(HOP_S, first_s=WINDOW_S)
        self._unjudged = 0

    @abstractmethod
    def take_window(self, start_s: float, end_s: float, features: Samples | None) -> None:
        """A window has closed. ``features`` is None if it held too few beats to judge."""

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self._history.add(beat)
        self._unjudged += 1
        if beat.time_s > self._hop.due_s:
            self._hop.skip_to(beat.time_s - HOP_S)
            self._close(self._hop.take())

    def on_end(self, now_s: float) -> None:
        if self._unjudged:
            self._close(now_s)
            self._hop.skip_to(now_s + 1.0)  # Should input resume, its windows come after this one.

    def _close(self, end_s: float) -> None:
        start_s = max(end_s - WINDOW_S, 0.0)
        self._unjudged = 0
        self.take_window(start_s, end_s, self._history.describe(start_s, end_s))
