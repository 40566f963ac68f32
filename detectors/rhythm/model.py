"""From a window's features to the probability of each rhythm."""

import math

import numpy as np

from heartwire.detectors.events import RhythmLabel
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples, kernel
from heartwire.detectors.rhythm.features import FEATURE_NAMES, RR_FEATURES
from heartwire.detectors.weights import Weights

# "unknown" is a class of its own: runs of ectopic beats, which must not pass for one of the nine.
# AF comes last, because its forest is asked first and the others share what it leaves.
LABELS: tuple[RhythmLabel, ...] = (
    *("NSR", "PAC", "PVC", "VBI", "VTR", "ABI", "ATR", "PACE"),
    *("unknown", "AF"),
)

_KEPT = FEATURE_NAMES.index("kept.intervals")
_VENTRICULAR_RUN = FEATURE_NAMES.index("window.ventricular_run")
_PACED_SHARE = FEATURE_NAMES.index("window.paced_share")
_MOSTLY = 0.5  # The trees know four paced people, and the spikes behind these labels say more.
_LONG_RUN_BEATS = 8  # Too rare in the training data for the trees to learn.
_SETTLED_INTERVALS = 80
_LARGEST_DISCOUNT = 2.0  # The waveform models know few people, so they cannot veto clear timing.


class RhythmModel:
    """Boosted trees in two forms: ``rr`` needs only intervals, and ``ecg`` also the waveform."""

    def __init__(self, af: Weights, rhythm: Weights) -> None:
        self._af = af.arrays
        self._rhythm = rhythm.arrays

    def judge(self, features: Samples) -> tuple[float, Floats]:
        """Return the log-odds of AF, and the probability of each of `LABELS`."""
        af_log_odds, form = forest_score(self._af["rr"], features), "rr"
        if len(features) > RR_FEATURES:
            af_log_odds, form = af_log_odds + self._correction(features, af_log_odds), "ecg"
        probabilities = np.empty(len(LABELS))
        _share_out(self._rhythm[form], features, af_log_odds, probabilities)
        if form == "ecg" and features[_VENTRICULAR_RUN] >= _LONG_RUN_BEATS:
            probabilities[:] = 0.0
            probabilities[LABELS.index("unknown")] = 1.0
        elif form == "ecg" and (paced := features[_PACED_SHARE]) > _MOSTLY:
            probabilities *= 1 - paced
            probabilities[LABELS.index("PACE")] += paced
        return af_log_odds, probabilities

    def _correction(self, features: Samples, rr_log_odds: float) -> float:
        """Return what P waves and beat classes add to the log-odds of AF."""
        forest = self._af["opening" if features[_KEPT] < _SETTLED_INTERVALS else "settled"]
        correction = forest_score(forest, np.append(features, np.float32(rr_log_odds)))
        return max(correction, -_LARGEST_DISCOUNT)


@kernel
def _share_out(forests: Forest, features: Samples, af_log_odds: float, out: Floats) -> None:
    total = 0.0
    for index in range(len(forests)):
        out[index] = math.exp(forest_score(forests[index], features))
        total += out[index]
    out[-1] = 1 / (1 + math.exp(-af_log_odds))
    for index in range(len(forests)):
        out[index] *= (1 - out[-1]) / total
