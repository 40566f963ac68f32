"""What the knowledge base answers with. Free of numba, so that clients can import it."""

from typing import Literal, get_args

import msgspec

BeatLabel = Literal["N", "S", "V", "F", "Q"]
BEAT_LABELS: tuple[BeatLabel, ...] = get_args(BeatLabel)

Metric = Literal["euclidean", "manhattan", "mahalanobis"]
METRICS: tuple[Metric, ...] = get_args(Metric)

# Begins the refusal of feedback on a beat that was missed. Clients know it by these words.
UNKNOWN_BEAT = "there is no beat within"


class Cluster(msgspec.Struct, kw_only=True):
    """A group of one wearer's beats that look alike.

    Attributes:
        cluster: Its number, as in ``label`` events. A stream never uses one twice.
        count: How many beats have joined it.
        label: The class that it was given by feedback, or else the commonest of its recent beats.
        taught: Whether ``label`` comes from feedback.
        waveform_uv: Its running mean beat, at ``fs`` Hz, starting ``lead_s`` before the beat.
    """

    cluster: int
    count: int
    label: BeatLabel
    taught: bool
    fs: float
    lead_s: float
    waveform_uv: list[int]


class SimilarBeat(msgspec.Struct, kw_only=True):
    """A stored beat, and how far it is from the one asked about."""

    t: float
    label: BeatLabel
    cluster: int
    distance: float
