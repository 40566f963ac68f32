"""Pools what the leads make of a beat."""

from heartwire.detectors.beats.shapes import BeatShapes
from heartwire.detectors.kernel import Floats


def pool_scores(voting: list[BeatShapes]) -> Floats:
    """Return the mean of the leads' scores."""
    if len(voting) == 1:
        return voting[0].scores
    return sum(each.scores for each in voting) / len(voting)
