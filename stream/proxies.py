"""What every HTTP client here must know about the proxies on its way."""

import ipaddress
import socket

_LONGEST_RETRY_AFTER_S = 10


def is_this_machine(host: str) -> bool:
    """Tell a host that a proxy would take for itself. No name is looked up."""
    if f".{host.lower().rstrip('.')}".endswith(".localhost"):
        return True
    try:
        # inet_aton also reads the short forms, such as 127.1.
        address = ipaddress.ip_address(host if ":" in host else socket.inet_aton(host))
    except (OSError, ValueError):
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def retry_after_s(header: str) -> float:
    """Return the wait that a ``Retry-After`` asks for, within reason. A date counts as none."""
    return min(float(header), _LONGEST_RETRY_AFTER_S) if header.isdecimal() else 0.0
