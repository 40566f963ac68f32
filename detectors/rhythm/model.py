"""From a window's features to the probability of each rhythm."""

import math

import numpy as np

from detectors.events import RhythmLabel
from detectors.forest import Forest, forest_score
from detectors.kernel import Floats, Samples, kernel
from detectors.rhythm.features import RR_FEATURES
from detectors.weights import Weights

# "unknown" is a class of its own: runs of ectopic beats, which must not pass for one of the nine.
# AF comes last, because its forest is asked first and the others share what it leaves.
LABELS: tuple[RhythmLabel, ...] = (
    *("NSR", "PAC", "PVC", "VBI", "VTR", "ABI", "ATR", "PACE"),
    *("unknown", "AF"),
)


class RhythmModel:
    """Boosted trees in two forms: ``rr`` needs only intervals, and ``ecg`` also the waveform."""

    def __init__(self, af: Weights, rhythm: Weights) -> None:
        self._af = af.arrays
        self._rhythm = rhythm.arrays

    def judge(self, features: Samples) -> tuple[float, Floats]:
        """Return the log-odds of AF, and the probability of each of `LABELS`."""
        form = "rr" if len(features) == RR_FEATURES or "ecg" not in self._af else "ecg"
        af_log_odds = forest_score(self._af[form], features)
        probabilities = np.empty(len(LABELS))
        _share_out(self._rhythm[form], features, af_log_odds, probabilities)
        return af_log_odds, probabilities


@kernel
def _share_out(forests: Forest, features: Samples, af_log_odds: float, out: Floats) -> None:
    total = 0.0
    for index in range(len(forests)):
        out[index] = math.exp(forest_score(forests[index], features))
        total += out[index]
    out[-1] = 1 / (1 + math.exp(-af_log_odds))
    for index in range(len(forests)):
        out[index] *= (1 - out[-1]) / total
