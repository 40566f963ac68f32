"""Changes to the history file.

What arrives is first *staged* as it came, which is cheap enough to do every few seconds. Minutes
later, or when somebody asks for it, a stream's staged data is *sealed* into packed blocks.
"""

import contextlib
import math
import random
import shutil
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from heartwire.detectors.inputs import check_time
from heartwire.stream.admission import check_message
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.events import End
from heartwire.stream.history.archive import Archive
from heartwire.stream.history.blocks import BLOCK_S, EVENTS, block_of
from heartwire.stream.history.event_blocks import EventBlock, Kept, StoredEvents
from heartwire.stream.history.orders import Arrivals
from heartwire.stream.history.sample_blocks import Piece, SampleBlock
from heartwire.stream.messages import Sampled, decode

_MOST_STAGED_BYTES = 4 << 20  # Of one stream, so that sealing it never takes long.
_SPARE_DISK_BYTES = 256 << 20
_SPARE_DISK_SHARE = 0.1
_BLOCKS_PER_DROP = 8
_FORGET_IF_EMPTY = (
    "DELETE FROM streams WHERE stream = ?1 AND due_t IS NULL"
    " AND NOT EXISTS (SELECT * FROM blocks WHERE stream = ?1)"
)

_arrivals_decoder = msgspec.msgpack.Decoder(Arrivals)
_event_decoder = msgspec.json.Decoder(Kept)


