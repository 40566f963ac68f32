"""What a reviewer asks of /v1/request, besides feedback."""

from typing import Annotated

import msgspec

from heartwire.detectors.beats.records import Metric
from heartwire.detectors.errors import InputError
from heartwire.detectors.inputs import check_time
from heartwire.stream.envelope import Envelope
from heartwire.stream.messages import FeedbackMessage

MAX_SIMILAR_BEATS = 100


class AcknowledgeRequest(Envelope, kw_only=True, frozen=True, tag="acknowledge"):
    """Marks the alert with the id ``alert`` as seen."""

    alert: Annotated[str, msgspec.Meta(max_length=512)]


class ClustersRequest(Envelope, kw_only=True, frozen=True, tag="clusters"):
    """Asks for the shapes that a stream's beats fall into."""


class SimilarBeatsRequest(Envelope, kw_only=True, frozen=True, tag="similar_beats"):
    """Asks for the ``count`` beats that are most like the one nearest to ``t``."""

    t: float
    count: int = 10
    metric: Metric = "euclidean"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_time(self.t)
        if not 1 <= self.count <= MAX_SIMILAR_BEATS:
            raise InputError(f"count must be from 1 to {MAX_SIMILAR_BEATS}, not {self.count}")


Search = ClustersRequest | SimilarBeatsRequest
"""These travel to the stream's worker among its messages, and change nothing."""

Request = AcknowledgeRequest | FeedbackMessage | Search
