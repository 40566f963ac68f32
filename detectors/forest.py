"""Boosted decision trees as plain arrays, and the kernel that runs them."""

import numpy as np
from numpy.typing import NDArray

from detectors.kernel import Samples, kernel

DEPTH = 6
_SPLITS = 2**DEPTH - 1

# Every tree is complete and stored level by level, so a walk is DEPTH steps with no branch.
# A sample goes right when its feature is above the threshold.
TREE = np.dtype(
    [("threshold", "<f4", _SPLITS), ("leaf", "<f4", _SPLITS + 1), ("feature", "u1", _SPLITS + 1)]
)
Forest = NDArray[np.void]


@kernel
def forest_score(forest: Forest, features: Samples) -> float:
    """Return the sum of the leaves that ``features`` reach: the log-odds of the class."""
    one = np.uint64(1)
    total = 0.0
    for index in range(len(forest)):
        tree = forest[index]
        node = np.uint64(0)
        for _ in range(DEPTH):
            goes_right = features[tree.feature[node]] > tree.threshold[node]
            node = node + node + one + np.uint64(goes_right)
        total += tree.leaf[node - np.uint64(_SPLITS)]
    return total