class Writer:
    """Call each method within a transaction of ``archive.db``, but for `scrub`."""

    def __init__(self, archive: Archive, data_dir: Path, keep_s: float, most_bytes: float) -> None:
        self._archive = archive
        self._db = archive.db
        self._data_dir = data_dir
        self._keep_s = keep_s
        self._most_bytes = most_bytes

    def fact(self, name: str, default: Any) -> Any:
        rows = self._db.execute("SELECT value FROM facts WHERE name = ?", [name])
        return next((value for (value,) in rows), default)

    def set_fact(self, name: str, value: int | bytes) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))

    def stage(self, arrivals: Arrivals, now_t: float) -> None:
        db, stream, data = self._db, arrivals.stream, msgspec.msgpack.encode(arrivals)
        db.execute("INSERT INTO staged VALUES (?, ?, ?)", (stream, now_t, data))
        db.execute("INSERT OR IGNORE INTO streams (stream, due_t) VALUES (?, ?)", (stream, now_t))
        # At random, so that streams that began together are not sealed together.
        due_t = now_t + min(BLOCK_S, self._keep_s) * random.uniform(0.5, 1.0)
        last = next(_events(stream, reversed(arrivals.events)), None)
        has_ended = None if last is None else isinstance(last, End)
        db.execute(
            "UPDATE streams SET staged_bytes = staged_bytes + :size,"
            " due_t = iif(:ended OR staged_bytes + :size > :most, 0, coalesce(due_t, :due_t)),"
            " latest_t = coalesce(:t, latest_t), ended = coalesce(:ended, ended)"
            " WHERE stream = :stream",
            {"stream": stream, "size": len(data), "most": _MOST_STAGED_BYTES, "due_t": due_t}
            | {"t": last and last.t, "ended": has_ended},
        )

    def due(self, now_t: float) -> list[str]:
        """Return the streams to seal: all, if what is staged would crowd out the blocks."""
        [(staged_bytes,)] = self._db.execute("SELECT total(staged_bytes) FROM streams")
        by_t = math.inf if staged_bytes > self._most_bytes / 4 else now_t
        query = "SELECT stream FROM streams WHERE due_t <= ? ORDER BY due_t"
        return [stream for (stream,) in self._db.execute(query, [by_t])]

    def seal(self, stream: str) -> None:
        query = "SELECT stored_t, data FROM staged WHERE stream = ? ORDER BY rowid"
        if not (rows := self._db.execute(query, [stream]).fetchall()):
            return
        staged, stored_t = [_arrivals_decoder.decode(data) for _, data in rows], rows[-1][0]
        with np.errstate(over="ignore", invalid="ignore"):
            self._seal_samples(stream, [x for each in staged for x in each.inputs], stored_t)
        self._seal_events(stream, [x for each in staged for x in each.events], stored_t)
        self.unstage(stream)

    def unstage(self, stream: str) -> None:
        self._db.execute("DELETE FROM staged WHERE stream = ?", [stream])
        query = "UPDATE streams SET staged_bytes = 0, due_t = NULL WHERE stream = ?"
        self._db.execute(query, [stream])
        self._db.execute(_FORGET_IF_EMPTY, [stream])

    def erase(self, stream: str) -> None:
        for table in ("staged", "blocks", "streams"):
            self._db.execute(f"DELETE FROM {table} WHERE stream = ?", [stream])

    def scrub(self) -> None:
        """Give free pages back to the disk, and empty the log, which still has what was deleted."""
        self._db.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE);")

    def disk_shortfall_bytes(self) -> int:
        """Return how far the disk is from having room to spare for the alerts."""
        disk = shutil.disk_usage(self._data_dir)
        return max(min(_SPARE_DISK_BYTES, int(disk.total * _SPARE_DISK_SHARE)) - disk.free, 0)

    def drop_oldest(self, shortfall_bytes: int) -> bool:
        """Drop what is too old or too much. Return whether the file has to shrink."""
        self._drop("WHERE stored_t < ?", time.time() - self._keep_s)
        file_bytes = self._bytes("page_count")
        allowed_bytes = min(self._most_bytes, file_bytes - shortfall_bytes)
        while self._bytes("page_count") - self._bytes("freelist_count") > allowed_bytes:
            if not self._drop("ORDER BY stored_t, number LIMIT ?", _BLOCKS_PER_DROP):
                break
        return file_bytes > allowed_bytes and self._bytes("freelist_count") > 0

    def _bytes(self, pages: str) -> int:
        [(size,)] = self._db.execute(f"SELECT * FROM pragma_{pages}")
        [(page_bytes,)] = self._db.execute("PRAGMA page_size")
        return int(size * page_bytes)

    def _drop(self, which: str, parameter: float) -> bool:
        rows = self._db.execute(f"SELECT rowid, stream FROM blocks {which}", [parameter]).fetchall()
        self._db.executemany("DELETE FROM blocks WHERE rowid = ?", [row[:1] for row in rows])
        self._db.executemany(_FORGET_IF_EMPTY, {row[1:] for row in rows})
        return bool(rows)

    def _seal_samples(self, stream: str, inputs: list[bytes], stored_t: float) -> None:
        [(count,)] = self._db.execute(
            "SELECT message_count FROM streams WHERE stream = ?", [stream]
        )
        by_kind: dict[str, list[Sampled]] = defaultdict(list)
        for message in _sampled(stream, inputs):
            by_kind[message.type].append(message)
        for kind, messages in by_kind.items():
            blocks: dict[int, SampleBlock] = {}
            for place, message in enumerate(messages, count):
                for number, piece in Piece.of(message, place).by_block():
                    if number not in blocks:
                        blocks[number] = SampleBlock(self._archive.block(stream, kind, number))
                    blocks[number].add(piece)
            for number, block in blocks.items():
                self._write(stream, kind, number, block, stored_t)
        count += max(map(len, by_kind.values()), default=0)
        self._db.execute("UPDATE streams SET message_count = ? WHERE stream = ?", (count, stream))

    def _seal_events(self, stream: str, encoded: list[bytes], stored_t: float) -> None:
        by_block: dict[int, list[Kept]] = defaultdict(list)
        for event in _events(stream, encoded):
            by_block[block_of(event.t)].append(event)
        query = (
            f"SELECT data FROM blocks WHERE stream = ? AND kind = '{EVENTS}' AND number < ?"
            " ORDER BY number DESC LIMIT 1"
        )
        for number, events in sorted(by_block.items()):
            block = EventBlock(self._archive.block(stream, EVENTS, number))
            block.add(events)
            # Each block says what the quality was, so that it outlives the one where that changed.
            for (earlier,) in self._db.execute(query, (stream, number)).fetchall():
                block.opening = StoredEvents.read(earlier).quality_at(math.inf)
            self._write(stream, EVENTS, number, block, stored_t)

    def _write(
        self, stream: str, kind: str, number: int, block: SampleBlock | EventBlock, stored_t: float
    ) -> None:
        row = stream, kind, number, *block.span, stored_t, block.to_bytes()
        self._db.execute("INSERT OR REPLACE INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def _sampled(stream: str, inputs: Iterable[bytes]) -> Iterator[Sampled]:
    for data in inputs:
        with contextlib.suppress(*UNREADABLE):  # Bad input is the worker's to report.
            check_message(message := decode(data))
            if isinstance(message, Sampled) and message.stream == stream:
                yield message


def _events(stream: str, encoded: Iterable[bytes]) -> Iterator[Kept]:
    for data in encoded:
        with contextlib.suppress(*UNREADABLE):  # An alert, or an event of a newer worker.
            check_time((event := _event_decoder.decode(data)).t)
            if event.stream == stream:
                yield event
