"""Changes that keep an input well formed, since parsers in C give no coverage to follow."""

import re

import msgspec

from heartwire.stream.envelope import UNREADABLE
from tests.stream.test_fuzz import ODD_VALUES

_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
_ODD_NUMBERS = (
    *(b"", b"0", b"1", b"-1", b"0.0", b"0.000001", b"65536", b"99999999", b"9" * 20, b"9" * 400),
    *(b"1e-320", b"1e-300", b"1e-9", b"1e39", b"1e308", b"-1e308", b"1e999", b"nan", b"inf"),
)


def change_a_value(data, rng):
    """Change one value somewhere in JSON or MessagePack. Return None if it is neither."""
    codec = msgspec.json if data.startswith(b"{") else msgspec.msgpack
    try:
        return codec.encode(_changed(codec.decode(data), rng))
    except (*UNREADABLE, TypeError):
        return None


def _changed(value, rng):
    if isinstance(value, dict | list) and value and rng.random() < 0.93:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.05:
            del value[key]
        else:
            value[key] = _changed(value[key], rng)
        return value
    if isinstance(value, msgspec.msgpack.Ext):  # An array of a snapshot.
        return msgspec.msgpack.Ext(value.code, change_a_number(bytes(value.data), rng) or b"")
    if isinstance(value, bytes) and value and rng.random() < 0.9:
        at = rng.randrange(min(len(value), rng.choice([128, len(value)])))
        return change_a_value(value, rng) or value[:at] + rng.randbytes(1) + value[at + 1 :]
    if type(value) in (int, float) and abs(value) < 2**40 and rng.random() < 0.5:
        return rng.choice([value + 1, value - 1, -value, value * 1000, value / 2])
    return rng.choice(ODD_VALUES)


def change_a_number(data, rng):
    """Put an odd number in place of one, in a field of the same width if spaces follow it."""
    numbers = list(_NUMBER.finditer(data[: rng.choice([256, 2048, len(data)])]))
    if not numbers:
        return None
    (start, stop), odd = rng.choice(numbers).span(), rng.choice(_ODD_NUMBERS)
    if data[stop : stop + 2] == b"  ":
        odd = odd[:8].ljust(stop - start)
        stop = start + len(odd)
    return data[:start] + odd + data[stop:]
