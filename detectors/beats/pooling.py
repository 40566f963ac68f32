"""Pools what the leads make of a beat, in any number and any order."""

import numpy as np

from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.kernel import Floats, kernel

_NORMAL, _SUPRAVENTRICULAR, _VENTRICULAR, _PACED = map(BEAT_LABELS.index, "NSVQ")
# A ventricular beat can look normal in one lead, which drags the mean down. Noise, which makes a
# normal beat look ventricular, seldom strikes all.
_VENTRICULAR_LEAN = 0.93


@kernel
def pool_scores(scores: Floats, out: Floats) -> None:
    """Write the mean of the rows, one for each lead. Pacing often shows in just one, so it has the
    best of them.
    """
    paced = -np.inf
    for label in range(len(out)):
        out[label] = 0.0
    for lead in scores:
        conducted = np.logaddexp(lead[_NORMAL], lead[_SUPRAVENTRICULAR])
        paced = max(paced, lead[_PACED] - conducted)
        for label in range(len(out)):
            out[label] += (lead[label] - conducted) / len(scores)
    out[_VENTRICULAR] += _VENTRICULAR_LEAN
    out[_PACED] = paced
