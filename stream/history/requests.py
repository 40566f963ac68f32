"""What a reviewer asks of the past, on /v1/request. A web node answers these itself."""

from typing import Annotated, Literal

import msgspec

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Priority
from heartwire.detectors.inputs import check_time
from heartwire.stream.envelope import VERSION, Envelope, check_stream_id, check_version

DAY_S = 86_400

_Text = Annotated[str, msgspec.Meta(max_length=512)]


def _check_times(since: float | None, until: float | None) -> None:
    check_time(since or 0.0)
    check_time(until or 0.0)
    if since is not None and until is not None and since >= until:
        raise InputError("since must be before until")


class _Span(Envelope, kw_only=True, frozen=True):
    """``since`` and ``until`` are on the stream's own clock.

    Attributes:
        wearing: By default the present one, or with a span the latest that has anything in it.
    """

    wearing: Annotated[int, msgspec.Meta(ge=0, le=2**62)] | None = None
    since: float | None = None
    until: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_times(self.since, self.until)
        if self.since is not None and self.until is not None:
            self.check_length(self.until - self.since)

    def check_length(self, span_s: float) -> None:
        longest_s, in_words = _LONGEST[self.type]
        if span_s > longest_s + 0.001:
            asked = f"{span_s / DAY_S:,.1f} days" if span_s > DAY_S else f"{span_s:,.0f} s"
            raise InputError(
                f"{self.type} covers at most {in_words}, not {asked}: narrow since and until"
            )


class TimelineRequest(_Span, kw_only=True, frozen=True, tag="timeline"):
    """Asks for a stream's trends in equal ``bins``; by default of the last day that is stored."""

    bins: Annotated[int, msgspec.Meta(ge=1, le=2000)] = 720


class SignalsRequest(_Span, kw_only=True, frozen=True, tag="signals"):
    """Asks for a stream's samples, beats, labels and quality."""

    since: float
    until: float


class ExportRequest(_Span, kw_only=True, frozen=True, tag="export"):
    """Asks for a zip with a WFDB record and a report; by default of all that is stored."""


_LONGEST = {
    "timeline": (7 * DAY_S, "7 days"),
    "signals": (120, "120 s"),
    "export": (31 * DAY_S, "31 days"),
}


class _Listing(msgspec.Struct, kw_only=True, frozen=True, tag_field="type"):
    """It names no stream, or need not, and is answered from those that the token covers."""

    v: int = VERSION
    search: _Text = ""

    def __post_init__(self) -> None:
        check_version(self.v)


class StreamsRequest(_Listing, kw_only=True, frozen=True, tag="streams"):
    """Asks which streams are stored, by name, from the one that follows ``after``."""

    after: _Text = ""
    count: Annotated[int, msgspec.Meta(ge=1, le=200)] = 100


class EpisodesRequest(_Listing, kw_only=True, frozen=True, tag="episodes"):
    """Asks for a page of alert episodes, the newest first.

    Attributes:
        priority: This or graver, at any step.
        before: What the page before this one gave.
    """

    stream: str | None = None
    episode: _Text | None = None
    priority: Priority = "low"
    state: Literal["active", "past"] | None = None
    unacknowledged: bool = False
    since: float | None = None
    until: float | None = None
    before: Annotated[int, msgspec.Meta(ge=-(2**62), le=2**62)] | None = None
    count: Annotated[int, msgspec.Meta(ge=1, le=100)] = 25

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_times(self.since, self.until)
        if self.stream is not None:
            check_stream_id(self.stream)


HistoryQuery = StreamsRequest | TimelineRequest | SignalsRequest
PastRequest = HistoryQuery | ExportRequest | EpisodesRequest
