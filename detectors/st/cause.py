"""Calls an ST episode ischaemic, rate-related or uncertain, by logistic regression."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from heartwire.detectors.kernel import Floats
from heartwire.detectors.st.features import Features
from heartwire.detectors.weights import Weights

Moment = Literal["provisional", "final"]
Cause = Literal["ischaemic", "rate-related", "uncertain"]

_SURE = 0.6


def model_inputs(features: Features, names: Sequence[str]) -> Floats:
    """Return the named features with their long tails drawn in, and NaN for a missing one."""
    return np.array([math.asinh(features.get(name, math.nan) / 5) for name in names])


def ischaemic_probability(weights: Weights, moment: Moment, features: Features) -> float:
    """Return it as if both causes were equally common."""
    names, typical, gains = (weights.arrays[f"{moment}_{a}"] for a in ("names", "typical", "gains"))
    inputs = model_inputs(features, names.tolist())
    log_odds = np.where(np.isnan(inputs), typical, inputs) @ gains[:-1] + gains[-1]
    return 0.5 + 0.5 * math.tanh(log_odds / 2)


def call_cause(probability: float) -> Cause:
    if probability >= _SURE:
        return "ischaemic"
    return "rate-related" if probability <= 1 - _SURE else "uncertain"
