"""Rows of slowly changing numbers in few bytes, without loss down to a given decimal.

As in Shorten (Robinson 1994), what is kept is each row's first or second difference, whichever is
smaller. In place of its Rice codes, each byte of the differences goes to Zstandard as a plane of
its own. A row's common factor is taken out first, so a converter's step of 5 µV costs nothing.
"""

import cramjam
import msgspec
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_LARGEST_EXACT = 2.0**53
_ZSTD_LEVEL = 1  # Higher levels look for repeats, which noise does not have.


class Packed(msgspec.Struct, array_like=True):
    """A table.

    Attributes:
        firsts: Each row's first value, in units of the last decimal.
        steps: The common factor of each row's differences, in the same units.
        order: How many times the rows were differenced.
        planes: The bytes of the zigzagged differences, from the lowest.
        missing: A bit for each value, or nothing if none is missing.
    """

    length: int
    decimals: int
    firsts: list[int]
    steps: list[int]
    order: int
    planes: list[bytes]
    missing: bytes

    def unpack(self) -> Floats:
        shape = len(self.firsts), self.length
        octets = np.zeros((shape[0] * shape[1], 8), np.uint8)
        for place, plane in enumerate(self.planes):
            octets[:, place] = _expand(plane)
        zigzag = octets.view("<i8").reshape(shape)
        counts = (zigzag >> 1) ^ -(zigzag & 1)
        for _ in range(self.order):
            counts = counts.cumsum(axis=1)
        counts = counts * np.array(self.steps)[:, None] + np.array(self.firsts)[:, None]
        values: Floats = counts / 10.0**self.decimals
        if self.missing:
            is_missing = np.unpackbits(_expand(self.missing), count=values.size).view(bool)
            values[is_missing.reshape(shape)] = np.nan
        return values


def pack(values: Floats, decimals: int) -> Packed:
    """Pack a table that is not empty. What is not finite, or too large to count, is missing."""
    with np.errstate(over="ignore"):
        scaled = np.rint(values * 10.0**decimals)
    is_known = np.abs(scaled) < _LARGEST_EXACT
    missing = b""
    if not is_known.all():
        missing = _compress(np.packbits(~is_known))
        scaled = _bridged(scaled, is_known)
    counts = scaled.astype(np.int64)
    first = np.diff(counts, prepend=counts[:, :1])
    steps = np.maximum(np.gcd.reduce(first, axis=1), 1)
    first //= steps[:, None]
    second = np.diff(first, prepend=0)
    order, differences = min((1, first), (2, second), key=lambda x: np.log1p(np.abs(x[1])).sum())
    zigzag = ((differences << 1) ^ (differences >> 63)).astype("<i8", order="C")
    octets = zigzag.view(np.uint8).reshape(-1, 8)
    width = (int(zigzag.max()).bit_length() + 7) // 8
    planes = [_compress(octets[:, place]) for place in range(width)]
    firsts = counts[:, 0].tolist()
    return Packed(values.shape[1], decimals, firsts, steps.tolist(), order, planes, missing)


def _bridged(values: Floats, is_known: NDArray[np.bool_]) -> Floats:
    """Repeat a known value through each gap, so that its differences are zero."""
    places = np.where(is_known, np.arange(values.shape[1]), is_known.argmax(axis=1)[:, None])
    known = np.where(is_known, values, 0.0)
    return np.take_along_axis(known, np.maximum.accumulate(places, axis=1), axis=1)


def _compress(octets: NDArray[np.uint8]) -> bytes:
    return bytes(cramjam.zstd.compress(octets.tobytes(), level=_ZSTD_LEVEL))


def _expand(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(bytes(cramjam.zstd.decompress(data)), np.uint8)
