"""What a reviewer asks of /v1/request, besides feedback."""

import math
from typing import Annotated, Any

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


class LimitsRequest(Envelope, kw_only=True, frozen=True, tag="limits"):
    """Asks for a stream's own limits, and for those in force."""


class SignedRequest(Envelope, kw_only=True, frozen=True):
    """The web node puts its token's name in ``by``, whatever the client wrote there."""

    by: str | None = None


class SetLimitsRequest(SignedRequest, kw_only=True, frozen=True, tag="set_limits"):
    """Merges ``changes`` into a stream's own limits. None gives one back to the operator."""

    changes: dict[str, Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in self.changes.items():
            # Already in the client, where JSON would turn it into null.
            if isinstance(value, float) and not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, not {value}")


class EraseRequest(SignedRequest, kw_only=True, frozen=True, tag="erase"):
    """Ends a stream, and erases all that is stored of it."""


Search = ClustersRequest | SimilarBeatsRequest

WorkerRequest = Search | LimitsRequest | SetLimitsRequest | EraseRequest
"""These travel to the stream's worker among its messages. No publisher can send them."""

Reading = Search | LimitsRequest
"""These change nothing, and need the ``subscribe`` right. All others need ``review``."""

Request = AcknowledgeRequest | FeedbackMessage | WorkerRequest
