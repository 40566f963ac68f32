"""What Kafka would keep for a worker: its input, its checkpoints and its progress."""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import msgspec

from heartwire.stream import checkpoint
from heartwire.stream.backend import Input, Output, Progress, Sender
from heartwire.stream.database import Database
from heartwire.stream.local.disk import AMPLE_BYTES, Disk

logger = logging.getLogger(__name__)

PARTITION = 0
_READ_CHECKPOINT = "SELECT stream, checkpoint FROM checkpoints WHERE stream = ?"
# What is deleted is overwritten, by way of the write-ahead log, so deleting takes room too.
_DELETE_STEP_BYTES = 512 << 10
_RETRY_S = 1.0

_sender_decoder = msgspec.msgpack.Decoder(Sender)

_Row = tuple[int, int]  # Its position, and the bytes of its message.


class Journal:
    """The backend of the local worker. Input is deleted as soon as checkpoints hold it.

    A full disk stops nothing. Input then goes unrecorded, and checkpoints wait in memory, with the
    commit behind them. Only alerts must be stored, for which the disk has a reserve.

    Attributes:
        end_offset: The offset that the next input will get.
    """

    def __init__(self, database: Database, disk: Disk, on_output: Callable[[Output], None]) -> None:
        self._database = database
        self._disk = disk
        self._on_output = on_output
        self._rows: defaultdict[str, deque[_Row]] = defaultdict(deque)
        self._unwritten: dict[str, bytes | None] = {}
        self.progress = Progress(database.fact("saved", 0), database.fact("delivered", 0))
        [(end_offset,)] = database.select("SELECT coalesce(max(position) + 1, 0) FROM journal")
        self.end_offset: int = max(end_offset, self.progress.delivered, database.fact("end", 0))

    def has_room(self) -> bool:
        """Tell whether an upload can be stored."""
        return not self._disk.is_full and self._disk.has_room(self._bytes("freelist_count"))

    def append(self, messages: Iterable[tuple[str, bytes, float, Sender]]) -> list[Input]:
        """Store each message's stream, bytes, arrival time and sender."""
        records = [Input(PARTITION, at, *each) for at, each in enumerate(messages, self.end_offset)]
        # A temporary database ends with the process, so nothing could ever be replayed from it.
        if records and not self._database.is_temporary and not self._disk.is_full:
            encode = msgspec.msgpack.encode
            rows = [(r.offset, r.key, r.data, r.received_t, encode(r.sender)) for r in records]
            with self._disk.unless_full(), self._database.transaction() as db:
                db.executemany("INSERT INTO journal VALUES (?, ?, ?, ?, ?)", rows)
            for record in records:
                self._rows[record.key or ""].append((record.offset, len(record.data)))
        self.end_offset += len(records)
        return records

    def unsaved_input(self, batch_length: int) -> Iterator[list[Input]]:
        query = "SELECT * FROM journal WHERE position >= ? ORDER BY position LIMIT ?"
        offset = self.progress.saved
        while rows := self._database.select(query, (offset, batch_length)):
            yield [
                Input(PARTITION, position, stream, data, received_t, _sender_decoder.decode(sender))
                for position, stream, data, received_t, sender in rows
            ]
            offset = rows[-1][0] + 1

    def checkpoints(self) -> Iterator[tuple[str, bytes]]:
        for (stream,) in self._database.select("SELECT stream FROM checkpoints"):
            yield from self._database.select(_READ_CHECKPOINT, [stream])

    def is_choking(self) -> bool:
        """Tell whether the disk is nearly full, and the database mostly old input."""
        if self._disk.free_bytes() >= AMPLE_BYTES:
            return False
        [(input_bytes,)] = self._database.select("SELECT total(length(message)) FROM journal")
        return bool(input_bytes + self._bytes("freelist_count") > self._bytes("page_count") / 2)

    def compact(self) -> None:
        """Drop all input, which checkpoints must hold, and give its room back to the disk.

        It needs next to no room: the input is not overwritten, but cut off with the file's end.
        """
        database = self._database
        database.select("PRAGMA secure_delete = OFF")
        with self._disk.unless_full():
            self._write_unwritten()
            with database.transaction(sync=True) as db:
                db.execute("DELETE FROM journal")
                database.set_fact("end", self.end_offset)
            database.select("VACUUM")
            database.select("PRAGMA wal_checkpoint(TRUNCATE)")
        database.select("PRAGMA secure_delete = ON")

    async def deliver(self, output: Output) -> None:
        has_told = False
        while True:
            with self._disk.unless_full():
                return self._on_output(output)
            if not self._disk.draw_on_reserve():
                if not has_told:
                    logger.error("alerts cannot be stored, so all waits until the disk has room")
                has_told = True
                await asyncio.sleep(_RETRY_S)
            self._reuse_log()

    async def write_checkpoints(self, checkpoints: Sequence[tuple[int, str, bytes | None]]) -> None:
        self._unwritten.update((stream, data) for _, stream, data in checkpoints)
        if self._disk.is_full:
            return
        with self._disk.unless_full():
            self._write([stream for _, stream, _ in checkpoints])
            for _, stream, data in checkpoints:
                rows = self._rows.get(stream, ())
                # An upload cannot wait for the commit, which any unsaved stream holds back.
                if data is not None and sum(size for _, size in rows) > _DELETE_STEP_BYTES:
                    end = checkpoint.unpack(data, stream).end_offset
                    self._delete(self._forget_rows(stream, end))

    async def read_checkpoints(self, partition: int, streams: Collection[str]) -> dict[str, bytes]:
        stored = dict(
            row for each in streams for row in self._database.select(_READ_CHECKPOINT, [each])
        )
        found = {each: self._unwritten.get(each, stored.get(each)) for each in streams}
        return {stream: data for stream, data in found.items() if data is not None}

    async def read_input(self, partition: int, stream: str, offset: int) -> list[Input]:
        query = "SELECT message, received_t, sender FROM journal WHERE position = ?"
        return [
            Input(PARTITION, offset, stream, data, received_t, _sender_decoder.decode(sender))
            for data, received_t, sender in self._database.select(query, [offset])
        ]

    async def commit(self, progress: dict[int, Progress]) -> None:
        database, disk, (saved, delivered) = self._database, self._disk, progress[PARTITION]
        if progress[PARTITION] == self.progress and not disk.is_full:
            return
        for stream in list(self._rows):
            self._forget_rows(stream, saved)
        if disk.is_full:
            self._reuse_log()
        with disk.unless_full():
            self._write_unwritten()
            # Syncing here bounds what a power cut can take to one commit interval.
            with database.transaction(sync=True):
                database.set_fact("saved", saved)
                database.set_fact("delivered", delivered)
            self.progress = progress[PARTITION]
            query = "SELECT position, length(message) FROM journal WHERE position < ?"
            self._delete(database.select(query, [saved]))
            if disk.has_room(self._bytes("freelist_count")):
                disk.note_room()

    def _write_unwritten(self) -> None:
        for stream in list(self._unwritten):
            self._write([stream])

    def _write(self, streams: Sequence[str]) -> None:
        with self._database.transaction() as db:
            for stream in streams:
                if (data := self._unwritten[stream]) is None:
                    db.execute("DELETE FROM checkpoints WHERE stream = ?", [stream])
                else:
                    db.execute("INSERT OR REPLACE INTO checkpoints VALUES (?, ?)", (stream, data))
            # A checkpoint's input may be gone from the journal, and its offsets must not recur.
            self._database.set_fact("end", self.end_offset)
        for stream in streams:
            self._unwritten.pop(stream, None)

    def _forget_rows(self, stream: str, end: int) -> list[_Row]:
        rows, taken = self._rows[stream], []
        while rows and rows[0][0] < end:
            taken.append(rows.popleft())
        if not rows:
            del self._rows[stream]
        return taken

    def _delete(self, rows: list[_Row]) -> None:
        while rows:
            with self._database.transaction() as db:
                step, step_bytes = [], 0
                while rows and step_bytes < _DELETE_STEP_BYTES:
                    position, size_bytes = rows.pop()
                    step.append((position,))
                    step_bytes += size_bytes
                db.executemany("DELETE FROM journal WHERE position = ?", step)
            if self._disk.is_full:
                self._reuse_log()

    def _reuse_log(self) -> None:
        """Move the write-ahead log into the file, so that the next write can take its room."""
        with self._disk.unless_full():
            self._database.select("PRAGMA wal_checkpoint(PASSIVE)")

    def _bytes(self, pages: str) -> int:
        query = f"SELECT {pages} * page_size FROM pragma_{pages}, pragma_page_size"
        return int(self._database.select(query)[0][0])
