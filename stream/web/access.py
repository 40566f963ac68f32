"""Who may connect, and what they may do."""

import hashlib
import hmac
import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass
from typing import get_args
from urllib.parse import urlsplit

from websockets.datastructures import Headers

from heartwire.detectors.errors import InputError
from heartwire.stream.config import Right, WebSettings
from heartwire.stream.envelope import matches_any

SUBPROTOCOL = "heartwire.v1"
TOKEN_SUBPROTOCOL_PREFIX = "heartwire.token."


@dataclass(frozen=True)
class Grant:
    """What a connection may do. ``name`` is its token's."""

    name: str | None = None
    rights: frozenset[Right] = frozenset(get_args(Right))
    patterns: tuple[str, ...] = ("*",)

    def covers(self, stream: str) -> bool:
        return matches_any(stream, self.patterns)

    def check(self, right: Right, stream: str | None) -> None:
        if right not in self.rights:
            raise InputError(f"this token lacks the {right} right")
        if stream is not None and not self.covers(stream):
            raise InputError(f"this token does not cover the stream {stream!r}")


class Gate:
    """Judges a request by its headers."""

    def __init__(self, settings: WebSettings, *, loopback_only: bool) -> None:
        self._loopback_only = loopback_only
        self._origins = {origin.lower() for origin in settings.origins}
        self._proxied_names = {urlsplit(origin).hostname for origin in self._origins}
        self._grants = [
            (_digest(each.secret), Grant(each.name, each.rights, each.streams))
            for each in settings.tokens
        ]

    def refusal(self, headers: Headers) -> str | None:
        """Return why a request from this place is refused, or None."""
        hosts = [host.lower() for host in headers.get_all("Host")]
        origins = [origin.lower() for origin in headers.get_all("Origin")]
        try:
            names = {urlsplit(f"//{host}").hostname or "" for host in hosts} - self._proxied_names
            foreign = [urlsplit(each).netloc for each in origins if each not in self._origins]
        except ValueError:
            return "the Host or Origin header is malformed"
        # A foreign site can point its own name at 127.0.0.1, and then its Origin does match.
        if self._loopback_only and not all(map(is_loopback, names)):
            return "this server answers only to localhost or a loopback address"
        # Browsers let any page open a websocket to any address, but always name its origin.
        if foreign and foreign != hosts:
            return "pages from another origin may not connect"
        return None

    def grant(self, headers: Headers) -> Grant | None:
        """Return what the request's token allows, or None if it has none that is known."""
        if not self._grants:
            return Grant()
        # Digests of one length, and every token tried, so that the time taken tells nothing.
        offered, found = _digest(next(iter(_secrets(headers)), "")), None
        for digest, grant in self._grants:
            if hmac.compare_digest(digest, offered):
                found = grant
        return found


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _secrets(headers: Headers) -> Iterable[str]:
    for value in headers.get_all("Authorization"):
        scheme, _, secret = value.partition(" ")
        if scheme.lower() == "bearer":
            yield secret.strip()
    # A browser can set no other header, and a URL would end up in the logs of proxies.
    for name in ",".join(headers.get_all("Sec-WebSocket-Protocol")).split(","):
        if name.strip().startswith(TOKEN_SUBPROTOCOL_PREFIX):
            yield name.strip().removeprefix(TOKEN_SUBPROTOCOL_PREFIX)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()
