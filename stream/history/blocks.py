"""History is cut by the stream's own clock into blocks, each of one signal or of the events."""

import math

BLOCK_S = 300
EVENTS = "events"
"""The kind of a block that holds no samples. The others are named after their messages' type."""


def block_of(t: float) -> int:
    return math.floor(t / BLOCK_S)
