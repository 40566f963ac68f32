"""Answers requests about the past, within a token's streams and a share of the node's time."""

from collections.abc import Awaitable, Callable

import msgspec

from heartwire.detectors.catalogue import Catalogue
from heartwire.detectors.errors import InputError
from heartwire.stream.history.requests import EpisodesRequest, ExportRequest, PastRequest
from heartwire.stream.replies import Answer
from heartwire.stream.web.access import Grant
from heartwire.stream.web.hub import Hub
from heartwire.stream.web.rate import RateLimit

SendPiece = Callable[[bytes], Awaitable[None]]

QUERIES_PER_S = 20  # From all connections together.
_BURST_S = 5.0
_MOST_PAGE_BYTES = 2 << 20


class Past:
    def __init__(self, hub: Hub, catalogue: Catalogue) -> None:
        self._store = hub.store
        self._history = hub.history
        self._catalogue = catalogue
        self._rate = RateLimit(QUERIES_PER_S, _BURST_S)

    async def answer(self, request: PastRequest, grant: Grant, send_piece: SendPiece) -> Answer:
        grant.check("subscribe", stream := getattr(request, "stream", None))
        if not self._rate.take():
            raise InputError(f"this node takes {QUERIES_PER_S} queries a second: try again")
        if isinstance(request, EpisodesRequest):
            result = self._episodes(request, grant)
        elif self._history is None:
            raise InputError("history is off: it needs --data-dir, and history_hours above 0")
        elif isinstance(request, ExportRequest):
            result = await self._history.export(request, self._catalogue, send_piece)
        else:
            result = await self._history.ask(request, grant.patterns)
        return Answer(stream=stream, result=result)

    def _episodes(self, request: EpisodesRequest, grant: Grant) -> object:
        found, before = self._store.episodes.page(request, grant.covers, self._catalogue.alerts)
        episodes, size_bytes = list[list[msgspec.Raw]](), 0
        for episode in found:
            entries = self._store.read_episode(episode)
            if size_bytes > _MOST_PAGE_BYTES:
                before = entries[0].cursor + 1
                break
            episodes.append([msgspec.Raw(entry.to_json()) for entry in entries])
            size_bytes += sum(len(entry.event) for entry in entries)
        return {"episodes": episodes, "before": before}
