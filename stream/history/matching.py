"""Joins each message to the placements that say where the monitor has put its samples.

Either may come first, much later, or twice. A repeat, or a message that was rejected, gets none.
"""

import contextlib
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec

from heartwire.detectors.intake.delivery import Placement
from heartwire.stream.admission import check_message
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.history.blocks import KEY, with_id, without_id
from heartwire.stream.history.sample_blocks import Piece
from heartwire.stream.messages import Sampled, decode, ref_of

_ROW = f"FROM unmatched WHERE key = {KEY} AND stamp = ? AND ref = ?"


class _Match(msgspec.Struct, array_like=True):
    """What has come of one message.

    Attributes:
        sent_count: Its samples, over all its copies: two wearings can be sent the same bytes.
    """

    data: bytes = b""
    sent_count: int = 0
    placements: list[Placement] = []

    @property
    def is_complete(self) -> bool:
        counts = {(each.wearing, each.first): each.count for each in self.placements}
        return 0 < self.sent_count <= sum(counts.values())


_match_decoder = msgspec.msgpack.Decoder(_Match)


def placed(
    db: sqlite3.Connection,
    stream: str,
    inputs: Iterable[bytes],
    placements: Iterable[Placement],
    stored_t: float,
) -> Iterator[tuple[int, Piece]]:
    """Yield the samples whose place is now known, by wearing, and store what must wait."""
    matches: dict[tuple[float, int], _Match] = defaultdict(_Match)
    messages: dict[tuple[float, int], Sampled] = {}
    for data, sampled in read_sampled(stream, inputs):
        messages[name := (sampled.t, ref_of(data))] = sampled
        matches[name].data = data
        matches[name].sent_count += sampled.sample_count
    for placement in placements:
        matches[placement.stamp, placement.ref].placements.append(placement)
    for name, match in matches.items():
        if not match.is_complete:
            _meet_what_waits(db, (stream, *name), match, stored_t)
        if match.data and match.placements:
            message = messages.get(name) or decode(match.data)
            assert isinstance(message, Sampled)
            whole = Piece.of(message)
            for each in match.placements:
                samples = whole.samples[:, each.first : each.first + each.count]
                if samples.size and each.end_t > each.t:
                    yield each.wearing, Piece(each.t, each.end_t, whole.layout, samples)


def read_sampled(stream: str, inputs: Iterable[bytes]) -> Iterator[tuple[bytes, Sampled]]:
    for data in inputs:
        with contextlib.suppress(*UNREADABLE):  # Bad input is the worker's to report.
            check_message(message := decode(data))
            if isinstance(message, Sampled) and message.stream == stream and message.sample_count:
                yield data, message


def _meet_what_waits(
    db: sqlite3.Connection, row: tuple[str, float, int], match: _Match, stored_t: float
) -> None:
    stream = row[0]
    for (stored,) in db.execute(f"SELECT data {_ROW}", row).fetchall():
        waiting = _match_decoder.decode(with_id(stored, stream))
        match.data = match.data or waiting.data
        match.sent_count += waiting.sent_count
        match.placements += (each for each in waiting.placements if each not in match.placements)
        db.execute(f"DELETE {_ROW}", row)
    if not match.is_complete:
        data = without_id(msgspec.msgpack.encode(match), stream)
        db.execute(f"INSERT INTO unmatched VALUES ({KEY}, ?, ?, ?, ?)", (*row, stored_t, data))
