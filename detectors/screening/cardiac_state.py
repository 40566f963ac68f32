"""The ``cardiac_state`` finding."""

from typing import Any

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.hrv.live import stagger
from heartwire.detectors.kernel import Samples
from heartwire.detectors.screening import (
    CARDIAC_STATE,
    LONGEST_STAGGER_S,
    SETTLED_S,
    WINDOW_S,
    WITHHELD,
)
from heartwire.detectors.screening.profile import profile
from heartwire.detectors.screening.rounding import RoundedIntervals
from heartwire.detectors.stage import LabelledBeat, Stage

KIND = CARDIAC_STATE.name
STATES = ("healthy", "arrhythmia", "heart_failure")
_HOP_S = 750.0
_MEMORY_WINDOWS = 115  # A day.


class CardiacState(Stage):
    """Tells which of `STATES` the intervals of about the last day are most like, every 750 s.

    The task and its window of 1,500 s are Jović's (PhD thesis, Zagreb, 2012). The features are our
    own `profile`, from intervals rounded to one clock. We report the mean over the windows, since
    one alone calls most healthy people ill at some hour of their day.

    Attributes:
        inputs: The features of the window last judged. Training reads them.
    """

    name, version = KIND, 2
    needs, uses = ("qrs",), ("labels",)
    findings = (CARDIAC_STATE,)
    stored = {
        "intervals": "_intervals",
        "due_s": "_due_s",
        "last_beat_s": "_last_beat_s",
        "has_reported": "_has_reported",
        "chances": "_chances",
        "windows": "_windows",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._forests: Forest = context.weights(KIND).arrays["forest"]  # A row for each state.
        self.inputs: Samples | None = None
        self._last_beat_s = 0.0
        self._restart()

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state  # Version 1 kept no earlier windows, so the mean starts here.

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if beat.time_s - self._last_beat_s > WINDOW_S:
            self._restart()
        self._last_beat_s = beat.time_s
        self._intervals.add(beat.rr_s)
        if self._intervals.duration_s >= self._due_s:
            self._judge()

    def on_end(self, now_s: float) -> None:
        # A recording that fills a window gets its finding, whatever the stagger.
        if not self._has_reported and self._intervals.duration_s >= WINDOW_S:
            self._judge()

    def _restart(self) -> None:
        self._intervals = RoundedIntervals()
        self._due_s = WINDOW_S + LONGEST_STAGGER_S * stagger(self.context.stream)
        self._has_reported = False
        self._chances, self._windows = np.zeros(len(STATES)), 0

    def _judge(self) -> None:
        self._intervals.keep_latest(WINDOW_S)
        features = profile(self._intervals.read_ms())
        self._intervals.keep_latest(WINDOW_S - _HOP_S)
        self._due_s, self._has_reported = WINDOW_S, True
        if features is None:
            reason = "the intervals do not vary, or too few of them are normal"
            self.context.report_finding(KIND, WITHHELD, None, reason)
            return
        self.inputs = features
        odds = np.exp([forest_score(forest, features) for forest in self._forests])
        self._windows += 1
        self._chances += (odds / odds.sum() - self._chances) / min(self._windows, _MEMORY_WINDOWS)
        chances: list[float] = self._chances.tolist()
        judged_s = WINDOW_S + (min(self._windows, _MEMORY_WINDOWS) - 1) * _HOP_S
        self.context.report_finding(
            KIND,
            STATES[int(self._chances.argmax())],
            max(chances),
            f"from {judged_s / 3600:.1f} h of intervals",
            {f"p_{state}": round(p, 3) for state, p in zip(STATES, chances, strict=True)},
            progress_share=judged_s / SETTLED_S,
        )
