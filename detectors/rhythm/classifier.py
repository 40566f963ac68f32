"""The ``rhythm`` events, and the verdict on a whole recording."""

from collections.abc import Callable

import numpy as np

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import RhythmLabel
from heartwire.detectors.kernel import Samples
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.rhythm.corrections import REACH_S, Corrections
from heartwire.detectors.rhythm.model import LABELS, RhythmModel
from heartwire.detectors.rhythm.windows import RhythmWindows

RHYTHM_LABELS = tuple(label for label in LABELS if label != "unknown")
_LEAST_CONFIDENCE = 0.35


class RhythmClassifier(RhythmWindows):
    """Names each window as one of the nine rhythms of Jović (PhD thesis, Zagreb, 2012).

    The thesis classifies each window on its own, with general HRV features. Here the features are
    made for the task, and those of the minutes before tell what is usual for the wearer.

    Args:
        on_af_evidence: Hears the end of each window that could be judged, and its log-odds of AF.
    """

    STATE = (*RhythmWindows.STATE, "_corrections", "_votes")

    def __init__(
        self, reporter: Reporter, model: RhythmModel, on_af_evidence: Callable[[float, float], None]
    ) -> None:
        super().__init__()
        self._reporter = reporter
        self._model = model
        self._on_af_evidence = on_af_evidence
        self._corrections = Corrections()
        self._votes = np.zeros(len(LABELS))

    @property
    def verdict(self) -> RhythmLabel:
        """The rhythm that has prevailed so far. AF must outweigh all the others together."""
        if not self._votes.any():
            return "unknown"
        others, af = self._votes[:-1], self._votes[-1]
        return "AF" if af > others.sum() else LABELS[others.argmax()]

    def on_window(self, start_s: float, end_s: float, features: Samples | None) -> None:
        # Missed and false beats look like any arrhythmia, so noise is no evidence for one.
        if features is None or self._reporter.desk.poor_s > (start_s + end_s) / 2:
            self._reporter.rhythm(start_s, end_s, "unknown", 0.0)
            return
        af_log_odds, probabilities = self._model.judge(features)
        self._corrections.apply(end_s, features, probabilities)
        self._votes += probabilities
        best = probabilities.argmax()
        confidence = float(probabilities[best])
        label = LABELS[best] if confidence >= _LEAST_CONFIDENCE else "unknown"
        self._reporter.rhythm(start_s, end_s, label, confidence)
        self._on_af_evidence(end_s, af_log_odds)

    def correct(self, label: RhythmLabel, t: float) -> None:
        """Learn that the window ending nearest to ``t``, in the sender's time, was ``label``.

        Raises:
            InputError: If there is no such window. Nothing changes.
        """
        if not self._corrections.learn(self._reporter.time_map.to_s(t), LABELS.index(label)):
            raise InputError(
                f"no rhythm window is known at t={t}: those of the last {REACH_S / 60:g} minutes "
                "can be corrected, if they held enough beats"
            )
