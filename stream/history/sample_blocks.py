"""One signal's samples within a block: each message at its own stamp, and a repeat only once."""

import itertools
import math
from bisect import bisect_left, insort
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
_JITTER_S = 0.25  # The most that a monitor bears.
_NEIGHBOURING_MESSAGES = 8
_TELLING_SAMPLES = 8  # Fewer could agree by chance.

_start = attrgetter("t")


class Layout(NamedTuple):
    """``leads`` is empty for a pulse or acceleration."""

    type: str
    fs: float
    leads: tuple[str | None, ...]
    contact: bool


class Piece(NamedTuple):
    """A message or a part of one, with a row of ``samples`` for each lead or axis.

    Attributes:
        number: Counts the stream's messages of this type, in the order of their arrival.
    """

    t: float
    number: int
    layout: Layout
    samples: Floats

    @classmethod
    def of(cls, message: Sampled, number: int) -> Self:
        samples = np.array([message.unpacked(each) for each in message.all_series], np.float64)
        leads: tuple[str | None, ...] = ()
        if isinstance(message, EcgMessage):
            leads = (message.lead, *(message.other_leads or ()))
            samples = np.rint(samples * (1000 * MILLIVOLTS_PER_UNIT[message.unit]))
        elif isinstance(message, AccMessage):
            samples = np.round(samples * G_PER_UNIT[message.unit], _DECIMALS["acc"])
        layout = Layout(message.type, message.fs, leads, getattr(message, "contact", True))
        return cls(message.t, number, layout, samples)

    @property
    def end_t(self) -> float:
        return float(self.t + self.samples.shape[1] / self.layout.fs)

    def within(self, since: float, until: float) -> "list[Piece]":
        """Return the part from ``since`` to before ``until``, if there is one."""
        fs, count = self.layout.fs, self.samples.shape[1]
        first = math.ceil(min(max((since - _SAME_STAMP_S - self.t) * fs, 0), count))
        last = math.ceil(min(max((until - _SAME_STAMP_S - self.t) * fs, 0), count))
        if first >= last:
            return []
        return [Piece(self.t + first / fs, self.number, self.layout, self.samples[:, first:last])]

    def outside(self, since: float, until: float) -> "list[Piece]":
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


class _Group(msgspec.Struct, array_like=True):
    """The pieces of one layout. ``index`` has their starts after ``t``, lengths and numbers."""

    layout: Layout
    t: float
    index: Packed
    samples: Packed


_decoder = msgspec.msgpack.Decoder(list[_Group])


class SampleBlock:
    """Pieces in the order of their stamps. They overlap only where the stamps jitter."""

    def __init__(self, data: bytes | None = None) -> None:
        groups = [] if data is None else _decoder.decode(data)
        self.pieces = sorted(itertools.chain.from_iterable(map(_unpack, groups)), key=_start)
        self._longest_s = max((each.end_t - each.t for each in self.pieces), default=0.0)
        self._end_t = max((each.end_t for each in self.pieces), default=-math.inf)

    @property
    def span(self) -> tuple[float, float]:
        return self.pieces[0].t, self._end_t

    def to_bytes(self) -> bytes:
        by_layout: dict[Layout, list[Piece]] = {}
        for piece in self.pieces:
            by_layout.setdefault(piece.layout, []).append(piece)
        return msgspec.msgpack.encode([_pack(each) for each in by_layout.values()])

    def add(self, new: Piece) -> None:
        """Leave out what is a repeat. Other signal for the same time replaces what was there."""
        parts = [new]
        if new.t < self._end_t - _SAME_STAMP_S:
            first = bisect_left(self.pieces, new.t - self._longest_s, key=_start)
            last = bisect_left(self.pieces, new.end_t, key=_start)
            near = self.pieces[first:last]
            for old in (each for each in near if _is_taken_by(each, new)):
                parts = [x for part in parts for x in part.outside(old.t, old.end_t)]
            del self.pieces[first:last]
            for part in parts:
                around = part.t - _JITTER_S, part.end_t + _JITTER_S
                near = [
                    x
                    for old in near
                    for x in (old.outside(*around) if _is_replaced_by(old, part) else [old])
                ]
            parts += near
        for part in parts:
            insort(self.pieces, part, key=_start)
        self._longest_s = max(self._longest_s, new.end_t - new.t)
        self._end_t = max(self._end_t, new.end_t)


