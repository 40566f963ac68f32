"""Moves a history of version 1 into today's tables, a stream at a time, while new signal is stored.

That version had one wearing, and kept each message at its own stamp. Where stamps jitter, a run of
them is now laid on the straight line that fits it, which is about where the monitor had put it.
"""

import contextlib
import itertools
import math
import sqlite3

import cramjam
import msgspec
import numpy as np

from heartwire.stream.history.blocks import EVENTS, SIGNALS
from heartwire.stream.history.matching import read_sampled
from heartwire.stream.history.orders import Arrivals
from heartwire.stream.history.packing import Floats
from heartwire.stream.history.sample_blocks import Group, Piece, pack_index, read_groups
from heartwire.stream.history.wearing import Wearing
from heartwire.stream.history.writer import Writer, read_output

_EXACT_S = 0.002
_LARGEST_JITTER_STEP_S = 0.5
_JITTER_MEDIANS = 6
_STRAIGHT_S = 1e-5
_DAMAGE = (msgspec.DecodeError, ValueError, cramjam.DecompressionError)


def waiting(db: sqlite3.Connection) -> list[str]:
    """Return the streams that have not been moved yet."""
    if not db.execute("SELECT * FROM sqlite_master WHERE name = 'streams_1'").fetchall():
        return []
    return [stream for (stream,) in db.execute("SELECT stream FROM streams_1")]


def move(db: sqlite3.Connection, writer: Writer, stream: str) -> None:
    """Call it outside a transaction, and before anything else seals, reads or erases the stream."""
    wearing, query = (
        Wearing(db, stream, 0),
        "SELECT latest_t, ended FROM streams_1 WHERE stream = ?",
    )
    with db:
        [(latest_t, ended)] = db.execute(query, [stream])
        db.execute("INSERT OR IGNORE INTO streams (stream) VALUES (?)", [stream])
        db.execute(
            "UPDATE streams SET wearing = 0, latest_t = ?, is_live = ?, ended = ?"
            " WHERE stream = ? AND wearing IS NULL",
            (latest_t, not ended, ended, stream),
        )
        query = "SELECT rowid FROM blocks_1 WHERE stream = ? ORDER BY kind, number"
        for row in db.execute(query, [stream]).fetchall():
            _move_block(wearing, row)
        with contextlib.suppress(*_DAMAGE):
            _move_staged(wearing, writer)
        for name in ("staged", "streams"):
            db.execute(f"DELETE FROM {name}_1 WHERE stream = ?", [stream])
        if not db.execute("SELECT * FROM streams_1 LIMIT 1").fetchall():
            for name in ("blocks", "staged", "streams"):
                db.execute(f"DROP TABLE {name}_1")


def _move_block(wearing: Wearing, row: tuple[int]) -> None:
    query = "SELECT kind, number, since, until, stored_t, data FROM blocks_1 WHERE rowid = ?"
    [(kind, number, since, until, stored_t, data)] = wearing.db.execute(query, row)
    if kind != EVENTS:
        with contextlib.suppress(*_DAMAGE):  # A damaged block stays as it is.
            groups = read_groups(data)
            since, until = _place_groups(groups, wearing.end_before(kind, number))
            data = msgspec.msgpack.encode(groups)
    wearing.write_bytes(kind, number, (since, until), data, stored_t)
    wearing.db.execute("DELETE FROM blocks_1 WHERE rowid = ?", row)


def _place_groups(groups: list[Group], earlier_end_t: float) -> tuple[float, float]:
    """Give each index its pieces' places, and return their span. The samples stay packed."""
    indexes = [group.index.unpack() for group in groups]
    stamps = np.hstack([group.t + x[0] for group, x in zip(groups, indexes, strict=True)])
    lengths_s = np.hstack([x[1] / each.layout.fs for each, x in zip(groups, indexes, strict=True)])
    places = _places(stamps, lengths_s, earlier_end_t)
    shares = np.split(places, np.cumsum([x.shape[1] for x in indexes[:-1]], dtype=int), axis=1)
    for group, index, (t, end_t) in zip(groups, indexes, shares, strict=True):
        group.t, group.index = pack_index(t, end_t, index[1])
    return float(places.min()), float(places.max())


def _move_staged(wearing: Wearing, writer: Writer) -> None:
    stream, query = wearing.stream, "SELECT stored_t, data FROM staged_1 WHERE stream = ?"
    if not (rows := wearing.db.execute(f"{query} ORDER BY rowid", [stream]).fetchall()):
        return
    staged = [msgspec.msgpack.decode(data, type=Arrivals) for _, data in rows]
    inputs = dict.fromkeys(x for each in staged for x in each.inputs)
    pieces, stored_t = [Piece.of(x) for _, x in read_sampled(stream, inputs)], rows[-1][0]
    for kind in SIGNALS:
        if own := [each for each in pieces if each.layout.type == kind]:
            stamps, lengths_s = np.array([(each.t, each.end_t - each.t) for each in own]).T
            places = _places(stamps, lengths_s, wearing.end_before(kind, math.inf)).T.tolist()
            moved = (
                x._replace(t=t, end_t=end_t) for (t, end_t), x in zip(places, own, strict=True)
            )
            writer.write_samples(stream, ((0, each) for each in moved), stored_t)
    writer.write_events(
        stream, read_output(stream, (x for y in staged for x in y.events)), stored_t
    )


def _places(stamps: Floats, lengths_s: Floats, earlier_end_t: float) -> Floats:
    """Return a row of starts and a row of ends."""
    order = stamps.argsort(kind="stable")
    t, lengths_s = stamps[order], lengths_s[order]
    steps_s = abs(t - np.append(earlier_end_t, (t + lengths_s)[:-1]))
    usual_s = np.median(steps_s[1:]) if len(t) > 2 else 0.0
    goes_on = steps_s <= np.clip(_JITTER_MEDIANS * usual_s, _EXACT_S, _LARGEST_JITTER_STEP_S)
    goes_on[0] |= 0 < earlier_end_t - t[0] <= _LARGEST_JITTER_STEP_S
    places = np.empty((2, len(t)))
    for first, end in itertools.pairwise([0, *(1 + np.flatnonzero(~goes_on[1:])), len(t)]):
        counted_s = np.append(0.0, lengths_s[first:end].cumsum())
        errors_s = t[first:end] - t[first] - counted_s[:-1]
        bounds_t = t[first] + counted_s
        if abs(errors_s).max() > _STRAIGHT_S:
            bounds_t += np.polyval(np.polyfit(counted_s[:-1], errors_s, 1), counted_s)
        if not first and goes_on[0] and bounds_t[-1] > earlier_end_t:
            bounds_t += (earlier_end_t - bounds_t[0]) * (1 - counted_s / counted_s[-1])
        places[:, order[first:end]] = bounds_t[:-1], bounds_t[1:]
    return places
