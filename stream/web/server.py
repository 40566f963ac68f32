"""Listens on the port, and routes each request."""

import asyncio
import contextlib
import errno
import logging
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import parse_qs

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from detectors.errors import InputError
from stream.bus import Bus
from stream.errors import ServiceError, TransportError
from stream.metrics import Metrics
from stream.query import Query
from stream.tasks import until_first
from stream.web import access
from stream.web.dashboard import Asset
from stream.web.hub import Hub
from stream.web.publish import PublisherSession
from stream.web.subscribe import serve_subscriber

logger = logging.getLogger(__name__)

PUBLISH_PATH = "/v1/publish"
SUBSCRIBE_PATH = "/v1/subscribe"
MAX_FRAME_BYTES = 1 << 20
_CLOSE_TIMEOUT_S = 2.0

_PAGE_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(kw_only=True)
class WebServer:
    """The routes. Without a hub, as on a worker, there are only the checks and the metrics.

    Attributes:
        why_not_ready: Returns what keeps the service from working, or None.
    """

    bus: Bus
    hub: Hub | None
    assets: dict[str, Asset]
    metrics: Metrics
    why_not_ready: Callable[[], Awaitable[str | None]]
    _loopback_only: bool = field(default=True, init=False)
    _stopping: asyncio.Event = field(default_factory=asyncio.Event, init=False)

    @contextlib.asynccontextmanager
    async def listen(self, host: str, port: int) -> AsyncIterator[str]:
        """Serve while the block runs, and give it the server's URL."""
        self._loopback_only = access.is_loopback(host)
        listener = _bind(host, port)
        url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        server = await serve(
            self._serve_websocket,
            sock=listener,
            process_request=self._answer,
            max_size=MAX_FRAME_BYTES,
            close_timeout=_CLOSE_TIMEOUT_S,
            # Deflate would run once per subscriber for every frame.
            compression=None,
            server_header=None,
        )
        try:
            yield url
        finally:
            server.close()
            # Neither a peer that has stopped reading nor a stalled bus may hold up the exit.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(server.wait_closed(), _CLOSE_TIMEOUT_S)
            self._stopping.set()
            for connection in list(server.all_connections):
                connection.transport.abort()
            await server.wait_closed()

    async def _answer(self, connection: ServerConnection, request: Request) -> Response | None:
        """Return a plain HTTP response, or None to go on with the websocket handshake."""
        path, _, query_string = request.path.partition("?")

        def text(status: HTTPStatus, line: str) -> Response:
            return connection.respond(status, f"{line}\n")

        if reason := access.refusal(request.headers, loopback_only=self._loopback_only):
            return text(HTTPStatus.FORBIDDEN, reason)
        if request.method != "GET":
            response = text(HTTPStatus.METHOD_NOT_ALLOWED, "only GET is served")
            response.headers["Allow"] = "GET"
            return response
        if path in (PUBLISH_PATH, SUBSCRIBE_PATH):
            if self.hub is None:
                return text(HTTPStatus.NOT_FOUND, "this is a worker: connect to a web node")
            try:
                (_wants_acks if path == PUBLISH_PATH else Query.parse)(query_string)
            except InputError as error:
                return text(HTTPStatus.BAD_REQUEST, str(error))
            return None
        if path == "/healthz":
            return text(HTTPStatus.OK, "alive")
        if path == "/readyz":
            if reason := await self.why_not_ready():
                return text(HTTPStatus.SERVICE_UNAVAILABLE, reason)
            return text(HTTPStatus.OK, "ready")
        if path == "/metrics":
            figures = generate_latest(self.metrics.registry).decode()
            return _respond_with(connection, Asset(CONTENT_TYPE_LATEST, figures))
        if path in self.assets:
            return _respond_with(connection, self.assets[path])
        return text(HTTPStatus.NOT_FOUND, "not found")

    async def _serve_websocket(self, connection: ServerConnection) -> None:
        assert connection.request is not None
        assert self.hub is not None
        path, _, query_string = connection.request.path.partition("?")
        if path == PUBLISH_PATH:
            send_acks = _wants_acks(query_string)
            session = PublisherSession(connection, self.bus, self.metrics, send_acks=send_acks)
            route = session.serve(self.hub)
        else:
            route = serve_subscriber(connection, Query.parse(query_string), self.hub)
        try:
            await until_first(route, self._stopping.wait())
        except ConnectionClosed:
            pass
        except TransportError as error:
            logger.warning("dropped a publisher: %s", error)
            await connection.close(CloseCode.TRY_AGAIN_LATER, "the broker is not taking messages")


def _wants_acks(query_string: str) -> bool:
    values = parse_qs(query_string).get("ack", ["0"])
    if values not in (["0"], ["1"]):
        raise InputError("ack must be 0 or 1")
    return values == ["1"]


def _respond_with(connection: ServerConnection, asset: Asset) -> Response:
    response = connection.respond(HTTPStatus.OK, asset.text)
    del response.headers["Content-Type"]
    response.headers.update({"Content-Type": asset.content_type, **_PAGE_HEADERS})
    return response


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise ServiceError(f"port {port} is already in use: pick another with --port") from None
        raise ServiceError(f"cannot listen on {host} port {port}: {error}") from None
