"""Beat-by-beat comparison, after ANSI/AAMI EC57."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from heartwire.detectors.kernel import Floats, Integers

MATCH_WINDOW_S = 0.15
LEARNING_PERIOD_S = 300.0


def match_beats(reference_s: Floats, detected_s: Floats) -> tuple[Integers, Integers]:
    """Pair beats one to one, closest first, within 150 ms. Both inputs are in order.

    Returns:
        The indices of the pairs in ``reference_s`` and in ``detected_s``.
    """
    first = np.searchsorted(detected_s, reference_s - MATCH_WINDOW_S, "left")
    counts = np.searchsorted(detected_s, reference_s + MATCH_WINDOW_S, "right") - first
    references = np.repeat(np.arange(len(reference_s)), counts)
    detections = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
    order = np.argsort(abs(reference_s[references] - detected_s[detections]), kind="stable")
    partner = [-1] * len(reference_s)
    taken = set()
    for reference, detection in np.column_stack([references, detections])[order].tolist():
        if partner[reference] < 0 and detection not in taken:
            partner[reference] = detection
            taken.add(detection)
    partners = np.array(partner, np.int64)
    return np.flatnonzero(partners >= 0), partners[partners >= 0]


@dataclass(frozen=True)
class Tally:
    """True positives, misses and false detections. The rates are percentages."""

    found: int = 0
    missed: int = 0
    false: int = 0

    def __add__(self, other: Self) -> "Tally":
        return Tally(self.found + other.found, self.missed + other.missed, self.false + other.false)

    @property
    def sensitivity(self) -> float | None:
        return percent(self.found, self.found + self.missed)

    @property
    def predictivity(self) -> float | None:
        return percent(self.found, self.found + self.false)

    @property
    def f1(self) -> float | None:
        return percent(2 * self.found, 2 * self.found + self.missed + self.false)

    def as_row(self) -> dict[str, float | None]:
        return {
            "reference": self.found + self.missed,
            "missed": self.missed,
            "false": self.false,
            "se": self.sensitivity,
            "ppv": self.predictivity,
            "f1": self.f1,
        }


def percent(part: float, whole: float) -> float | None:
    """Return the share to three decimals, or None of nothing."""
    return round(100 * float(part) / float(whole), 3) if whole else None
