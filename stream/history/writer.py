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

from heartwire.detectors.events import Quality
from heartwire.detectors.inputs import check_time
from heartwire.stream.backend import Placements
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.events import End
from heartwire.stream.history.archive import Archive
from heartwire.stream.history.blocks import BLOCK_S, EVENTS, KEY, block_of, with_id, without_id
from heartwire.stream.history.event_blocks import EventBlock, Kept, StoredEvents
from heartwire.stream.history.matching import placed
from heartwire.stream.history.orders import BACKGROUND, Arrivals
from heartwire.stream.history.sample_blocks import Piece, SampleBlock
from heartwire.stream.history.seams import Course
from heartwire.stream.history.wearing import Wearing
from heartwire.stream.sqlite_files import FIRST_PAGE, wipe_gaps

_MOST_STAGED_BYTES = 4 << 20  # Of one stream, so that sealing it never takes long.
_SPARE_DISK_BYTES = 256 << 20
_SPARE_DISK_SHARE = 0.1
_ROWS_PER_DROP = 8
_EXPIRING = ("blocks", "unmatched")
_FORGET_IF_EMPTY = "DELETE FROM streams WHERE key = ?1 AND due_t IS NULL" + "".join(
    f" AND NOT EXISTS (SELECT * FROM {table} WHERE key = ?1)" for table in _EXPIRING
)

_arrivals_decoder = msgspec.msgpack.Decoder(Arrivals)
_event_decoder = msgspec.json.Decoder(Kept | Placements)


