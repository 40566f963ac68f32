"""The ``rhythm`` events, and the verdict on a whole recording."""

from typing import Any

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.errors import InputError
from heartwire.detectors.events import RhythmLabel
from heartwire.detectors.kernel import Samples
from heartwire.detectors.rhythm.corrections import REACH_S, Corrections, from_version_1
from heartwire.detectors.rhythm.model import LABELS, RhythmModel
from heartwire.detectors.rhythm.windows import RhythmWindows
from heartwire.detectors.stage import LabelledBeat

RHYTHM_LABELS = tuple(label for label in LABELS if label != "unknown")
_LEAST_CONFIDENCE = 0.35


class RhythmClassifier(RhythmWindows):
    """Names each window as one of the nine rhythms of Jović (PhD thesis, Zagreb, 2012).

    The thesis classifies each window on its own, with general HRV features. Here the features are
    made for the task, and those of the minutes before tell what is usual for the wearer.

    Attributes:
        af_evidence: If the latest beat, or the end of the input, closed a window that could be
            judged: its end, and its log-odds of AF.
    """

    name, version = "rhythm", 2
    needs = ("quality",)
    stored = {"corrections": "_corrections", "votes": "_votes"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reporter = context.reporter
        self._alerts = context.alerts
        self._model = RhythmModel(context.weights("af"), context.weights("rhythm"))
        self.af_evidence: tuple[float, float] | None = None
        self._corrections = Corrections()
        self._votes = np.zeros(len(LABELS))

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        return state | {"corrections": from_version_1(state["corrections"])}

    @property
    def verdict(self) -> RhythmLabel:
        """The rhythm that has prevailed so far. AF must outweigh all the others together."""
        if not self._votes.any():
            return "unknown"
        others, af = self._votes[:-1], self._votes[-1]
        return "AF" if af > others.sum() else LABELS[others.argmax()]

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        self.af_evidence = None
        super().on_labelled_beat(beat)

    def on_end(self, now_s: float) -> None:
        self.af_evidence = None
        super().on_end(now_s)

    def take_window(self, start_s: float, end_s: float, features: Samples | None) -> None:
        # Missed and false beats look like any arrhythmia, so noise is no evidence for one.
        if features is None or self._alerts.poor_s > (start_s + end_s) / 2:
            self._reporter.rhythm(start_s, end_s, "unknown", 0.0)
            return
        af_log_odds, probabilities = self._model.judge(features)
        self._corrections.apply(end_s, features, probabilities)
        self._votes += probabilities
        shares: list[float] = probabilities.tolist()
        confidence = max(shares)
        label = LABELS[shares.index(confidence)] if confidence >= _LEAST_CONFIDENCE else "unknown"
        self._reporter.rhythm(start_s, end_s, label, confidence)
        self.af_evidence = end_s, af_log_odds

    def correct(self, label: RhythmLabel, t: float) -> None:
        """Learn that the window ending nearest to ``t``, in the sender's time, was ``label``.

        Raises:
            InputError: If there is no such window. Nothing changes.
        """
        if not self._corrections.learn(self._reporter.time_map.to_s(t), label):
            raise InputError(
                f"no rhythm window is known at t={t}: those of the last {REACH_S / 60:g} minutes "
                "can be corrected, if they held enough beats"
            )
