"""Sets of stretches of time."""

from heartwire.detectors.spans import Flags, Floats, Spans

__all__ = ["Flags", "Floats", "Spans"]
