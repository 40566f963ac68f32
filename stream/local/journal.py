"""What Kafka would keep for a worker: its input, its checkpoints and its progress."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import msgspec

from heartwire.stream.backend import Input, Output, Progress, Sender
from heartwire.stream.database import Database

PARTITION = 0
_READ_CHECKPOINT = "SELECT stream, checkpoint FROM checkpoints WHERE stream = ?"

_sender_decoder = msgspec.msgpack.Decoder(Sender)


class Journal:
    """The backend of the local worker. Input is deleted as soon as checkpoints hold it.

    Attributes:
        end_offset: The offset that the next input will get.
    """

    def __init__(self, database: Database, on_output: Callable[[Output], None]) -> None:
        self._database = database
        self._on_output = on_output
        self.progress = Progress(database.fact("saved", 0), database.fact("delivered", 0))
        [(end_offset,)] = database.select("SELECT coalesce(max(position) + 1, 0) FROM journal")
        self.end_offset: int = max(end_offset, self.progress.delivered)

    def append(self, messages: Iterable[tuple[str, bytes, float, Sender]]) -> list[Input]:
        """Store each message's stream, bytes, arrival time and sender."""
        records = [Input(PARTITION, at, *each) for at, each in enumerate(messages, self.end_offset)]
        # A temporary database ends with the process, so nothing could ever be replayed from it.
        if records and not self._database.is_temporary:
            encode = msgspec.msgpack.encode
            rows = [(r.offset, r.key, r.data, r.received_t, encode(r.sender)) for r in records]
            with self._database.transaction() as db:
                db.executemany("INSERT INTO journal VALUES (?, ?, ?, ?, ?)", rows)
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

    async def deliver(self, output: Output) -> None:
        self._on_output(output)

    async def write_checkpoints(self, checkpoints: Sequence[tuple[int, str, bytes | None]]) -> None:
        with self._database.transaction() as db:
            for _, stream, data in checkpoints:
                if data is None:
                    db.execute("DELETE FROM checkpoints WHERE stream = ?", [stream])
                else:
                    db.execute("INSERT OR REPLACE INTO checkpoints VALUES (?, ?)", (stream, data))

    async def read_checkpoints(self, partition: int, streams: Collection[str]) -> dict[str, bytes]:
        return dict(
            row for each in streams for row in self._database.select(_READ_CHECKPOINT, [each])
        )

    async def commit(self, progress: dict[int, Progress]) -> None:
        if progress[PARTITION] == self.progress:
            return
        saved, delivered = self.progress = progress[PARTITION]
        # Syncing here bounds what a power cut can take to one commit interval.
        with self._database.transaction(sync=True) as db:
            db.execute("DELETE FROM journal WHERE position < ?", [saved])
            self._database.set_fact("saved", saved)
            self._database.set_fact("delivered", delivered)
