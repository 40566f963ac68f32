"""Notices a lasting change of beat shape, such as a moved electrode causes.

The test is river's Page-Hinkley (Page, Biometrika 41, 1954). It is run afresh over the stored
recent values, and only while they are raised, so a snapshot holds no river object and an
undisturbed stream pays nothing for it.
"""

import numpy as np

from heartwire.detectors.beats.clusters import CLUSTERS, P_LIKENESS
from heartwire.detectors.beats.waveform import HEIGHT, WIDTH
from heartwire.detectors.kernel import Record, State, kernel

_BEATS = 128
_LARGEST_MISMATCH = 0.25  # So that even a total change must last some 20 beats.
_WORTH_TESTING = 0.1
_TEST_EVERY = 4
_THRESHOLD = 3.5

DRIFT = np.dtype([("beats", "i8"), ("latest", "f4", 4), ("mismatch", "f4", _BEATS)])


@kernel
def track_mismatch(drift: Record, wearer: Record, clusters: State, is_fast: bool) -> bool:
    """Record how unlike the normal template the beat was, and tell whether a test is due."""
    own, normal = clusters[wearer.slot].traits, clusters[wearer.normal].traits
    mismatch = max(1 - wearer.likeness, 0.3 * abs(wearer.traits[HEIGHT] - normal[HEIGHT]))
    # A ventricular rhythm lasts too, and must not become the norm.
    if is_fast or (own[WIDTH] > normal[WIDTH] + 0.2 and own[P_LIKENESS] < 0.7):
        mismatch = 0.0
    drift.latest[drift.beats % len(drift.latest)] = mismatch
    # The least of the last few: while normal beats still come between others, nothing has moved.
    least = _LARGEST_MISMATCH
    for value in drift.latest:
        least = min(least, value)
    drift.mismatch[drift.beats % _BEATS] = least
    drift.beats += 1
    return bool(least > _WORTH_TESTING and drift.beats % _TEST_EVERY == 0)


def has_drifted(drift: Record) -> bool:
    """Run the test over the recent mismatches, oldest first."""
    from river.drift import PageHinkley

    test = PageHinkley(min_instances=10, delta=0.03, threshold=_THRESHOLD, mode="up")
    for mismatch in np.roll(drift["mismatch"], -int(drift["beats"])).tolist():
        test.update(mismatch)
        if test.drift_detected:
            return True
    return False


def restart_templates(drift: Record, wearer: Record, clusters: State) -> None:
    """Make the latest beat's cluster the normal one, and learn the P wave anew."""
    drift["mismatch"] = drift["latest"] = 0
    wearer["normal"] = wearer["slot"]
    wearer["p_waves"] = np.zeros((), wearer["p_waves"].dtype)
    clusters["weight"][np.arange(CLUSTERS) != wearer["slot"]] *= 0.005