class Writer:
    """Call each method within a transaction of ``archive.db``, but for `scrub` and `wipe`."""

    def __init__(self, archive: Archive, data_dir: Path, keep_s: float, most_bytes: float) -> None:
        self._db, self._file = archive.db, archive.file
        self._data_dir = data_dir
        self._keep_s = keep_s
        self._most_bytes = most_bytes

    def fact(self, name: str, default: Any) -> Any:
        rows = self._db.execute("SELECT value FROM facts WHERE name = ?", [name])
        return next((value for (value,) in rows), default)

    def set_fact(self, name: str, value: int | bytes) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, value))

    def stage(self, arrivals: Arrivals, now_t: float) -> None:
        db, stream = self._db, arrivals.stream
        data = without_id(msgspec.msgpack.encode(arrivals), stream)
        db.execute("INSERT OR IGNORE INTO streams (stream, due_t) VALUES (?, ?)", (stream, now_t))
        db.execute(f"INSERT INTO staged VALUES ({KEY}, ?, ?)", (stream, now_t, data))
        # At random, so that streams that began together are not sealed together.
        due_t = now_t + min(BLOCK_S, self._keep_s) * random.uniform(0.5, 1.0)
        db.execute(
            "UPDATE streams SET staged_bytes = staged_bytes + ?1,"
            " due_t = CASE WHEN staged_bytes + ?1 > ?2 THEN 0 ELSE coalesce(due_t, ?3) END"
            " WHERE stream = ?4",
            (len(data), _MOST_STAGED_BYTES, due_t, stream),
        )
        last = _last_event(stream, arrivals.events)
        if last and last.background:
            self._follow(_last_event(stream, [x for x in arrivals.events if BACKGROUND not in x]))
        self._follow(last)

    def due(self, now_t: float) -> list[str]:
        """Return the streams to seal: all, if what is staged would crowd out the blocks."""
        [(staged_bytes,)] = self._db.execute("SELECT total(staged_bytes) FROM streams")
        by_t = math.inf if staged_bytes > self._most_bytes / 4 else now_t
        query = "SELECT stream FROM streams WHERE due_t <= ? ORDER BY due_t"
        return [stream for (stream,) in self._db.execute(query, [by_t])]

    def seal(self, stream: str) -> None:
        query = f"SELECT stored_t, data FROM staged WHERE key = {KEY} ORDER BY rowid"
        if not (rows := self._db.execute(query, [stream]).fetchall()):
            return
        staged = [_arrivals_decoder.decode(with_id(data, stream)) for _, data in rows]
        inputs, stored_t = (x for each in staged for x in each.inputs), rows[-1][0]
        output = list(read_output(stream, (x for each in staged for x in each.events)))
        placements = (x for each in output if isinstance(each, Placements) for x in each.placements)
        self.write_samples(stream, placed(self._db, stream, inputs, placements, stored_t), stored_t)
        self.write_events(stream, output, stored_t)
        self.unstage(stream)

    def write_samples(
        self, stream: str, pieces: Iterable[tuple[int, Piece]], stored_t: float
    ) -> None:
        """Take each piece with the number of its wearing."""
        blocks: dict[tuple[int, str, int], SampleBlock] = {}
        with np.errstate(over="ignore", invalid="ignore"):
            for wearing, piece in pieces:
                kind = piece.layout.type
                for number, part in piece.by_block():
                    if (name := (wearing, kind, number)) not in blocks:
                        stored = Wearing(self._db, stream, wearing).block(kind, number)
                        blocks[name] = SampleBlock(stored)
                    blocks[name].add(part)
            for (wearing, kind, number), block in blocks.items():
                Wearing(self._db, stream, wearing).write(kind, number, block, stored_t)

    def write_events(
        self, stream: str, events: Iterable[Kept | Placements], stored_t: float
    ) -> None:
        by_block: dict[tuple[int, int], list[Kept]] = defaultdict(list)
        for event in events:
            if not isinstance(event, Placements):
                by_block[event.wearing or 0, block_of(event.t)].append(event)
        for (wearing_number, number), own in sorted(by_block.items()):
            wearing = Wearing(self._db, stream, wearing_number)
            block = EventBlock(wearing.block(EVENTS, number))
            block.add(own)
            # Each block says what the quality was, so that it outlives the one where that changed.
            if (earlier := wearing.neighbour(EVENTS, number, -1)) is not None:
                block.opening = _closing_quality(wearing, earlier)
            wearing.write(EVENTS, number, block, stored_t)
            _correct_openings(wearing, number)

    def unstage(self, stream: str) -> None:
        [(key,)] = self._db.execute(f"SELECT {KEY}", [stream])
        self._db.execute("DELETE FROM staged WHERE key = ?", [key])
        self._db.execute("UPDATE streams SET staged_bytes = 0, due_t = NULL WHERE key = ?", [key])
        self._db.execute(_FORGET_IF_EMPTY, [key])

    def erase(self, stream: str) -> None:
        db = self._db
        for table in ("staged", *_EXPIRING):
            db.execute(f"DELETE FROM {table} WHERE key = {KEY}", [stream])
        others = db.execute("SELECT * FROM streams WHERE stream != ?", [stream]).fetchall()
        db.execute("DELETE FROM streams")  # Only this clears the unused parts of its pages too.
        db.executemany("INSERT INTO streams VALUES (?, ?, ?, ?, ?, ?, ?, ?)", others)
        self.set_fact("wipe_from", FIRST_PAGE)

    def scrub(self) -> None:
        """Give free pages back to the disk, and empty the log, which still has what was deleted."""
        self._db.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(TRUNCATE);")

    def wipe(self) -> bool:
        """Go on zeroing stray copies of erased signal. Return whether more can be done at once."""
        if not (first := self.fact("wipe_from", 0)):
            return False
        following = wipe_gaps(self._db, self._file, first)
        with self._db:
            self.set_fact("wipe_from", following or 0)
        return following not in (first, None)

    def disk_shortfall_bytes(self, needed_bytes: int = 0) -> int:
        """Return how far the disk is from having room to spare for the alerts."""
        disk = shutil.disk_usage(self._data_dir)
        spare_bytes = min(_SPARE_DISK_BYTES, int(disk.total * _SPARE_DISK_SHARE))
        return max(spare_bytes + needed_bytes - disk.free, 0)

    def drop_oldest(self, shortfall_bytes: int) -> bool:
        """Drop what is too old or too much. Return whether the file has to shrink."""
        for table in _EXPIRING:
            self._drop(table, "WHERE stored_t < ?", time.time() - self._keep_s)
        file_bytes = self._bytes("page_count")
        allowed_bytes = min(self._most_bytes, file_bytes - shortfall_bytes)
        while self._bytes("page_count") - self._bytes("freelist_count") > allowed_bytes:
            table = min(_EXPIRING, key=self._oldest_t)
            order = "stored_t, number" if table == "blocks" else "stored_t"
            if not self._drop(table, f"ORDER BY {order} LIMIT ?", _ROWS_PER_DROP):
                break
        return file_bytes > allowed_bytes and self._bytes("freelist_count") > 0

    def _bytes(self, pages: str) -> int:
        [(size,)] = self._db.execute(f"SELECT * FROM pragma_{pages}")
        [(page_bytes,)] = self._db.execute("PRAGMA page_size")
        return int(size * page_bytes)

    def _oldest_t(self, table: str) -> float:
        [(stored_t,)] = self._db.execute(f"SELECT min(stored_t) FROM {table}")
        return math.inf if stored_t is None else float(stored_t)

    def _drop(self, table: str, which: str, parameter: float) -> bool:
        rows = self._db.execute(f"SELECT rowid, key FROM {table} {which}", [parameter]).fetchall()
        self._db.executemany(f"DELETE FROM {table} WHERE rowid = ?", [row[:1] for row in rows])
        self._db.executemany(_FORGET_IF_EMPTY, {row[1:] for row in rows})
        return bool(rows)

    def _follow(self, event: Kept | None) -> None:
        """Note which wearing is the present one. A backlog's is, if no other is live."""
        if event is None:
            return
        has_ended, is_background = isinstance(event, End), bool(event.background)
        self._db.execute(
            "UPDATE streams SET due_t = CASE WHEN :ended OR wearing != :wearing THEN 0 ELSE due_t"
            " END, wearing = :wearing, latest_t = :t, ended = :ended,"
            " is_live = NOT (:ended OR :background)"
            " WHERE stream = :stream AND NOT (:background AND is_live)",
            {"stream": event.stream, "wearing": event.wearing or 0, "t": event.t}
            | {"ended": has_ended, "background": is_background},
        )


def _closing_quality(wearing: Wearing, number: int) -> Quality | None:
    block = StoredEvents.read(wearing.block(EVENTS, number) or b"")
    return Course([block.opening, *block.notes]).quality_before(math.inf)


def _correct_openings(wearing: Wearing, number: int) -> None:
    """Late signal can change what the blocks after it begin with."""
    while (later := wearing.neighbour(EVENTS, number, 1)) is not None:
        data, quality = wearing.block(EVENTS, later) or b"", _closing_quality(wearing, number)
        if StoredEvents.read(data).opening == quality:
            return
        (block := EventBlock(data)).opening = quality
        wearing.write(EVENTS, number := later, block, None)


def _last_event(stream: str, encoded: list[bytes]) -> Kept | None:
    return next(
        (x for x in read_output(stream, reversed(encoded)) if not isinstance(x, Placements)), None
    )


def read_output(stream: str, encoded: Iterable[bytes]) -> Iterator[Kept | Placements]:
    for data in encoded:
        with contextlib.suppress(*UNREADABLE):  # An alert, or an event of a newer worker.
            check_time(getattr(record := _event_decoder.decode(data), "t", 0.0))
            if record.stream == stream:
                yield record
