"""Connecting to a server, with plain errors, and trying again."""

import asyncio
import logging
import os
import random
import time
from http import HTTPStatus
from ssl import SSLCertVerificationError, SSLContext
from typing import Any
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    InvalidProxy,
    InvalidProxyStatus,
    InvalidStatus,
    WebSocketException,
)
from websockets.http11 import Response
from websockets.proxy import get_proxy
from websockets.uri import parse_uri

from heartwire.detectors.errors import InputError
from heartwire.stream.config import SECRET_PATTERN
from heartwire.stream.errors import TransportError
from heartwire.stream.proxies import is_this_machine, retry_after_s
from heartwire.stream.sockets import SILENT_LOGGER
from heartwire.stream.tls import distrust

logger = logging.getLogger(__name__)

DEFAULT_URL = "http://127.0.0.1:8765"
TOKEN_VARIABLE = "HEARTWIRE_TOKEN"

_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}
_ROUTES = ("/v1/publish", "/v1/subscribe", "/v1/request")
_MAX_FRAME_BYTES = 8 << 20
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0
_REFUSALS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.UNAUTHORIZED,
    HTTPStatus.FORBIDDEN,
    HTTPStatus.PROXY_AUTHENTICATION_REQUIRED,
)
_COME_BACK_LATER = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)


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


class RefusedError(TransportError):
    """Trying again would not help."""


class _AnswerError(TransportError):
    """An HTTP status that may pass."""

    def __init__(self, text: str, status: int = 0, retry_after_s: float = 0.0) -> None:
        super().__init__(text)
        self.status = status
        self.retry_after_s = retry_after_s


class Endpoint:
    """A server. Without a ``token``, the one in ``HEARTWIRE_TOKEN`` is used, if any."""

    def __init__(self, url: str, token: str | None, ssl: SSLContext | None) -> None:
        self.url = url
        self._ssl = ssl
        self._token = token or os.environ.get(TOKEN_VARIABLE)
        if self._token and not SECRET_PATTERN.fullmatch(self._token):
            raise InputError("a token is 16 to 256 of A-Z a-z 0-9 ._~-")

    async def connect(
        self, route: str, query_string: str = "", *, patience_s: float = 0.0
    ) -> ClientConnection:
        """Connect for the first time. The address may be wrong, so wait only if asked to."""
        try:
            return await self._attempt(route, query_string)
        except _AnswerError as error:
            if error.status not in _COME_BACK_LATER:
                raise
            until_s = time.monotonic() + patience_s
            return await self.reconnect(route, query_string, cause=error, until_s=until_s)

    async def reconnect(
        self, route: str, query_string: str, *, cause: TransportError, until_s: float
    ) -> ClientConnection:
        """Keep trying until the monotonic time ``until_s``, and then raise ``cause``.

        A proxy may answer anything while the server behind it restarts, so only a refusal of the
        token, the request or the certificate ends this early.
        """
        wait_s, latest, told = _FIRST_RETRY_S, cause, None
        while (left_s := until_s - time.monotonic()) > 0:
            asked_s = 0.0
            if isinstance(latest, _AnswerError):
                asked_s = latest.retry_after_s
                if latest.status != told:
                    told = latest.status
                    logger.warning("%s; trying again", latest)
            # Jittered, so that the clients of a restarted server do not all come back at once.
            await asyncio.sleep(min(asked_s + wait_s * random.uniform(0.5, 1.0), left_s))
            try:
                return await self._attempt(route, query_string)
            except RefusedError:
                raise
            except TransportError as error:
                wait_s, latest = min(2 * wait_s, _LONGEST_RETRY_S), error
        raise cause if str(latest) == str(cause) else TransportError(f"{cause}; then {latest}")

    def lost(self, closed: ConnectionClosed) -> TransportError:
        reason = f": {closed.rcvd.reason}" if closed.rcvd and closed.rcvd.reason else ""
        return TransportError(f"lost the connection to {self.url}{reason}")

    async def _attempt(self, route: str, query_string: str) -> ClientConnection:
        url, proxy = self.url, None
        try:
            address = self._address(route, query_string)
            if proxy := _proxy_for(address):
                url += " through the proxy"
            tls: dict[str, Any] = {} if self._ssl is None else {"ssl": self._ssl}
            return await connect(
                address,
                additional_headers={"Authorization": f"Bearer {self._token}"}
                if self._token
                else {},
                proxy=proxy,
                compression=None,
                max_size=_MAX_FRAME_BYTES,
                logger=SILENT_LOGGER,
                **tls,
            )
        except InvalidStatus as error:
            raise self._turned_away(self.url, error.response) from None
        except InvalidProxyStatus as error:
            raise self._turned_away(f"the proxy for {self.url}", error.response) from None
        except InvalidProxy as error:  # Its own text would show the proxy's password.
            raise RefusedError(f"cannot use the proxy for {self.url}: {error.msg}") from None
        except SSLCertVerificationError as error:
            raise RefusedError(distrust(url, error)) from None
        except ConnectionRefusedError:
            cause = "the proxy is not listening" if proxy else "is `heartwire serve` running?"
            raise TransportError(f"cannot reach {self.url}: {cause}") from None
        # ImportError says that a SOCKS proxy needs python-socks.
        except (OSError, ValueError, ImportError, WebSocketException) as error:
            raise TransportError(f"cannot reach {url}: {str(error) or 'timed out'}") from None

    def _turned_away(self, who: str, response: Response) -> TransportError:
        status, headers = response.status_code, response.headers
        reason = f"HTTP {status} {response.reason_phrase}".strip()
        # Heartwire gives its reason in plain text. A proxy's page of HTML would say less.
        if "".join(headers.get_all("Content-Type")).startswith("text/plain"):
            reason = bytes(response.body[:200]).decode(errors="replace").strip() or reason
        if status == HTTPStatus.UNAUTHORIZED and not self._token:
            reason += f"; set {TOKEN_VARIABLE}"
        elif status in (HTTPStatus.OK, HTTPStatus.NOT_FOUND):
            reason += "; is this the monitor's address?"
        text = f"{who} refused the connection: {reason}"
        if status in _REFUSALS:
            return RefusedError(text)
        return _AnswerError(text, status, retry_after_s("".join(headers.get_all("Retry-After"))))

    def _address(self, route: str, query_string: str) -> str:
        parts = urlsplit(self.url if "://" in self.url else f"http://{self.url}")
        if parts.scheme not in _SCHEMES:
            raise ValueError(f"the scheme must be one of {', '.join(_SCHEMES)}")
        prefix = parts.path.rstrip("/")
        for known_route in _ROUTES:
            prefix = prefix.removesuffix(known_route)
        return f"{_SCHEMES[parts.scheme]}://{parts.netloc}{prefix}{route}?{query_string}"


def _proxy_for(address: str) -> str | None:
    """Follow ``HTTPS_PROXY``, ``NO_PROXY`` and their kin."""
    uri = parse_uri(address)
    proxy = None if is_this_machine(uri.host) else get_proxy(uri)
    return proxy if proxy is None or "://" in proxy else f"http://{proxy}"
