"""Learns from a reviewer's corrections of one wearer's rhythm windows."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Floats, Samples, kernel
from heartwire.detectors.rhythm.features import FEATURE_NAMES, WINDOW_S
from heartwire.detectors.rhythm.model import LABELS
from heartwire.detectors.rhythm.windows import HOP_S
from heartwire.detectors.state import Stateful

if TYPE_CHECKING:
    from river.neighbors import LazySearch

REACH_S = 600.0
_KEPT_WINDOWS = int(REACH_S / HOP_S)
_KEPT_EXAMPLES = 32
_NEIGHBOURS = 5
_RADIUS = 80.0
_WEIGHT = 3.0  # Of a correction of the very same window, against 1 for the model.

# A window's sketch is a byte for the model's belief in each class, and one for each of these.
_SKETCHED = {
    "window.intervals": 6.0,
    "window.top_contrast": 60.0,
    "window.small_step_share": 60.0,
    "window.mean_coupling_s": 100.0,
    "window.early_share": 400.0,
}
_COLUMNS = np.array([FEATURE_NAMES.index(name) for name in _SKETCHED])
_SCALES = np.array(list(_SKETCHED.values()))


class Corrections(Stateful):
    """A nearest-neighbour learner on top of the model.

    A correction sways the windows that resemble the corrected one, and fades with distance. So one
    example is enough, and calling bigeminy atrial does not change what sinus rhythm is called.
    """

    stored = {
        "ends_s": "_ends_s",
        "sketches": "_sketches",
        "windows": "_windows",
        "examples": "_examples",
    }

    def __init__(self) -> None:
        self._ends_s = np.full(_KEPT_WINDOWS, -math.inf)
        self._sketches = np.zeros((_KEPT_WINDOWS, len(LABELS) + len(_SKETCHED)), np.uint8)
        self._windows = 0
        self._examples: list[tuple[float, bytes, int]] = []  # A window's end, sketch and class.
        self._search: LazySearch | None = None

    def apply(self, end_s: float, features: Samples, probabilities: Floats) -> None:
        """Remember a new window, and move its ``probabilities`` towards similar corrections."""
        row = self._windows % _KEPT_WINDOWS
        self._windows += 1
        self._ends_s[row] = end_s
        sketch = self._sketches[row]
        _sketch(features, probabilities, sketch)
        if not self._examples:
            return
        neighbours, distances = self._searcher().search((sketch.tobytes(), None), _NEIGHBOURS)
        for (_, label), distance in zip(neighbours, distances, strict=True):
            probabilities[label] += _WEIGHT * math.exp(-((distance / _RADIUS) ** 2))
        probabilities /= probabilities.sum()

    def learn(self, time_s: float, label: int) -> bool:
        """Give a class to the window that ends nearest to ``time_s``; False if there is none."""
        row = int(np.argmin(abs(self._ends_s - time_s)))
        end_s = float(self._ends_s[row])
        if not end_s - WINDOW_S <= time_s <= end_s + HOP_S:
            return False
        others = [example for example in self._examples if example[0] != end_s]
        self._examples = [*others, (end_s, self._sketches[row].tobytes(), label)][-_KEPT_EXAMPLES:]
        self._search = None
        return True

    def _searcher(self) -> "LazySearch":
        if self._search is None:
            from river.neighbors import LazySearch  # A second to import, and few wearers need it.

            self._search = LazySearch(_KEPT_EXAMPLES, dist_func=_distance)
            for _, sketch, label in self._examples:
                self._search.append((sketch, label))
        return self._search


def _distance(a: Any, b: Any, **_: Any) -> float:
    """Compare two pairs of a sketch and a class."""
    return math.dist(a[0], b[0])


@kernel
def _sketch(features: Samples, probabilities: Floats, out: NDArray[np.uint8]) -> None:
    for index in range(len(probabilities)):
        out[index] = 120 * math.sqrt(probabilities[index])
    for index in range(len(_COLUMNS)):
        out[len(probabilities) + index] = min(features[_COLUMNS[index]] * _SCALES[index], 255.0)
