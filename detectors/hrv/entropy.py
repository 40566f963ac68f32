"""How unpredictable the intervals are. A ``tolerance`` is in standard deviations."""

import math

import numpy as np
from numpy.typing import ArrayLike

from heartwire.detectors.errors import InputError
from heartwire.detectors.hrv.geometric import BIN_MS, histogram
from heartwire.detectors.hrv.intervals import (
    TIE_MS,
    as_intervals,
    blocks,
    check_count,
    check_positive,
    embed,
    shannon_entropy,
    without_holes,
)
from heartwire.detectors.kernel import Floats, kernel


def approximate_entropy(
    rr_ms: ArrayLike, *, dimension: int = 2, tolerance: float = 0.2
) -> float | None:
    """Return ApEn (Pincus, 1991). Needs 10 intervals; on so few it can be negative."""
    check_count("dimension", dimension)
    check_positive("tolerance", tolerance)
    rr = as_intervals(rr_ms)
    if len(rr) < 10:
        return None
    radius_ms = tolerance * rr.sd_ms + TIE_MS
    shorter, longer = (_mean_log_share(rr.ms, int(dimension) + n, radius_ms) for n in (0, 1))
    return None if math.isnan(longer) else shorter - longer


@kernel
def _mean_log_share(values: Floats, length: int, radius: float) -> float:
    """Return the mean log of the share of templates that match each one, itself included."""
    templates = 0
    total = 0.0
    for i in range(len(values) - length + 1):
        matches = 0
        for j in range(len(values) - length + 1):
            agreed = 0
            while agreed < length and abs(values[i + agreed] - values[j + agreed]) <= radius:
                agreed += 1
            matches += agreed == length
        if matches:  # A template with a hole does not even match itself.
            templates += 1
            total += math.log(matches)
    return total / templates - math.log(templates) if templates else math.nan


def sample_entropy(rr_ms: ArrayLike, *, dimension: int = 2, tolerance: float = 0.2) -> float | None:
    """Return SampEn (Richman and Moorman, 2000). Needs 50 intervals, and a template that recurs."""
    return multiscale_entropy(rr_ms, scale=1, dimension=dimension, tolerance=tolerance)


def multiscale_entropy(
    rr_ms: ArrayLike, *, scale: int, dimension: int = 2, tolerance: float = 0.2
) -> float | None:
    """Return the sample entropy of the means of blocks of ``scale`` intervals.

    The tolerance stays that of the intervals themselves (Costa, Goldberger and Peng, 2002).
    Needs 100 blocks, or 50 at scale 1.
    """
    check_count("scale", scale)
    check_count("dimension", dimension)
    check_positive("tolerance", tolerance)
    rr = as_intervals(rr_ms)
    if len(rr) < (50 if scale == 1 else 100 * scale):
        return None
    values = rr.ms if scale == 1 else blocks(rr.ms, scale).mean(axis=1)
    radius_ms = tolerance * rr.sd_ms + TIE_MS
    shorter, longer = _count_matches(values, int(dimension), radius_ms, np.empty(len(values)))
    return math.log(shorter / longer) if longer else None


@kernel
def _count_matches(values: Floats, length: int, radius: float, close: Floats) -> tuple[int, int]:
    """Count the pairs of templates that match over ``length`` values, and over one more.

    The inner loops have no branch, so they vectorise. A comparison with NaN is false, which
    keeps out every template with a hole.
    """
    shorter = longer = 0
    templates = len(values) - length
    for i in range(templates - 1):
        others = templates - i - 1
        for j in range(others):
            close[j] = 1.0
        for k in range(length):
            own, theirs = values[i + k], values[i + k + 1 :]
            for j in range(others):
                close[j] = close[j] if abs(theirs[j] - own) <= radius else 0.0
        own, theirs = values[i + length], values[i + length + 1 :]
        for j in range(others):
            distance = abs(theirs[j] - own)
            shorter += (close[j] > 0) & (distance >= 0)
            longer += (close[j] > 0) & (distance <= radius)
    return shorter, longer


def conditional_entropy(rr_ms: ArrayLike, *, levels: int = 6) -> float | None:
    """Return the corrected conditional entropy in nats (Porta et al., 1998).

    It is the least over words of 2 to 6 intervals, each put on one of ``levels`` equal steps
    between the shortest and the longest. Needs 100 intervals.
    """
    check_count("levels", levels, least=2)
    rr = as_intervals(rr_ms)
    if len(rr) < 100 or not rr.sd_ms:
        return None
    scaled = (rr.ms - rr.present_ms.min()) / np.ptp(rr.present_ms)
    symbols = np.minimum(np.floor(scaled * levels), levels - 1)
    counts = [np.unique(embed(symbols, n), axis=0, return_counts=True)[1] for n in range(1, 7)]
    if not len(counts[-1]):
        return None
    entropies = [shannon_entropy(each) for each in counts]
    return min(
        entropies[n] - entropies[n - 1] + entropies[0] * float(lone / counts[n].sum())
        for n, lone in ((n, (counts[n] == 1).sum()) for n in range(1, 6))
    )


def renyi_entropy(rr_ms: ArrayLike, *, order: float = 2.0, bin_ms: float = BIN_MS) -> float | None:
    """Return the Rényi entropy in bits of the histogram; order 1 is Shannon's. Needs 100."""
    if not 0 <= order < math.inf:
        raise InputError(f"order must be at least 0, not {order!r}")
    counts = histogram(rr_ms, bin_ms)
    if counts is None or counts.sum() < 100:
        return None
    if order == 1:
        return shannon_entropy(counts) / math.log(2)
    return abs(math.log2(((counts[counts > 0] / counts.sum()) ** order).sum()) / (1 - order))


def multiscale_asymmetry(
    rr_ms: ArrayLike, *, scales: int = 10, bin_ms: float = BIN_MS
) -> float | None:
    """Return how unlike slowing is to speeding up (Costa, Goldberger and Peng, 2005).

    It is 0 for a series that looks the same backwards. Needs 300 intervals.
    """
    check_count("scales", scales)
    check_positive("bin_ms", bin_ms)
    rr = as_intervals(rr_ms)
    if len(rr) < 300:
        return None
    total = 0.0
    for scale in range(1, scales + 1):
        means_ms = embed(np.diff(rr.ms), scale).mean(axis=1)
        bins = np.sign(means_ms) * np.floor((abs(means_ms) + TIE_MS) / bin_ms + 0.5)
        centres, counts = np.unique(bins, return_counts=True)
        if not len(counts):
            return None
        if len(counts) > 1:
            terms = counts * np.log(counts / counts.sum())
            total += float(np.sign(centres) @ terms / terms.sum())
    return total


def lempel_ziv(rr_ms: ArrayLike) -> float | None:
    """Return the complexity of the sequence of intervals above and below the median.

    It is the number of phrases in the dictionary parse (Ziv and Lempel, 1978), times
    log2(N) / N. A phrase that a hole or the end cuts short is not counted. Needs 20 intervals.
    """
    rr = as_intervals(rr_ms)
    if len(rr) < 20:
        return None
    bits = np.where(rr.ms >= np.median(without_holes(rr.ms)) - TIE_MS, "1", "0")
    bits[np.isnan(rr.ms)] = " "
    return count_phrases("".join(bits)) * math.log2(len(rr)) / len(rr)


def count_phrases(symbols: str) -> int:
    """Extend each phrase until it is new, starting afresh after a space."""
    phrases: set[str] = set()
    for run in symbols.split():
        phrase = ""
        for symbol in run:
            phrase += symbol
            if phrase not in phrases:
                phrases.add(phrase)
                phrase = ""
    return len(phrases)
