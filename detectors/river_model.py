"""A river classifier that a snapshot can hold. Free of numba."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from heartwire.detectors.errors import InputError
from heartwire.detectors.state import Stateful

Target = str | int | bool


class RiverModel(Stateful):
    """A river classifier and the examples that it has learnt. Name it in a stage's ``stored``.

    Only the examples are stored, and a new estimator learns them again in the same order. So they
    outlive any river release, and any change of estimator. A restore changes no answer, provided
    that a random estimator has a seed and that predicting leaves it as it is.

    Args:
        make_estimator: Returns a new classifier. It is first called when there is an example.
        capacity: One example more than this, and the oldest quarter are forgotten.

    Attributes:
        examples: The features, class and key of each, oldest first.
    """

    stored = {"examples": "examples"}

    def __init__(self, make_estimator: Callable[[], Any], capacity: int = 200) -> None:
        self.make_estimator, self._capacity = make_estimator, capacity
        self.examples: list[tuple[dict[str, float], Target, float | str | None]] = []
        self._estimator: Any = None
        self._learnt = 0

    def learn_one(self, x: Mapping[str, float], y: Target, key: float | str | None = None) -> None:
        """Learn an example, in place of any earlier one with the same ``key``.

        Raises:
            InputError: If a feature is not finite, which would ruin most estimators for good.
        """
        self.remember(x, y, key)
        self.catch_up()

    def predict_proba_one(self, x: Mapping[str, float]) -> dict[Any, float]:
        """Return the probability of each class that it has an opinion on: none, untaught."""
        return self.catch_up().predict_proba_one(dict(x)) if self.examples else {}

    def remember(self, x: Mapping[str, float], y: Target, key: float | str | None = None) -> None:
        """Keep an example as `learn_one` does, without running the estimator yet."""
        if odd := [name for name, value in x.items() if not math.isfinite(value)]:
            raise InputError(f"feature {odd[0]!r} is {x[odd[0]]}, so it cannot be learnt")
        kept = [each for each in self.examples if key is None or each[2] != key]
        if len(kept) >= self._capacity:  # Many at once, since no estimator can unlearn.
            kept = kept[len(kept) - 3 * self._capacity // 4 :]
        if len(kept) < len(self.examples):
            self._estimator = None
        self.examples = [*kept, ({name: float(value) for name, value in x.items()}, y, key)]

    def catch_up(self) -> Any:
        """Return the estimator, once it has learnt every example."""
        if self._estimator is None:
            self._estimator, self._learnt = self.make_estimator(), 0
        for x, y, _ in self.examples[self._learnt :]:
            self._estimator.learn_one(dict(x), y)
            self._learnt += 1
        return self._estimator
