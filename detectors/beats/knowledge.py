"""The wearer's recent beats, as standardised vectors that can be searched.

Source: the knowledge base of Croatian patent HR P20140414 B1. We store 32 of a beat's features
instead of its whole extended vector, at a byte each, and only for the last 512 beats.
"""

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.beats.features import FEATURE_NAMES
from heartwire.detectors.beats.records import BEAT_LABELS, METRICS, UNKNOWN_BEAT, SimilarBeat
from heartwire.detectors.errors import InputError
from heartwire.detectors.kernel import Samples, State, kernel

STORED_BEATS = 512
STEPS_PER_DEVIATION = 16
NEAREST_S = 0.25  # How far a time may be from the beat that it names.

# The mean and the deviation that a key is standardised by. They define what snapshots hold, so no
# training sets them, and a line is only ever added, at the end. Version 1 had the first 32.
KEY_UNITS = {
    "timing.before": (-0.425, 0.348),
    "timing.compensation": (0.130, 0.348),
    "timing.vs_previous": (-0.111, 0.304),
    "timing.vs_local": (-0.143, 0.275),
    "timing.vs_sinus": (-0.227, 0.284),
    "timing.vs_slow_upper": (-0.335, 0.302),
    "timing.jitter": (0.067, 0.102),
    "p_wave.likeness": (0.360, 0.560),
    "p_wave.late_likeness": (0.370, 0.583),
    "p_wave.size_vs_usual": (0.676, 0.967),
    "normal.likeness": (0.824, 0.413),
    "normal.t_likeness": (0.693, 0.479),
    "normal.deviation": (0.140, 0.370),
    "vs_normal.height": (0.046, 0.322),
    "vs_normal.slope": (0.048, 0.287),
    "vs_normal.width": (0.085, 0.199),
    "outline.-76_ms": (0.004, 0.288),
    "outline.-52_ms": (0.010, 0.302),
    "outline.-32_ms": (0.022, 0.378),
    "outline.-16_ms": (-0.011, 0.538),
    "outline.0_ms": (-0.070, 0.720),
    "outline.16_ms": (-0.024, 0.536),
    "outline.32_ms": (-0.016, 0.494),
    "outline.52_ms": (-0.016, 0.445),
    "outline.76_ms": (-0.014, 0.428),
    "outline.104_ms": (-0.003, 0.358),
    "outline.144_ms": (0.008, 0.372),
    "outline.192_ms": (0.010, 0.401),
    "vector.forward.duration_trend": (11.031, 5.559),
    "vector.reverse.duration_trend": (12.778, 8.190),
    "vector.forward.cum_angle": (0.212, 0.043),
    "vector.reverse.cum_angle": (0.219, 0.055),
}
KEY_NAMES = tuple(name for name in KEY_UNITS if name in FEATURE_NAMES)
KEY_FEATURES = np.array([FEATURE_NAMES.index(name) for name in KEY_NAMES])
KEY_SIZE = len(KEY_FEATURES)
_MEANS, _DEVIATIONS = np.array([KEY_UNITS[name] for name in KEY_NAMES]).T.copy()

Keys = NDArray[np.int8]
# ``proposed`` is the label that the population model gave.
STORED_BEAT = np.dtype([("t", "f8"), ("cluster", "i4"), ("label", "i1"), ("proposed", "i1")])


@kernel
def take_key(features: Samples, key: Keys) -> None:
    for i in range(KEY_SIZE):
        steps = STEPS_PER_DEVIATION * (features[KEY_FEATURES[i]] - _MEANS[i]) / _DEVIATIONS[i]
        key[i] = round(min(max(steps, -127.0), 127.0))


def find_beat(beats: State, t: float) -> int:
    """Return the index of the stored beat at ``t``, or raise `InputError`."""
    if len(beats):
        index = int(np.argmin(abs(beats["t"] - t)))
        if abs(beats["t"][index] - t) <= NEAREST_S:
            return index
    raise InputError(
        f"{UNKNOWN_BEAT} {NEAREST_S:g} s of t={t} among the last {STORED_BEATS} labelled"
    )


def similar_beats(beats: State, keys: Keys, t: float, count: int, metric: str) -> list[SimilarBeat]:
    """Return the ``count`` beats nearest to the one at ``t``, nearest first."""
    if metric not in METRICS:
        raise InputError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}")
    if count < 1:
        raise InputError(f"count must be at least 1, not {count}")
    asked = find_beat(beats, t)
    points = keys[: len(beats)] / STEPS_PER_DEVIATION
    offsets = points - points[asked]
    if metric == "mahalanobis":
        # The ridge keeps the covariance invertible while beats are few or all alike.
        covariance = np.cov(points, rowvar=False, bias=True) + 0.01 * np.eye(KEY_SIZE)
        offsets = np.linalg.solve(np.linalg.cholesky(covariance), offsets.T).T
    distances = np.linalg.norm(offsets, ord=1 if metric == "manhattan" else 2, axis=1)
    order = np.lexsort((beats["t"], distances))
    return [
        SimilarBeat(
            t=float(beats["t"][index]),
            label=BEAT_LABELS[beats["label"][index]],
            cluster=int(beats["cluster"][index]),
            distance=round(float(distances[index]), 3),
        )
        for index in order[order != asked][:count]
    ]
