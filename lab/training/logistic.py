"""Logistic regression, for models that must be learnt from a handful of people."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import HeartwireError
from heartwire.detectors.kernel import Floats


def balanced_weights(is_true: NDArray[np.bool_], people: NDArray[Any]) -> Floats:
    """Weigh both classes alike, and let a person's say grow as the root of their examples."""
    groups = list(zip(is_true.tolist(), people.tolist(), strict=True))
    counts = Counter(groups)
    weights = np.array([counts[group] ** -0.5 for group in groups])
    return np.asarray(weights / np.where(is_true, weights @ is_true, weights @ ~is_true) / 2)


def fit_logistic(
    features: Floats, is_true: NDArray[np.bool_], weights: Floats, shrinkage: float
) -> Floats:
    """Return a coefficient for each feature as it is given, and last the bias.

    Args:
        shrinkage: The ridge penalty on the standardised features, for weights that add up to 1.
    """
    try:
        from sklearn.linear_model import LogisticRegression
    except ImportError as error:
        message = "training needs scikit-learn: install heartwire's train extra"
        raise HeartwireError(message) from error

    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-9
    model = LogisticRegression(C=1 / shrinkage, tol=1e-8, max_iter=1000)
    model.fit((features - centre) / spread, is_true, sample_weight=weights)
    gains = model.coef_[0] / spread
    return np.append(gains, model.intercept_[0] - gains @ centre).round(6)
