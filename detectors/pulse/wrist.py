"""The heart rate of a moving wrist, from the spectra of its pulse and its acceleration.

After Temko (2017): in a window of 8 s, a Wiener-like gain
suppresses what the acceleration explains. In place of his peak search with a limit on change, a
Bayesian filter keeps a belief in every rate, so it can ride through a cadence that crosses the
heart's, and can recover from a wrong turn.
"""

import numpy as np

from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.motion import MOTION_HZ
from heartwire.detectors.state import Stateful

WINDOW_POINTS = 8 * MOTION_HZ

_BPM = np.arange(40.0, 221.0)
_STEPS = np.arange(WINDOW_POINTS - 1)
_TAPER = np.sqrt(np.sin(np.pi * (_STEPS + 0.5) / len(_STEPS)))
_PHASES = 2 * np.pi * np.outer(_BPM / 60, _STEPS) / MOTION_HZ
_FOURIER = np.vstack([_TAPER * np.cos(_PHASES), _TAPER * np.sin(_PHASES)]).astype(np.float32)
_DRIFT_BPM, _LEAP_CHANCE = 3.0, 1e-9  # In a second.
_DRIFT = np.exp(-0.5 * (np.arange(-15, 16) / _DRIFT_BPM) ** 2)
_SUPPRESSION = 60.0
_FLOOR, _HIDDEN_FLOOR = 0.02, 0.4  # Under the cadence a pulse may lie unseen.
_NEAR = 5


class WristRate(Stateful):
    """Follows the rate from second to second."""

    stored = {"belief": "_belief"}

    def __init__(self) -> None:
        self._belief = np.exp(-0.5 * ((_BPM - 80) / 40) ** 2)

    def follow(self, pulse: Samples, axes_g: Samples) -> float:
        """Take `WINDOW_POINTS` of the pulse and of each axis, and return the likeliest rate."""
        powers = _powers(np.vstack([pulse, axes_g]))
        # The 1 is the power of a tremor too slight to move the sensor on the skin.
        motion = (powers[1:] / (powers[1:].max(axis=1, keepdims=True) + 1)).mean(axis=0)
        cleaned = powers[0] / (1 + _SUPPRESSION * motion)
        support = cleaned / (cleaned.max() or 1.0) + _FLOOR + _HIDDEN_FLOOR * motion
        # Windows overlap, so each is worth less than a fresh observation.
        belief = (np.convolve(self._belief, _DRIFT, "same") + _LEAP_CHANCE) * np.sqrt(support)
        self._belief = belief = belief / belief.sum()
        best = int(belief.argmax())
        near = slice(max(best - _NEAR, 0), best + _NEAR + 1)
        return round(float(belief[near] @ _BPM[near] / belief[near].sum()), 1)


def _powers(signals: Samples) -> Floats:
    """Differences are blind to the baseline, but favour the second harmonic: tilt half back."""
    parts = (np.diff(signals) @ _FOURIER.T).astype(np.float64) ** 2
    return np.asarray((parts[:, : len(_BPM)] + parts[:, len(_BPM) :]) * (100 / _BPM))
