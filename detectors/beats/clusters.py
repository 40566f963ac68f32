"""Bounded online clustering of a wearer's beats, and the choice of the normal cluster.

This is leader clustering by QRS correlation (Hartigan, *Clustering Algorithms*, 1975), with
weights that fade, so that the rarest shape gives up its place to a new one.
"""

import numpy as np

from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.beats.waveform import HEIGHT, MEASURE_NAMES, WAVE_SIZE, WIDTH, qrs_likeness
from heartwire.detectors.kernel import Record, Samples, State, kernel
from heartwire.detectors.vectors import blend

CLUSTERS = 12
NOT_TAUGHT = -1

# A beat's traits are its measures, then these, which say how its kind behaves in the rhythm.
TRAIT_NAMES = (*MEASURE_NAMES, "earliness", "compensation", "p_likeness", "repeats")
TRAITS = len(TRAIT_NAMES)
EARLINESS, COMPENSATION, P_LIKENESS, REPEATS = range(len(MEASURE_NAMES), TRAITS)

CLUSTER = np.dtype(
    [
        ("number", "i8"),
        ("count", "i8"),
        ("weight", "f8"),
        ("taught", "i8"),
        ("ventricular_odds", "f8"),
        ("votes", "f4", len(BEAT_LABELS) + 1),
        ("traits", "f4", TRAITS),
        ("wave", "f4", WAVE_SIZE),
    ]
)

_SAME_SHAPE = 0.93
_SAME_HEIGHT = 0.45  # As a logarithm.
_FADE = 0.995
_SLOWEST_PACE = 0.04


@kernel
def find_cluster(clusters: State, wave: Samples, traits: Samples) -> tuple[int, float]:
    """Return the slot that the beat belongs to, or -1, and its likeness to the nearest."""
    best, best_fit, nearest = -1, 0.0, -1.0
    for slot in range(CLUSTERS):
        cluster = clusters[slot]
        if cluster.count:
            likeness = qrs_likeness(wave, cluster.wave)
            nearest = max(nearest, likeness)
            # Favouring the established keeps one shape from splitting over many clusters.
            fit = likeness + 0.02 * cluster.weight / (cluster.weight + 10)
            is_alike = abs(traits[HEIGHT] - cluster.traits[HEIGHT]) < _SAME_HEIGHT
            if is_alike and likeness > _SAME_SHAPE and fit > best_fit:
                best, best_fit = slot, fit
    return best, nearest


@kernel
def found_cluster(clusters: State, number: int, normal: int) -> int:
    """Empty the slot of least weight for a new cluster, sparing the normal and the taught."""
    weakest, least = 0, np.inf
    for slot in range(CLUSTERS):
        cluster = clusters[slot]
        worth = cluster.weight + 3.0 * (cluster.taught != NOT_TAUGHT) if cluster.count else -1.0
        if worth < least and (slot != normal or not cluster.count):
            weakest, least = slot, worth
    cluster = clusters[weakest]
    cluster.number, cluster.count, cluster.weight, cluster.taught = number, 0, 0.0, NOT_TAUGHT
    for label in range(len(cluster.votes)):
        cluster.votes[label] = 0
    return weakest


@kernel
def join_cluster(clusters: State, slot: int, wave: Samples, traits: Samples, weighs: bool) -> None:
    """Add a beat. Unless it ``weighs``, it does nothing for its cluster's claim to be normal."""
    cluster = clusters[slot]
    cluster.count += 1
    if weighs or cluster.count == 1:
        weigh_in(clusters, slot)
    pace = max(1 / cluster.count, _SLOWEST_PACE)
    blend(cluster.wave, wave, pace)
    blend(cluster.traits, traits, pace)


@kernel
def weigh_in(clusters: State, slot: int) -> None:
    for other in range(CLUSTERS):
        clusters[other].weight *= _FADE
    clusters[slot].weight += 1


@kernel
def choose_normal(clusters: State, incumbent: int) -> int:
    """Return the slot of the wearer's normal beat: common, narrow, and not followed by a pause.

    Being the commonest is not enough, or bigeminy could make the ectopic beat the norm.
    """
    heaviest = 0.0
    for slot in range(CLUSTERS):
        heaviest = max(heaviest, clusters[slot].weight)
    best, best_claim = incumbent, -np.inf
    for slot in range(CLUSTERS):
        if clusters[slot].weight > 0.1 * heaviest:
            claim = _claim(clusters[slot]) + 0.3 * (slot == incumbent)
            if claim > best_claim:
                best, best_claim = slot, claim
    return best


@kernel
def _claim(cluster: Record) -> float:
    traits = cluster.traits
    pause = min(max(traits[COMPENSATION], -0.2), 0.7)
    return float(np.log(cluster.weight) - 3 * traits[WIDTH] - 2.5 * pause + traits[P_LIKENESS])
