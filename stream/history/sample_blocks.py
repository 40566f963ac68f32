"""One signal's samples within a block, each where the monitor has put it."""

import itertools
import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple, Self

import msgspec
import numpy as np

from heartwire.detectors.inputs import G_PER_UNIT, MILLIVOLTS_PER_UNIT
from heartwire.stream.history.blocks import BLOCK_S, block_of
from heartwire.stream.history.packing import Floats, Packed, pack
from heartwire.stream.messages import AccMessage, EcgMessage, PpgMessage, Sampled

_DECIMALS = {"ecg": 0, "acc": 4}  # Of µV and of g.
_PULSE_DIGITS = 7
_STAMP_DECIMALS = 6
_SAME_STAMP_S = 2e-6
_SAME_PLACE_S = 1.1e-4  # Times on events are rounded.

_start, _end = attrgetter("t"), attrgetter("end_t")


class Layout(NamedTuple):
    """``leads`` is empty for a pulse or acceleration."""

    type: str
    fs: float
    leads: tuple[str | None, ...]
    contact: bool


class Piece(NamedTuple):
    """A message or a part of one, with a row of ``samples`` for each lead or axis.

    They lie evenly from ``t`` to before ``end_t``, whatever rate the device has declared.
    """

    t: float
    end_t: float
    layout: Layout
    samples: Floats

    @classmethod
    def of(cls, message: Sampled) -> Self:
        """Take a message at its word."""
        samples = np.array([message.unpacked(each) for each in message.all_series], np.float64)
        leads: tuple[str | None, ...] = ()
        if isinstance(message, EcgMessage):
            leads = (message.lead, *(message.other_leads or ()))
            samples = np.rint(samples * (1000 * MILLIVOLTS_PER_UNIT[message.unit]))
        elif isinstance(message, AccMessage):
            samples = np.round(samples * G_PER_UNIT[message.unit], _DECIMALS["acc"])
        layout = Layout(message.type, message.fs, leads, getattr(message, "contact", True))
        return cls(message.t, message.t + message.sample_count / message.fs, layout, samples)

    @property
    def step_s(self) -> float:
        return (self.end_t - self.t) / int(self.samples.shape[1])

    def within(self, since: float, until: float) -> "list[Piece]":
        """Return the part from ``since`` to before ``until``, if there is one."""
        t, step_s, count = self.t, self.step_s, self.samples.shape[1]
        if since <= t and self.end_t <= until:
            return [self]
        first = math.ceil(min(max((since - _SAME_STAMP_S - t) / step_s, 0), count))
        last = math.ceil(min(max((until - _SAME_STAMP_S - t) / step_s, 0), count))
        if first >= last:
            return []
        samples = self.samples[:, first:last]
        return [Piece(t + first * step_s, t + last * step_s, self.layout, samples)]

    def outside(self, other: "Piece") -> "list[Piece]":
        """Return the parts whose samples lie mostly outside the time of ``other``."""
        since, until = (t - self.step_s / 2 for t in (other.t, other.end_t))
        return [*self.within(-math.inf, since), *self.within(until, math.inf)]

    def by_block(self) -> "Iterator[tuple[int, Piece]]":
        for block in range(block_of(self.t), block_of(self.end_t) + 1):
            for part in self.within(block * BLOCK_S, (block + 1) * BLOCK_S):
                yield block, part

    def to_message(self, stream: str, *, packed: bool) -> Sampled:
        first, *rest = [
            row.astype("<f8").tobytes() if packed else row.tolist() for row in self.samples
        ]
        kind, fs, leads, contact = self.layout
        shared = {"stream": stream, "t": self.t, "fs": fs, "dtype": "float64" if packed else None}
        if kind == "ecg":
            others = dict(zip(leads[1:], rest, strict=True)) or msgspec.UNSET
            named = {"lead": leads[0], "other_leads": others}
            return EcgMessage(unit="uV", samples=first, contact=contact, **shared | named)  # type: ignore[arg-type]
        if kind == "ppg":
            return PpgMessage(samples=first, contact=contact, **shared)  # type: ignore[arg-type]
        return AccMessage(x=first, y=rest[0], z=rest[1], **shared)  # type: ignore[arg-type]


class Group(msgspec.Struct, array_like=True):
    """The pieces of one layout. ``index`` has their starts after ``t``, counts and lengths in s."""

    layout: Layout
    t: float
    index: Packed
    samples: Packed


read_groups = msgspec.msgpack.Decoder(list[Group]).decode


class SampleBlock:
    """Pieces in order, no two for the same time."""

    def __init__(self, data: bytes | None = None) -> None:
        groups = [] if data is None else read_groups(data)
        self.pieces = sorted(itertools.chain.from_iterable(map(_unpack, groups)), key=_start)

    @property
    def span(self) -> tuple[float, float]:
        return self.pieces[0].t, self.pieces[-1].end_t

    def to_bytes(self) -> bytes:
        by_layout: dict[Layout, list[Piece]] = {}
        for piece in self.pieces:
            by_layout.setdefault(piece.layout, []).append(piece)
        return msgspec.msgpack.encode([_pack(each) for each in by_layout.values()])

    def add(self, new: Piece) -> None:
        """What is stored stands, so a placement that comes again changes nothing."""
        pieces, parts = self.pieces, [new]
        first = bisect_right(pieces, new.t, key=_end)
        for old in pieces[first : bisect_left(pieces, new.end_t, key=_start)]:
            parts[-1:] = parts[-1].outside(old) if parts else []
        for part in parts:
            insort(pieces, part, key=_start)


def joined(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Make one of pieces that follow on at exactly their declared rate."""
    run: list[Piece] = []
    count = 0
    for piece in pieces:
        if run and not _continues(run[0], count, piece):
            yield _join(run)
            run, count = [], 0
        run.append(piece)
        count += piece.samples.shape[1]
    if run:
        yield _join(run)


def pack_index(t: Floats, end_t: Floats, counts: Floats) -> tuple[float, Packed]:
    return float(t[0]), pack(np.array([t - t[0], counts, end_t - t]), _STAMP_DECIMALS)


def _continues(first: Piece, count: int, piece: Piece) -> bool:
    due_t, fs = first.t + count / first.layout.fs, first.layout.fs
    errors_s = piece.t - due_t, piece.end_t - due_t - piece.samples.shape[1] / fs
    return piece.layout == first.layout and max(map(abs, errors_s)) <= _SAME_PLACE_S


def _join(run: list[Piece]) -> Piece:
    return Piece(run[0].t, run[-1].end_t, run[0].layout, np.hstack([x.samples for x in run]))


def _height(samples: Floats) -> float:
    return float(np.abs(samples[np.isfinite(samples)]).max(initial=0.0))


def _pack(pieces: list[Piece]) -> Group:
    layout = pieces[0].layout
    index = np.array([(each.t, each.end_t, each.samples.shape[1]) for each in pieces]).T
    samples = np.hstack([each.samples for each in pieces])
    if (decimals := _DECIMALS.get(layout.type)) is None:
        whole_digits = math.ceil(math.log10(max(_height(samples), 1e-30)))
        decimals = max(_PULSE_DIGITS - whole_digits, 0)
    return Group(layout, *pack_index(*index), pack(samples, decimals))


def _unpack(group: Group) -> Iterator[Piece]:
    samples, first = group.samples.unpack(), 0
    for after_s, count, length_s in group.index.unpack().T.tolist():
        t, last = group.t + after_s, first + int(count)
        yield Piece(t, t + length_s, group.layout, samples[:, first:last])
        first = last
