"""A wearing's history is cut by its own clock into blocks, each of one signal or of the events."""

import math

import msgspec

BLOCK_S = 300
SIGNALS = ("ecg", "ppg", "acc")
EVENTS = "events"
"""The kind of a block that holds no samples. The others are named after their messages' type."""

KEY = "(SELECT key FROM streams WHERE stream = ?)"
"""In SQL, the number that stands for a stream's id."""

_parts_decoder = msgspec.msgpack.Decoder(list[bytes])


def block_of(t: float) -> int:
    return math.floor(t / BLOCK_S)


def without_id(data: bytes, stream: str) -> bytes:
    """Cut the id out of what is to be stored, so that no stray copy of its row can name anyone."""
    return msgspec.msgpack.encode(data.split(stream.encode()))


def with_id(stored: bytes, stream: str) -> bytes:
    return stream.encode().join(_parts_decoder.decode(stored))
