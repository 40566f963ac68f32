"""Keeps a user's stage, detector or learner that hangs from stopping every stream."""

from heartwire.stream.watchdog.watchdog import watching_plugins

__all__ = ["watching_plugins"]
