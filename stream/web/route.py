"""What the websocket routes share."""

from dataclasses import dataclass
from typing import Protocol

from websockets.asyncio.server import ServerConnection
from websockets.datastructures import Headers

from heartwire.stream.bus import Bus
from heartwire.stream.limits import Limits
from heartwire.stream.metrics import Metrics
from heartwire.stream.web.heartbeat import Heartbeat
from heartwire.stream.web.hub import Hub
from heartwire.stream.web.past import Past


@dataclass(frozen=True)
class Node:
    """The parts of a web node that a route works with."""

    bus: Bus
    hub: Hub
    heartbeat: Heartbeat
    limits: Limits
    metrics: Metrics
    past: Past


class ForbiddenError(Exception):
    """The token is known, but does not allow what the request asks for."""


class Session(Protocol):
    """One connection to a route. Making one checks the request, before the handshake."""

    def add_headers(self, headers: Headers) -> None:
        """Add to the handshake's response."""

    async def serve(self, connection: ServerConnection) -> None: ...
