"""The bus of a single process, on SQLite."""

from heartwire.stream.local.bus import LocalBus

__all__ = ["LocalBus"]
