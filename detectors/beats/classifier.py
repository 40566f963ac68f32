"""The one kernel call that each beat costs: describe, score, store."""

import numpy as np

from heartwire.detectors.beats.clusters import NOT_TAUGHT, weigh_in
from heartwire.detectors.beats.drift import DRIFT, track_mismatch
from heartwire.detectors.beats.features import (
    EARLINESS_FEATURE,
    P_WAVE_FEATURE,
    PREMATURE_FEATURE,
    SKELETON_AT,
    WEARER,
    describe_beat,
)
from heartwire.detectors.beats.knowledge import Keys, take_key
from heartwire.detectors.beats.records import BEAT_LABELS
from heartwire.detectors.conditioning.filters import SMOOTH
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.kernel import (
    Floats,
    Integers,
    Record,
    Samples,
    State,
    kernel,
)

STATE = np.dtype([("wearer", WEARER), ("drift", DRIFT)])
BEATS, CLUSTERS_FOUNDED = range(2)  # The counts that a stream's leads share.

_CLASSES = len(BEAT_LABELS)
_NORMAL, _SUPRAVENTRICULAR, _VENTRICULAR = map(BEAT_LABELS.index, ("N", "S", "V"))
_CLUSTER_SAY = 0.3
_TIMING_SAY = 0.55
_TAUGHT_SCORE = 100.0  # More than both models together can outweigh.
_VOTE_PACE = 0.05
_SETTLED_BEATS = 30
_FAST = -0.3  # Against the sinus interval, as a logarithm.


@kernel
def classify(
    state: State,
    clusters: State,
    skeletons: State,
    counts: Integers,
    stored: State,
    keys: Keys,
    forests: Forest,
    prematurity: Forest,
    pair_tree: Forest,
    rows: Samples,
    first: int,
    position: float,
    next_position: float,
    before_s: float,
    after_s: float,
    t: float,
    features: Samples,
    scores: Floats,
) -> tuple[int, float, float, int, float, bool, bool]:
    """Label the beat at ``position``, and fill in its ``features`` and its classes' ``scores``.

    Returns:
        The label's index, its probability and that of V, the cluster's number, the steadiness of
        the P wave, whether this beat and the last are an arrhythmic pair, and whether to test for
        drift.
    """
    s = state[0]
    row, s.wearer.clusters_founded = counts[BEATS] % len(stored), counts[CLUSTERS_FOUNDED]
    beat = stored[row]
    # Rounded, so that subtracting ``first``, which depends on the chunking, is exact.
    column = np.floor(position * 256) / 256 - first
    next_column = np.floor(next_position + 0.5) - first if next_position >= 0 else -1.0
    describe_beat(
        s.wearer,
        clusters,
        skeletons,
        rows[SMOOTH],
        column,
        next_column,
        before_s,
        after_s,
        features,
    )
    cluster, counts[CLUSTERS_FOUNDED] = clusters[s.wearer.slot], s.wearer.clusters_founded
    features[PREMATURE_FEATURE] = forest_score(prematurity, features)
    for label in range(_CLASSES):
        scores[label] = forest_score(forests[label], features)
    if len(prematurity):
        _follow_timing(features[PREMATURE_FEATURE], s.wearer.pattern.node_share, scores)
    _follow_cluster(cluster, scores)
    take_key(features, keys[row])
    beat.t, beat.cluster, beat.proposed = t, cluster.number, _best(scores)
    _follow_teaching(cluster, scores)
    label, confidence, v_chance = _decide(scores)
    beat.label = label
    for other in range(_CLASSES):
        cluster.votes[other] += _VOTE_PACE * ((other == label) - cluster.votes[other])
    is_arrhythmic_pair = forest_score(pair_tree, features[SKELETON_AT:]) > 0
    may_have_drifted = track_mismatch(
        s.drift, s.wearer, clusters, features[EARLINESS_FEATURE] < _FAST
    )
    p_wave = float(features[P_WAVE_FEATURE])
    return label, confidence, v_chance, cluster.number, p_wave, is_arrhythmic_pair, may_have_drifted


@kernel
def pass_over(state: State, clusters: State, main_state: State) -> bool:
    """Count a plain beat unseen, with the main lead's timing, unless this lead is new."""
    wearer, main = state[0].wearer, main_state[0].wearer
    if wearer.beats < _SETTLED_BEATS:
        return False
    wearer.timing, wearer.pattern, wearer.paroxysm = main.timing, main.pattern, main.paroxysm
    weigh_in(clusters, wearer.normal)
    return True


@kernel
def revise(
    state: State, clusters: State, stored: State, row: int, scores: Floats, is_proposal: bool
) -> tuple[int, float, float]:
    """Label the latest beat again by other ``scores``. Returns as `classify` begins."""
    beat, cluster = stored[row], clusters[state[0].wearer.slot]
    label, confidence, v_chance = _decide(scores)
    cluster.votes[beat.label] -= np.float32(_VOTE_PACE)
    cluster.votes[label] += np.float32(_VOTE_PACE)
    beat.label = label
    if is_proposal:
        beat.proposed = label
    return label, confidence, v_chance


@kernel
def _decide(scores: Floats) -> tuple[int, float, float]:
    label, odds = _best(scores), 0.0
    for other in range(_CLASSES):
        odds += np.exp(scores[other] - scores[label])
    return label, 1 / odds, np.exp(scores[_VENTRICULAR] - scores[label]) / odds


@kernel
def _best(scores: Floats) -> int:
    best = 0
    for label in range(1, _CLASSES):
        if scores[label] > scores[best]:
            best = label
    return best


@kernel
def _follow_timing(timing_odds: float, node_share: float, scores: Floats) -> None:
    """Timing was learnt from more people, so it has more say between N and S the plainer the
    sinus rhythm is. The better of the two keeps its score.
    """
    best = max(scores[_NORMAL], scores[_SUPRAVENTRICULAR])
    odds = scores[_SUPRAVENTRICULAR] - scores[_NORMAL]
    odds += _TIMING_SAY * node_share * (timing_odds - odds)
    scores[_NORMAL], scores[_SUPRAVENTRICULAR] = best - max(odds, 0.0), best + min(odds, 0.0)


@kernel
def _follow_cluster(cluster: Record, scores: Floats) -> None:
    """Beats of one shape have one origin, so lean towards what the cluster's others seemed."""
    odds = scores[_VENTRICULAR] - max(scores[_NORMAL], scores[_SUPRAVENTRICULAR])
    odds = min(max(odds, -4.0), 4.0)
    cluster.ventricular_odds += max(0.1, 1 / cluster.count) * (odds - cluster.ventricular_odds)
    scores[_VENTRICULAR] += _CLUSTER_SAY * (cluster.ventricular_odds - odds)


@kernel
def _follow_teaching(cluster: Record, scores: Floats) -> None:
    if cluster.taught != NOT_TAUGHT:
        scores[cluster.taught] += _TAUGHT_SCORE
    # A premature atrial beat has the normal shape, so teaching that shape must not hide it.
    if cluster.taught == _NORMAL:
        scores[_SUPRAVENTRICULAR] += _TAUGHT_SCORE - 2
