"""The wearer's recent beats, as standardised vectors that can be searched.

Source: the knowledge base of Croatian patent HR P20140414 B1. We store 32 of a beat's features
instead of its whole extended vector, at a byte each, and only for the last 512 beats.
"""

import numpy as np

from heartwire.detectors.beats.features import FEATURE_NAMES
from heartwire.detectors.beats.records import BEAT_LABELS, METRICS, UNKNOWN_BEAT, SimilarBeat
from heartwire.detectors.errors import InputError
from heartwire.detectors.kernel import Record, Samples, State, kernel
from heartwire.detectors.layout import layout, names_of

STORED_BEATS = 512
STEPS_PER_DEVIATION = 16
NEAREST_S = 0.25  # How far a time may be from the beat that it names.

KEY_NAMES = names_of(
    layout(
        timing="before compensation vs_previous vs_local vs_sinus vs_slow_upper jitter",
        p_wave="likeness late_likeness size_vs_usual",
        normal="likeness t_likeness deviation",
        vs_normal="height slope width",
        outline=[f"{ms}_ms" for ms in (-76, -52, -32, -16, 0, 16, 32, 52, 76, 104, 144, 192)],
        vector="forward.duration_trend reverse.duration_trend forward.cum_angle reverse.cum_angle",
    )
)
KEY_FEATURES = np.array([FEATURE_NAMES.index(name) for name in KEY_NAMES])
KEY_SIZE = len(KEY_FEATURES)

STORED_BEAT = np.dtype(
    [
        ("t", "f8"),
        ("cluster", "i4"),
        ("label", "i1"),
        ("scores", "i1", len(BEAT_LABELS)),  # The population model's, in quarters, from the top.
        ("key", "i1", KEY_SIZE),
    ]
)
STEPS_PER_SCORE = 4


@kernel
def take_key(features: Samples, standard: Samples, beat: Record) -> None:
    """Store the key features. The rows of ``standard`` are their means and deviations."""
    for i in range(KEY_SIZE):
        steps = STEPS_PER_DEVIATION * (features[KEY_FEATURES[i]] - standard[0, i]) / standard[1, i]
        beat.key[i] = round(min(max(steps, -127.0), 127.0))


def find_beat(beats: State, t: float) -> int:
    """Return the index of the stored beat at ``t``, or raise `InputError`."""
    if len(beats):
        index = int(np.argmin(abs(beats["t"] - t)))
        if abs(beats["t"][index] - t) <= NEAREST_S:
            return index
    raise InputError(
        f"{UNKNOWN_BEAT} {NEAREST_S:g} s of t={t} among the last {STORED_BEATS} labelled"
    )


def similar_beats(beats: State, t: float, count: int, metric: str) -> list[SimilarBeat]:
    """Return the ``count`` beats nearest to the one at ``t``, nearest first."""
    if metric not in METRICS:
        raise InputError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}")
    if count < 1:
        raise InputError(f"count must be at least 1, not {count}")
    asked = find_beat(beats, t)
    keys = beats["key"] / STEPS_PER_DEVIATION
    offsets = keys - keys[asked]
    if metric == "mahalanobis":
        # The ridge keeps the covariance invertible while beats are few or all alike.
        covariance = np.cov(keys, rowvar=False, bias=True) + 0.01 * np.eye(KEY_SIZE)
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
