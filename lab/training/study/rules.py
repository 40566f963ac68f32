"""A short list of rules that a person can read."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.kernel import Integers, Samples

_MOST_CONDITIONS = 4
_CUT_POINTS = 24


class Condition(NamedTuple):
    column: int
    threshold: float
    is_above: bool

    def holds(self, features: Samples) -> NDArray[np.bool_]:
        return np.asarray((features[:, self.column] > self.threshold) == self.is_above)

    def in_words(self, names: Sequence[str]) -> str:
        return f"{names[self.column]} {'>' if self.is_above else '<='} {self.threshold:.3g}"


class Rule(NamedTuple):
    """``covered`` and ``errors`` count the training cases that no earlier rule took."""

    conditions: tuple[Condition, ...]
    answer: int
    covered: int
    errors: int

    def matches(self, features: Samples) -> NDArray[np.bool_]:
        matched = np.ones(len(features), bool)
        for condition in self.conditions:
            matched &= condition.holds(features)
        return matched


class RuleList(NamedTuple):
    """The first rule that matches wins. The last has no conditions."""

    rules: tuple[Rule, ...]

    @classmethod
    def fit(cls, features: Samples, classes: Integers, *, fewest_cases: int) -> Self:
        """Cover the classes from the rarest up, with rules grown by FOIL's information gain.

        This is the outline of RIPPER (Cohen, ICML 1995). In place of its pruning and optimising
        passes, a rule has at most four conditions and must be right ``fewest_cases`` times.
        """
        shares = np.linspace(0, 1, _CUT_POINTS + 2)[1:-1]
        candidates = [
            Condition(column, float(f"{threshold:.3g}"), is_above)
            for column, thresholds in enumerate(np.quantile(features, shares, axis=0).T)
            for threshold in np.unique(thresholds)
            for is_above in (False, True)
        ]
        holds = np.array([candidate.holds(features) for candidate in candidates])
        present, counts = np.unique(classes, return_counts=True)
        *rarer, commonest = present[counts.argsort(kind="stable")].tolist()
        rules, left = [], np.ones(len(classes), bool)
        for answer in rarer:
            while True:
                chosen, covered = _grow(holds, classes == answer, left, fewest_cases)
                errors = int((classes[covered] != answer).sum())
                if not chosen or 2 * errors >= covered.sum():
                    break
                conditions = tuple(candidates[index] for index in chosen)
                rules.append(Rule(conditions, answer, int(covered.sum()), errors))
                left &= ~covered
        default = Rule((), commonest, int(left.sum()), int((classes[left] != commonest).sum()))
        return cls((*rules, default))

    def predict(self, features: Samples) -> Integers:
        first = np.argmax([rule.matches(features) for rule in self.rules], axis=0)
        return np.asarray(np.take([rule.answer for rule in self.rules], first))


def _grow(
    holds: NDArray[np.bool_], wanted: NDArray[np.bool_], covered: NDArray[np.bool_], fewest: int
) -> tuple[list[int], NDArray[np.bool_]]:
    """Return the rows of ``holds`` that make a rule, and the cases that it covers."""
    chosen: list[int] = []
    while len(chosen) < _MOST_CONDITIONS and (covered & wanted).sum() >= fewest:
        right, matched = holds[:, covered & wanted].sum(1), holds[:, covered].sum(1)
        precision = np.maximum(right, 1) / np.maximum(matched, 1)
        gain = np.where(right >= fewest, right * np.log2(precision / wanted[covered].mean()), 0)
        if gain.max() <= 1:
            break
        chosen.append(int(gain.argmax()))
        covered = covered & holds[chosen[-1]]
    return chosen, covered
