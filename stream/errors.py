"""The errors of the live system."""

from heartwire.detectors.errors import HeartwireError


class ServiceError(HeartwireError):
    """A service cannot start as asked: a taken port, an unusable folder, a refused address."""


class TransportError(HeartwireError, ConnectionError):
    """A server or broker cannot be reached, refused the connection, or lost it."""
