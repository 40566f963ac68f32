"""Ranks features by filter measures, and searches for a small set that covers the classes."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from heartwire.detectors.kernel import Floats, Integers, Samples

_ONE_RULE_BUCKET = 6


def discretise(values: Samples, classes: Integers) -> Integers:
    """Return each value's bin, cut by minimum description length (Fayyad and Irani, IJCAI 1993)."""
    levels, counts = _class_counts(values, classes)
    return np.searchsorted(sorted(_cuts(counts, 0)), levels, "right")


def information_gain(values: Samples, classes: Integers) -> float:
    """Return how many bits the discretised feature tells about the class."""
    _, counts = _class_counts(discretise(values, classes), classes)
    return _gain(counts)


def symmetric_uncertainty(values: Samples, classes: Integers) -> float:
    """Return the information gain as a share of the mean entropy of feature and class."""
    _, counts = _class_counts(discretise(values, classes), classes)
    return 2 * _gain(counts) / float(_entropy(counts.sum(0)) + _entropy(counts.sum(1)))


def one_rule(values: Samples, classes: Integers) -> float:
    """Return the accuracy of a rule on this feature alone (Holte, Machine Learning 11:63, 1993)."""
    _, counts = _class_counts(values, classes)
    right, bucket = 0, [0] * counts.shape[1]
    for row in counts.tolist():
        bucket = [held + more for held, more in zip(bucket, row, strict=True)]
        if max(bucket) >= _ONE_RULE_BUCKET:
            right, bucket = right + max(bucket), [0] * len(bucket)
    return (right + max(bucket)) / len(classes)


MEASURES: dict[str, Callable[[Samples, Integers], float]] = {
    "information gain": information_gain,
    "symmetric uncertainty": symmetric_uncertainty,
    "1Rule": one_rule,
}


def rank(features: Samples, classes: Integers, measure: str) -> Integers:
    """Return the columns in order of one of the `MEASURES`, best first."""
    scores = [MEASURES[measure](column, classes) for column in features.T]
    return np.argsort(-np.array(scores), kind="stable")


def inconsistency(bins: Integers, classes: Integers) -> float:
    """Return the share of cases outvoted by others that agree with them in every column."""
    # Equal rows get equal keys; with 64 random bits per column, unequal ones practically never.
    keys = bins @ np.random.default_rng(0).integers(-(2**63), 2**63, bins.shape[1])
    _, counts = _class_counts(keys, classes)
    return 1 - int(counts.max(1).sum()) / len(classes)


def covering_search(
    features: Samples, classes: Integers, *, draws: int, rng: np.random.Generator
) -> Integers:
    """Return the fewest columns found that are as consistent as all of them.

    This is the Las Vegas filter (Liu and Setiono, ICML 1996). It draws only subsets one smaller
    than the best so far, where the thesis draws any, and so needs far fewer than its 140,000.
    """
    bins = np.column_stack([discretise(column, classes) for column in features.T])
    bar = inconsistency(bins, classes)
    best = np.arange(bins.shape[1])
    for draw in range(draws):
        if len(best) == 1:
            break
        pool = best if draw % 2 else np.arange(bins.shape[1])
        subset = np.sort(rng.choice(pool, len(best) - 1, replace=False))
        if inconsistency(bins[:, subset], classes) <= bar:
            best = subset
    return best


def _class_counts(values: NDArray[np.generic], classes: Integers) -> tuple[Integers, Integers]:
    """Return the rank of each value among the distinct ones, and the classes' counts at each."""
    distinct, levels = np.unique(values, return_inverse=True)
    width = int(classes.max()) + 1
    counts = np.bincount(levels * width + classes, minlength=len(distinct) * width)
    return levels, counts.reshape(-1, width)


def _entropy(counts: Integers) -> Floats:
    shares = counts / counts.sum(-1, keepdims=True)
    return np.asarray(-xlogy(shares, shares).sum(-1) / math.log(2))


def _gain(counts: Integers) -> float:
    return float(_entropy(counts.sum(0)) - counts.sum(1) @ _entropy(counts) / counts.sum())


def _cuts(counts: Integers, offset: int) -> list[int]:
    """Return the levels at which a new bin starts."""
    if len(counts) < 2:
        return []
    whole, below = counts.sum(0), counts.cumsum(0)[:-1]
    above, cases = whole - below, int(whole.sum())
    left_over = (below.sum(1) * _entropy(below) + above.sum(1) * _entropy(above)) / cases
    best = int(left_over.argmin())
    kinds = int(np.count_nonzero(whole))
    halves = sum(np.count_nonzero(half) * _entropy(half) for half in (below[best], above[best]))
    cost = math.log2(cases - 1) + math.log2(3**kinds - 2) - kinds * _entropy(whole) + halves
    if _entropy(whole) - left_over[best] <= cost / cases:
        return []
    cut = best + 1
    return [*_cuts(counts[:cut], offset), offset + cut, *_cuts(counts[cut:], offset + cut)]
