"""From a window's features to the probability of each rhythm."""

import math

import numpy as np

from heartwire.detectors.events import RhythmLabel
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import Floats, Samples, allocating_kernel
from heartwire.detectors.rhythm.features import FEATURE_NAMES, RR_FEATURES
from heartwire.detectors.vectors import copy
from heartwire.detectors.weights import Weights

# "unknown" is a class of its own: runs of ectopic beats, which must not pass for one of the nine.
# AF comes last, because its forest is asked first and the others share what it leaves.
LABELS: tuple[RhythmLabel, ...] = (
    *("NSR", "PAC", "PVC", "VBI", "VTR", "ABI", "ATR", "PACE"),
    *("unknown", "AF"),
)

_PACE, _UNKNOWN = map(LABELS.index, ("PACE", "unknown"))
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
        form = "ecg" if len(features) > RR_FEATURES else "rr"
        age = "opening" if features.item(_KEPT) < _SETTLED_INTERVALS else "settled"
        forests = self._af["rr"], self._af[age], self._rhythm[form]
        probabilities = np.empty(len(LABELS))
        return _judge(*forests, features, probabilities), probabilities


@allocating_kernel
def _judge(af: Forest, correction: Forest, others: Forest, features: Samples, out: Floats) -> float:
    af_log_odds, has_waveform = forest_score(af, features), len(features) > RR_FEATURES
    if has_waveform:  # P waves and beat classes correct what the intervals say.
        inputs = np.empty(len(features) + 1, np.float32)
        copy(inputs[:-1], features)
        inputs[-1] = af_log_odds
        af_log_odds += max(forest_score(correction, inputs), -_LARGEST_DISCOUNT)
    total = 0.0
    for index in range(len(others)):
        out[index] = math.exp(forest_score(others[index], features))
        total += out[index]
    out[-1] = 1 / (1 + math.exp(-af_log_odds))
    for index in range(len(others)):
        out[index] *= (1 - out[-1]) / total
    if has_waveform and features[_VENTRICULAR_RUN] >= _LONG_RUN_BEATS:
        for index in range(len(out)):
            out[index] = index == _UNKNOWN
    elif has_waveform and features[_PACED_SHARE] > _MOSTLY:
        for index in range(len(out)):
            out[index] *= 1.0 - features[_PACED_SHARE]
        out[_PACE] += features[_PACED_SHARE]
    return af_log_odds
