"""Boosted decision trees as plain arrays, and the kernel that runs them."""

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Record, Samples, inline_kernel, kernel

DEPTH = 6
_SPLITS = 2**DEPTH - 1

# Every tree is complete and stored level by level, so a walk is DEPTH steps with no branch.
# A sample goes right when its feature is above the threshold.
TREE = np.dtype(
    [("threshold", "<f4", _SPLITS), ("leaf", "<f4", _SPLITS + 1), ("feature", "u1", _SPLITS + 1)]
)
Forest = NDArray[np.void]
_Four = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


@kernel
def forest_score(forest: Forest, features: Samples) -> float:
    """Return the sum of the leaves that ``features`` reach: the log-odds of the class."""
    root, first_leaf = np.uint64(0), np.uint64(_SPLITS)
    total = 0.0
    # Each step waits for two loads in a row, so eight trees are walked side by side.
    in_eights = len(forest) // 8 * 8
    for first in range(0, in_eights, 8):
        trees = forest[first : first + 8]
        some = others = root, root, root, root
        for _ in range(DEPTH):
            some, others = _descend(trees, 0, some, features), _descend(trees, 4, others, features)
        for lane in range(4):
            total += trees[lane].leaf[some[lane] - first_leaf]
        for lane in range(4):
            total += trees[4 + lane].leaf[others[lane] - first_leaf]
    for index in range(in_eights, len(forest)):
        node = root
        for _ in range(DEPTH):
            node = _child(forest[index], node, features)
        total += forest[index].leaf[node - first_leaf]
    return total


@inline_kernel
def _descend(trees: Forest, first: int, nodes: _Four, features: Samples) -> _Four:
    return (
        _child(trees[first], nodes[0], features),
        _child(trees[first + 1], nodes[1], features),
        _child(trees[first + 2], nodes[2], features),
        _child(trees[first + 3], nodes[3], features),
    )


@inline_kernel
def _child(tree: Record, node: np.uint64, features: Samples) -> np.uint64:
    goes_right = features[tree.feature[node]] > tree.threshold[node]
    return node + node + np.uint64(1) + np.uint64(goes_right)
