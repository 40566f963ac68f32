"""Alphabet entropy (Jović, PhD thesis, Zagreb, 2012).

Each run of four intervals gets a letter for the signs of its three changes, and an entropy for
their sizes. We depart from the thesis three times. Changes within the threshold are flattened
first, or jitter would score highest. Equal values are always merged. And the entropy is divided
by its six terms, which brings it into the range of the thesis's rules.
"""

import math
import string

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.hrv.intervals import as_intervals, check_positive
from heartwire.detectors.kernel import Floats, kernel

LETTERS = (*string.ascii_uppercase, "AA")
THRESHOLD_MS = 70.0
_STATISTICS = ("mean", "variance", "max", "rate", "exists")
ALPHABET_NAMES = (
    *(f"aben_{statistic}" for statistic in _STATISTICS[:3]),
    *(f"aben_{letter.lower()}_{statistic}" for letter in LETTERS for statistic in _STATISTICS),
)


def alphabet_letters(rr_ms: ArrayLike, *, threshold_ms: float = THRESHOLD_MS) -> list[str]:
    """Spell the rhythm: one letter, ``A`` to ``Z`` or ``AA``, for each run of four intervals.

    A steady rhythm is all ``A``, and a premature beat with its pause is ``C H X P S``.
    """
    check_positive("threshold_ms", threshold_ms)
    ms, points = as_intervals(rr_ms).ms, np.empty(6)
    runs = (read_run(ms, first, float(threshold_ms), points) for first in range(len(ms) - 3))
    return [LETTERS[letter] for letter, _ in runs if letter >= 0]


def alphabet_entropy(
    rr_ms: ArrayLike, *, threshold_ms: float = THRESHOLD_MS
) -> dict[str, float | None]:
    """Return the 138 features of alphabet entropy, by name. Needs 4 intervals.

    ``aben_mean``, ``aben_variance`` and ``aben_max`` cover all runs, in bits. Each letter has
    those three too, as in ``aben_x_max``, and its ``rate`` and whether it ``exists``; all five are
    0 for a letter that is absent. Intervals are rounded to whole ms, so that ties are exact.
    """
    check_positive("threshold_ms", threshold_ms)
    values = np.empty(len(ALPHABET_NAMES))
    fill_alphabet(as_intervals(rr_ms).ms, float(threshold_ms), np.empty(6), values)
    named = zip(ALPHABET_NAMES, values.tolist(), strict=True)
    return {name: None if math.isnan(value) else value for name, value in named}


@kernel
def fill_alphabet(rr_ms: Floats, threshold_ms: float, points: Floats, values: Floats) -> None:
    """Write the `ALPHABET_NAMES` to ``values``, NaN for missing. ``points`` is scratch for six."""
    for index in range(len(values)):
        values[index] = 0.0
    runs = 0
    for first in range(len(rr_ms) - 3):
        letter, entropy = read_run(rr_ms, first, threshold_ms, points)
        if letter >= 0:
            runs += 1
            own = values[3 + 5 * letter :]
            own[3] += 1
            _update(values, float(runs), entropy)
            _update(own, own[3], entropy)
    values[1] = values[1] / (runs - 1) if runs > 1 else math.nan
    for at in range(3, len(values), 5):
        count = values[at + 3]
        values[at + 1] = values[at + 1] / (count - 1) if count > 1 else 0.0
        values[at + 3] = count / runs
        values[at + 4] = count > 0
    if not runs:
        for index in range(len(values)):
            values[index] = math.nan


@kernel
def _update(moments: Floats, count: float, value: float) -> None:
    """Welford's step on a mean, a sum of squared deviations and a maximum."""
    surprise = value - moments[0]
    moments[0] += surprise / count
    moments[1] += surprise * (value - moments[0])
    if value > moments[2]:
        moments[2] = value


@kernel
def read_run(rr_ms: Floats, first: int, threshold_ms: float, points: Floats) -> tuple[int, float]:
    """Return the letter and entropy of four intervals from ``first``; -1 if they hold a hole."""
    letter = 0
    level = start = np.rint(rr_ms[first])
    for step in range(3):
        change = np.rint(rr_ms[first + step + 1]) - np.rint(rr_ms[first + step])
        if np.isnan(change):
            return -1, math.nan
        letter *= 3
        if abs(change) > threshold_ms:
            letter += 1 if change > 0 else 2
            level += change
        points[step] = level
    if letter == 0:
        return 0, 0.0
    points[3] = points[2] + points[1] - start
    points[4] = points[3] + points[2] - points[0]
    points[5] = points[4] + points[2] - start
    return letter, carnap_entropy(points) / 6


@kernel
def carnap_entropy(points: Floats) -> float:
    """Sum, in bits, over the stretch of axis that lies nearest to each point. Sorts ``points``."""
    for i in range(1, len(points)):
        while i and points[i] < points[i - 1]:
            points[i], points[i - 1] = points[i - 1], points[i]
            i -= 1
    shift = 1 - points[0] if points[0] <= 0 else 0.0
    top = points[-1] + shift
    entropy = lower = 0.0
    first = 0
    for i in range(len(points)):
        is_last = i == len(points) - 1
        if is_last or points[i + 1] > points[i]:
            upper = top if is_last else (points[i] + points[i + 1]) / 2 + shift
            entropy -= (i + 1 - first) * math.log2((upper - lower) / top)
            lower, first = upper, i + 1
    return entropy
