import os
import subprocess
import sys

import numpy as np
import pytest

from heartwire.detectors.forest import DEPTH, TREE, forest_score

TWO_KERNELS = """
import logging
from heartwire.detectors.vectors import extremes, ratio
import numpy
logging.basicConfig(level=logging.INFO)
ratio(1.0, 2.0), extremes(numpy.zeros(1))
"""


def test_only_a_start_that_compiles_says_so(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", TWO_KERNELS]
    starts = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    ]
    assert [start.stderr.count("Compiling") for start in starts] == [1, 0]


@pytest.mark.parametrize("trees", [1, 7, 8, 21])
def test_trees_walked_side_by_side_reach_the_same_leaves(trees):
    random = np.random.default_rng(trees)
    forest, features = np.zeros(trees, TREE), random.random(20, np.float32)
    for field in ("threshold", "leaf"):
        forest[field] = random.random(forest[field].shape)
    forest["feature"] = random.integers(len(features), size=forest["feature"].shape)
    expected = 0.0
    for tree in forest:
        node = 0
        for _ in range(DEPTH):
            node = 2 * node + 1 + int(features[tree["feature"][node]] > tree["threshold"][node])
        expected += float(tree["leaf"][node - len(tree["threshold"])])
    assert forest_score(forest, features) == expected