def joined(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Make one of pieces whose stamps follow on exactly."""
    run: list[Piece] = []
    count = 0
    for piece in pieces:
        if run:
            due_t = run[0].t + count / piece.layout.fs
            if piece.layout != run[0].layout or abs(piece.t - due_t) > _SAME_STAMP_S:
                yield run[0]._replace(samples=np.hstack([each.samples for each in run]))
                run, count = [], 0
        run.append(piece)
        count += piece.samples.shape[1]
    if run:
        yield run[0]._replace(samples=np.hstack([each.samples for each in run]))


def _are_neighbours(old: Piece, new: Piece) -> bool:
    return abs(new.number - old.number) <= _NEIGHBOURING_MESSAGES


def _overlap_s(old: Piece, new: Piece) -> float:
    return min(old.end_t, new.end_t) - max(old.t, new.t)


def _is_taken_by(old: Piece, new: Piece) -> bool:
    """Tell a repeat, or a second lead sent on its own, which the monitor leaves out too."""
    if (overlap_s := _overlap_s(old, new)) <= _SAME_STAMP_S:
        return False
    if _are_neighbours(old, new) and abs(old.t - new.t) <= _SAME_STAMP_S:
        return True
    if old.layout[:3] != new.layout[:3]:
        return _are_neighbours(old, new) and overlap_s > (new.end_t - new.t) / 2
    shift = round((new.t - old.t) * old.layout.fs)
    ours, theirs = old.samples[:, max(shift, 0) :], new.samples[:, max(-shift, 0) :]
    count = min(ours.shape[1], theirs.shape[1])
    ours, theirs = ours[:, :count], theirs[:, :count]
    if not count or (_are_neighbours(old, new) and count < _TELLING_SAMPLES):
        return False
    # A stored pulse has been rounded.
    tolerance = 0.0 if old.layout.type in _DECIMALS else 10.0 ** (2 - _PULSE_DIGITS)
    if not np.allclose(ours, theirs, rtol=0, atol=tolerance * _height(ours), equal_nan=True):
        return False
    # A flat line agrees with itself at any shift.
    return not _are_neighbours(old, new) or bool((np.abs(np.diff(ours)) > 0).any())


def _is_replaced_by(old: Piece, new: Piece) -> bool:
    overlap_s = _overlap_s(old, new)
    shorter_s = min(old.end_t - old.t, new.end_t - new.t)
    if _are_neighbours(old, new):
        return overlap_s > 2 * _JITTER_S
    return overlap_s > min(_JITTER_S, shorter_s / 3)


def _height(samples: Floats) -> float:
    return float(np.abs(samples[np.isfinite(samples)]).max(initial=0.0))


def _pack(pieces: list[Piece]) -> _Group:
    t, _, layout, _ = pieces[0]
    index = np.array([(each.t - t, each.samples.shape[1], each.number) for each in pieces]).T
    samples = np.hstack([each.samples for each in pieces])
    if (decimals := _DECIMALS.get(layout.type)) is None:
        whole_digits = math.ceil(math.log10(max(_height(samples), 1e-30)))
        decimals = max(_PULSE_DIGITS - whole_digits, 0)
    return _Group(layout, t, pack(index, _STAMP_DECIMALS), pack(samples, decimals))


def _unpack(group: _Group) -> Iterator[Piece]:
    samples, first = group.samples.unpack(), 0
    for after_s, count, number in group.index.unpack().T.tolist():
        last = first + int(count)
        yield Piece(group.t + after_s, int(number), group.layout, samples[:, first:last])
        first = last
