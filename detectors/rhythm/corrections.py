"""Learns from a reviewer's corrections of one wearer's rhythm windows."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.layout import FeatureTable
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
_WEIGHT = 6.0  # Of a correction of the very same window, against 1 for the model.
_LEAST_BELIEF = 1e-4

# The features that a window is known by, and the difference in each that makes it another kind.
_RADII = {
    "window.intervals": 13.3,
    "window.top_contrast": 1.33,
    "window.small_step_share": 1.33,
    "window.mean_coupling_s": 0.8,
    "window.early_share": 0.2,
}
_COLUMNS = np.array([FEATURE_NAMES.index(name) for name in _RADII])


class Corrections(Stateful):
    """A nearest-neighbour learner on top of the model.

    A correction sways the windows that resemble the corrected one, and fades with distance. So one
    example is enough, and calling bigeminy atrial does not change what sinus rhythm is called.
    Windows are kept as named features in their own units, and so hold nothing of any weights.
    """

    stored = {
        "ends_s": "_ends_s",
        "sketches": "_sketches",
        "windows": "_windows",
        "examples": "_examples",
    }

    def __init__(self) -> None:
        self._ends_s = np.full(_KEPT_WINDOWS, -math.inf)
        self._sketches = FeatureTable(_RADII, _KEPT_WINDOWS, np.float32(np.nan))
        self._windows = 0
        self._examples: list[tuple[float, dict[str, float], str]] = []  # End, sketch and class.
        self._search: LazySearch | None = None

    def apply(self, end_s: float, features: Samples, probabilities: Floats) -> None:
        """Remember a new window, and move its ``probabilities`` towards similar corrections."""
        row = self._windows % _KEPT_WINDOWS
        self._windows += 1
        self._ends_s[row], self._sketches.values[row] = end_s, features[_COLUMNS]
        if not self._examples:
            return
        # A correction counts for less where the model all but rules its class out.
        gains = _WEIGHT * np.maximum(probabilities, _LEAST_BELIEF) ** 0.25
        neighbours, distances = self._searcher().search((self._sketch(row), None), _NEIGHBOURS)
        for (_, label), distance in zip(neighbours, distances, strict=True):
            index = LABELS.index(label)
            probabilities[index] += gains[index] * math.exp(-(distance**2))
        probabilities /= probabilities.sum()

    def learn(self, time_s: float, label: str) -> bool:
        """Give a class to the window that ends nearest to ``time_s``; False if there is none."""
        row = int(np.argmin(abs(self._ends_s - time_s)))
        end_s = float(self._ends_s[row])
        if not end_s - WINDOW_S <= time_s <= end_s + HOP_S:
            return False
        others = [example for example in self._examples if example[0] != end_s]
        self._examples = [*others, (end_s, self._sketch(row), label)][-_KEPT_EXAMPLES:]
        self._search = None
        return True

    def _sketch(self, row: int) -> dict[str, float]:
        values = zip(_RADII, self._sketches.values[row].tolist(), strict=True)
        return {name: value for name, value in values if not math.isnan(value)}

    def _searcher(self) -> "LazySearch":
        if self._search is None:
            from river.neighbors import LazySearch  # A second to import, and few wearers need it.

            self._search = LazySearch(_KEPT_EXAMPLES, dist_func=_distance)
            for _, sketch, label in self._examples:
                self._search.append((sketch, label))
        return self._search


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """A sketch was a byte for the model's belief in each of ten classes, then these, floored."""
    names = "intervals top_contrast small_step_share mean_coupling_s early_share"
    stored, scales = [f"window.{name}" for name in names.split()], np.array([6, 60, 60, 100, 400])
    examples = [
        (end_s, dict(zip(stored, (list(sketch[10:]) / scales).tolist(), strict=True)), LABELS[y])
        for end_s, sketch, y in state["examples"]
    ]
    sketches = {"names": stored, "values": state["sketches"][:, 10:] / scales}
    return state | {"sketches": sketches, "examples": examples}


def _distance(a: Any, b: Any, **_: Any) -> float:
    """Compare two pairs of a sketch and a class, by the features that both have."""
    shared = [name for name in a[0] if name in b[0]]
    return math.hypot(*((a[0][name] - b[0][name]) / _RADII[name] for name in shared))
