"""Who may connect. With no tokens yet, that is this machine's programs and our own page."""

import ipaddress
from urllib.parse import urlsplit

from websockets.datastructures import Headers


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def refusal(headers: Headers, *, loopback_only: bool) -> str | None:
    """Return why a request with these headers is refused, or None if it is welcome."""
    hosts, origins = headers.get_all("Host"), headers.get_all("Origin")
    try:
        host_names = [urlsplit(f"//{host}").hostname or "" for host in hosts]
        origin_hosts = [urlsplit(origin).netloc.lower() for origin in origins]
    except ValueError:
        return "the Host or Origin header is malformed"
    # A foreign site can point its own name at 127.0.0.1, and then its Origin does match the Host.
    if loopback_only and not all(map(is_loopback, host_names)):
        return "this server answers only to localhost or a loopback address"
    # Browsers let any page open a websocket to any address, but always name the page's origin.
    if origins and origin_hosts != [host.lower() for host in hosts]:
        return "pages from another origin may not connect"
    return None
