"""Fits boosted trees with LightGBM and exports them to the arrays that the kernels run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import HeartwireError
from heartwire.detectors.forest import DEPTH, TREE, Forest
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.leads.fusion import SUPPORT_FEATURE
from heartwire.detectors.pulse.detector import TALLEST_NEAR_FEATURE
from heartwire.detectors.qrs.perception.first_pass import TALLEST_RECENT_FEATURE
from heartwire.detectors.qrs.perception.review import SCORE_FEATURE

_DEFAULTS = {
    "max_depth": DEPTH,
    "num_leaves": 40,
    "learning_rate": 0.15,
    "max_bin": 63,
    "min_data_in_leaf": 40,
    "lambda_l2": 20.0,
    "feature_fraction": 0.5,
    "use_missing": False,
    "deterministic": True,
    "force_col_wise": True,
    "seed": 0,
    "verbose": -1,
}


def fit_forest(
    features: Samples, labels: NDArray[Any], weights: Floats, *, trees: int, **options: Any
) -> Forest:
    """Fit a forest whose score is the log-odds of a true label.

    With ``objective="multiclass"`` and ``num_class``, the result has a row of trees per class.
    With ``init_score``, the forest learns what to add to those log-odds.
    """
    try:
        import lightgbm
    except ImportError as error:
        raise HeartwireError("training needs LightGBM: install heartwire's train extra") from error

    start = options.pop("init_score", None)
    parameters = _DEFAULTS | {"objective": "binary"} | options
    data = lightgbm.Dataset(features, labels, weight=weights, init_score=start, params=parameters)
    fitted = lightgbm.train(parameters, data, trees).dump_model()["tree_info"]
    forest = np.zeros(len(fitted), TREE)
    for tree, source in zip(forest, fitted, strict=True):
        _copy_node(source["tree_structure"], tree, position=0)
    classes = options.get("num_class")
    return forest if classes is None else forest.reshape(-1, classes).T.copy()


def one_split(feature: int, threshold: float, below: float, above: float) -> Forest:
    """Return a forest that asks one question."""
    forest = np.zeros(1, TREE)
    forest["feature"][0, 0], forest["threshold"][0, 0] = feature, threshold
    forest["leaf"] = np.repeat([below, above], 2 ** (DEPTH - 1))
    return forest


def starting_detector() -> dict[str, Forest]:
    """Return QRS forests by which a peak near the tallest of late is a beat."""
    return {
        "first_pass": one_split(TALLEST_RECENT_FEATURE, 2.0, 2.0, -2.0),
        "review": one_split(SCORE_FEATURE, 0.0, -1.0, 1.0),
    }


def starting_fusion() -> Forest:
    """Return a forest by which the leads vote, each with its trust."""
    return one_split(SUPPORT_FEATURE, 0.5, -1.0, 1.0)


def starting_pulse() -> Forest:
    """Return a forest by which an upstroke near the steepest around it is a pulse."""
    return one_split(TALLEST_NEAR_FEATURE, 1.5, 2.0, -2.0)


def _copy_node(node: dict[str, Any], tree: Any, position: int) -> None:
    splits = len(tree["threshold"])
    if position >= splits:
        tree["leaf"][position - splits] = node["leaf_value"]
    elif "leaf_value" in node:  # An early leaf: always go left, down to the last level.
        tree["threshold"][position] = np.inf
        _copy_node(node, tree, 2 * position + 1)
    else:
        # Rounded down, so that a float32 feature falls on the same side as in LightGBM.
        threshold = np.float32(node["threshold"])
        if float(threshold) > node["threshold"]:
            threshold = np.nextafter(threshold, np.float32(-np.inf))
        tree["feature"][position], tree["threshold"][position] = node["split_feature"], threshold
        _copy_node(node["left_child"], tree, 2 * position + 1)
        _copy_node(node["right_child"], tree, 2 * position + 2)
