"""Connecting to a server, with plain errors, and trying again."""

import asyncio
import os
import random
import time
from http import HTTPStatus
from ssl import SSLCertVerificationError, SSLContext
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from heartwire.detectors.errors import InputError
from heartwire.stream.config import SECRET_PATTERN
from heartwire.stream.errors import TransportError
from heartwire.stream.sockets import SILENT_LOGGER

DEFAULT_URL = "http://127.0.0.1:8765"
TOKEN_VARIABLE = "HEARTWIRE_TOKEN"

_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}
_ROUTES = ("/v1/publish", "/v1/subscribe", "/v1/request")
_MAX_FRAME_BYTES = 8 << 20
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0


class RejectedError(InputError):
    """The server did not use a message or request. The connection is still good.

    Attributes:
        stream: The stream that it was for, if the server could tell.
        reason: The cause, in the server's words.
    """

    def __init__(self, stream: str | None, reason: str) -> None:
        super().__init__(stream, reason)
        self.stream = stream
        self.reason = reason

    def __str__(self) -> str:
        return self.reason if self.stream is None else f"{self.stream}: {self.reason}"


class _RefusedError(TransportError):
    """Trying again would not help."""


class Endpoint:
    """A server. Without a ``token``, the one in ``HEARTWIRE_TOKEN`` is used, if any."""

    def __init__(self, url: str, token: str | None, ssl: SSLContext | None) -> None:
        self.url = url
        self._ssl = ssl
        self._token = token or os.environ.get(TOKEN_VARIABLE)
        if self._token and not SECRET_PATTERN.fullmatch(self._token):
            raise InputError("a token is 16 to 256 of A-Z a-z 0-9 ._~-")

    async def connect(self, route: str, query_string: str = "") -> ClientConnection:
        url = self.url
        try:
            address = self._address(route, query_string)
            tls: dict[str, Any] = {} if self._ssl is None else {"ssl": self._ssl}
            return await connect(
                address,
                additional_headers={"Authorization": f"Bearer {self._token}"}
                if self._token
                else {},
                proxy=None,
                compression=None,
                max_size=_MAX_FRAME_BYTES,
                logger=SILENT_LOGGER,
                **tls,
            )
        except InvalidStatus as error:
            status = error.response.status_code
            reason = bytes(error.response.body[:200]).decode(errors="replace").strip() or str(error)
            if status == HTTPStatus.UNAUTHORIZED and not self._token:
                reason += f"; set {TOKEN_VARIABLE}"
            kind = _RefusedError if status < HTTPStatus.INTERNAL_SERVER_ERROR else TransportError
            raise kind(f"{url} refused the connection: {reason}") from None
        except SSLCertVerificationError as error:
            raise _RefusedError(f"cannot trust {url}: {error.verify_message}") from None
        except ConnectionRefusedError:
            raise TransportError(f"cannot reach {url}: is `heartwire serve` running?") from None
        except (OSError, ValueError, WebSocketException) as error:
            raise TransportError(f"cannot reach {url}: {str(error) or 'timed out'}") from None

    async def reconnect(
        self, route: str, query_string: str, *, cause: TransportError, until_s: float
    ) -> ClientConnection:
        """Keep trying until the monotonic time ``until_s``, and then raise ``cause``."""
        wait_s = _FIRST_RETRY_S
        while time.monotonic() < until_s:
            # Jittered, so that the clients of a restarted server do not all come back at once.
            await asyncio.sleep(wait_s * random.uniform(0.5, 1.0))
            try:
                return await self.connect(route, query_string)
            except _RefusedError:
                raise
            except TransportError:
                wait_s = min(2 * wait_s, _LONGEST_RETRY_S)
        raise cause

    def lost(self, closed: ConnectionClosed) -> TransportError:
        reason = f": {closed.rcvd.reason}" if closed.rcvd and closed.rcvd.reason else ""
        return TransportError(f"lost the connection to {self.url}{reason}")

    def _address(self, route: str, query_string: str) -> str:
        parts = urlsplit(self.url if "://" in self.url else f"http://{self.url}")
        if parts.scheme not in _SCHEMES:
            raise ValueError(f"the scheme must be one of {', '.join(_SCHEMES)}")
        prefix = parts.path.rstrip("/")
        for known_route in _ROUTES:
            prefix = prefix.removesuffix(known_route)
        return f"{_SCHEMES[parts.scheme]}://{parts.netloc}{prefix}{route}?{query_string}"
