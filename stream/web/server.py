"""Listens on the port, and routes each request."""

import asyncio
import contextlib
import errno
import logging
import socket
import ssl
import traceback
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from weakref import WeakKeyDictionary

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from heartwire.detectors.errors import InputError
from heartwire.stream.config import WebSettings
from heartwire.stream.envelope import MAX_BYTES
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.limits import Limits
from heartwire.stream.metrics import Metrics
from heartwire.stream.sockets import SILENT_LOGGER, close
from heartwire.stream.tasks import until_first
from heartwire.stream.web.access import SUBPROTOCOL, Gate, Grant, is_loopback
from heartwire.stream.web.dashboard import Asset
from heartwire.stream.web.publish import PublisherSession
from heartwire.stream.web.request import RequestSession
from heartwire.stream.web.route import ForbiddenError, Node, Session
from heartwire.stream.web.subscribe import SubscriberSession

logger = logging.getLogger(__name__)


_ROUTES: dict[str, Callable[[Node, Grant, str], Session]] = {
    "/v1/publish": PublisherSession,
    "/v1/subscribe": SubscriberSession,
    "/v1/request": RequestSession,
}
_CLOSE_TIMEOUT_S = 2.0

_PAGE_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(kw_only=True)
class WebServer:
    """The routes. Without a node, as on a worker, there are only the checks and the metrics.

    Attributes:
        why_not_ready: Returns what keeps this process from working, or None.
    """

    node: Node | None
    assets: dict[str, Asset]
    settings: WebSettings
    limits: Limits
    metrics: Metrics
    why_not_ready: Callable[[], str | None]
    _gate: Gate = field(init=False)
    _accepted: WeakKeyDictionary[ServerConnection, Session] = field(
        default_factory=WeakKeyDictionary, init=False
    )
    _open_count: int = field(default=0, init=False)
    _stopping: asyncio.Event = field(default_factory=asyncio.Event, init=False)

    @contextlib.asynccontextmanager
    async def listen(self, host: str, port: int) -> AsyncIterator[str]:
        """Serve while the block runs, and give it the server's URL."""
        self._gate = Gate(self.settings, loopback_only=is_loopback(host))
        tls = _tls_context(self.settings)
        listener = _bind(host, port)
        address = f"{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
        server = await serve(
            self._serve_websocket,
            sock=listener,
            ssl=tls,
            process_request=self._answer,
            process_response=self._add_headers,
            select_subprotocol=_select_subprotocol,
            max_size=MAX_BYTES,
            close_timeout=_CLOSE_TIMEOUT_S,
            # Deflate would run once per subscriber for every frame.
            compression=None,
            server_header=None,
            logger=SILENT_LOGGER,
        )
        try:
            yield f"{'https' if tls else 'http'}://{address}"
        finally:
            server.close()
            # Neither a peer that has stopped reading nor a stalled bus may hold up the exit.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                    await server.wait_closed()
            self._stopping.set()
            for connection in list(server.all_connections):
                connection.transport.abort()
            await server.wait_closed()

    async def _answer(self, connection: ServerConnection, request: Request) -> Response | None:
        """Return a plain HTTP response, or None to go on with the websocket handshake."""
        path, _, query_string = request.path.partition("?")
        if reason := self._gate.refusal(request.headers):
            return self._refuse(connection, HTTPStatus.FORBIDDEN, reason)
        if request.method != "GET":
            response = self._refuse(connection, HTTPStatus.METHOD_NOT_ALLOWED, "only GET is served")
            response.headers["Allow"] = "GET"
            return response
        if path in _ROUTES:
            return await self._admit(connection, request)
        if path == "/healthz":
            return connection.respond(HTTPStatus.OK, "alive\n")
        if path == "/readyz":
            # A load balancer must keep a sound node in use while a worker is down.
            is_alone = query_string == "heartbeat=0"
            if reason := self.why_not_ready() if is_alone else self._why_alerts_may_not_flow():
                return connection.respond(HTTPStatus.SERVICE_UNAVAILABLE, f"{reason}\n")
            return connection.respond(HTTPStatus.OK, "ready\n")
        if path == "/metrics":
            self.metrics.ready.set(self._why_alerts_may_not_flow() is None)
            figures = generate_latest(self.metrics.registry).decode()
            return _respond_with(connection, Asset(CONTENT_TYPE_LATEST, figures))
        if path in self.assets:
            return _respond_with(connection, self.assets[path])
        return connection.respond(HTTPStatus.NOT_FOUND, "not found\n")

    def _why_alerts_may_not_flow(self) -> str | None:
        return self.why_not_ready() or (self.node.heartbeat.why_not_ready() if self.node else None)

    async def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        path, _, query_string = request.path.partition("?")
        if self.node is None:
            reason = "this is a worker: connect to a web node"
            return self._refuse(connection, HTTPStatus.NOT_FOUND, reason)
        if (grant := self._gate.grant(request.headers)) is None:
            reason = "the token is missing or unknown"
            response = self._refuse(connection, HTTPStatus.UNAUTHORIZED, reason)
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if self._open_count + len(self._accepted) >= self.limits.max_connections:
            reason = f"this server is full, at {self.limits.max_connections} connections"
            return self._refuse(connection, HTTPStatus.SERVICE_UNAVAILABLE, reason)
        try:
            self._accepted[connection] = session = _ROUTES[path](self.node, grant, query_string)
        except InputError as error:
            return self._refuse(connection, HTTPStatus.BAD_REQUEST, str(error))
        except ForbiddenError as error:
            return self._refuse(connection, HTTPStatus.FORBIDDEN, str(error))
        if isinstance(session, SubscriberSession):
            await session.prepare()
        return None

    def _refuse(self, connection: ServerConnection, status: HTTPStatus, reason: str) -> Response:
        self.metrics.refused.labels(status.value).inc()
        return connection.respond(status, f"{reason}\n")

    def _add_headers(self, connection: ServerConnection, _: Request, response: Response) -> None:
        if response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            self._accepted[connection].add_headers(response.headers)
        else:
            self._accepted.pop(connection, None)

    async def _serve_websocket(self, connection: ServerConnection) -> None:
        session = self._accepted.pop(connection)
        self._open_count += 1
        try:
            await until_first(session.serve(connection), self._stopping.wait())
        except ConnectionClosed:
            pass
        except TransportError as error:
            logger.warning("dropped a connection: %s", error)
            await close(connection, CloseCode.TRY_AGAIN_LATER, "the broker is not answering")
        except Exception as error:
            # The error's own text could quote a message.
            frames = "".join(traceback.format_tb(error.__traceback__))
            logger.error("a connection failed with %s\n%s", type(error).__name__, frames)
            raise
        finally:
            self._open_count -= 1


def _select_subprotocol(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    # A browser that offers its token as a subprotocol insists on getting one back.
    return Subprotocol(SUBPROTOCOL) if SUBPROTOCOL in offered else None


def _tls_context(settings: WebSettings) -> ssl.SSLContext | None:
    if settings.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # An empty password fails on an encrypted key, where none would prompt for one.
        context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        files = " and ".join(filter(None, (settings.cert_file, settings.key_file)))
        raise ServiceError(f"cannot use {files} for TLS: {error}") from None
    return context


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
