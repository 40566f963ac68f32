"""The process that writes the history and answers queries, one order at a time."""

import contextlib
import sqlite3
import time
from pathlib import Path

import msgspec

from heartwire.detectors.errors import HeartwireError, InputError
from heartwire.stream.history import upgrade, views
from heartwire.stream.history.archive import Archive
from heartwire.stream.history.orders import Arrivals, Commit, Open, Query, Reply, answer, orders
from heartwire.stream.history.requests import StreamsRequest
from heartwire.stream.history.writer import Writer

_UPKEEP_S = 0.1  # Then a query may have its turn.
_LISTING_S = 2.0
_COPIES = 4  # Staged and then sealed, each in the write-ahead log and in the file.
_DISK_ERRORS = (OSError, sqlite3.Error)


class Keeper:
    def __init__(self, order: Open) -> None:
        self._data_dir = Path(order.data_dir)
        self._archive = Archive(self._data_dir)
        self._writer = Writer(self._archive, self._data_dir, order.keep_s, order.most_bytes)
        self._arrivals: list[Arrivals] = []
        self._unmoved = set(upgrade.waiting(self._archive.db))

    def close(self) -> None:
        self._archive.close()

    def positions(self) -> bytes:
        return bytes(self._writer.fact("positions", b"{}"))

    def take(self, arrivals: Arrivals) -> None:
        self._arrivals.append(arrivals)

    def commit(self, order: Commit) -> Reply:
        arrivals, self._arrivals, reply = self._arrivals, [], Reply()
        writer = self._writer
        try:
            self._erase(order.erasures)
            reply.is_done = True
            reply.is_behind = self._move_for(_UPKEEP_S)
            # Dropping takes room too, so a disk that history has filled would stay full.
            needed_bytes = _COPIES * sum(map(Arrivals.size_bytes, arrivals))
            if shortfall_bytes := writer.disk_shortfall_bytes(needed_bytes):
                reply.problem = "the disk is nearly full, so the oldest history is being dropped"
                self._drop_oldest(shortfall_bytes + needed_bytes // _COPIES)
                if writer.disk_shortfall_bytes(needed_bytes):
                    reply.problem = "the disk is full, so no history is being kept"
                    return reply
            with self._archive.db:
                for each in arrivals:
                    writer.stage(each, time.time())
                if order.positions:
                    writer.set_fact("positions", msgspec.json.encode(order.positions))
            until_s = time.monotonic() + _UPKEEP_S
            for stream in [order.seal] if order.seal else writer.due(time.time()):
                if time.monotonic() > until_s:
                    reply.is_behind = True
                    break
                reply.problem = self._seal(stream) or reply.problem
            if not self._unmoved:  # Until then, the oldest cannot be found.
                self._drop_oldest(0)
            reply.is_behind |= not order.seal and writer.wipe()
        except _DISK_ERRORS as error:
            reply.problem = f"history cannot be written: {error}"
        return reply

    def query(self, order: Query) -> Reply:
        try:
            self._move_for(_LISTING_S if isinstance(order.request, StreamsRequest) else 0.0)
            return Reply(msgspec.json.encode(views.view(self._archive, self._data_dir, order)))
        except InputError as error:
            return Reply(refusal=str(error))
        except (*_DISK_ERRORS, HeartwireError) as error:
            return Reply(refusal=f"history cannot be read: {error}")
        except Exception as error:  # Its own text could hold samples.
            return Reply(refusal=f"this part of the history is damaged ({type(error).__name__})")

    def _erase(self, erasures: list[tuple[str, int | None]]) -> None:
        done = self._writer.fact("erased_cursor", 0)
        if not (new := [each for each in erasures if each[1] is None or each[1] > done]):
            return
        for stream, _ in new:
            self._move(stream)
        with self._archive.db:
            for stream, cursor in new:
                self._writer.erase(stream)
                self._writer.set_fact("erased_cursor", done := max(done, cursor or 0))
        self._writer.scrub()

    def _move_for(self, duration_s: float) -> bool:
        """Go on with the upgrade of an older file. Return whether any of it is left."""
        until_s = time.monotonic() + duration_s
        while self._unmoved and time.monotonic() < until_s:
            self._move(next(iter(self._unmoved)))
        return bool(self._unmoved)

    def _move(self, stream: str) -> None:
        if stream in self._unmoved:
            upgrade.move(self._archive.db, self._writer, stream)
            self._unmoved.remove(stream)

    def _seal(self, stream: str) -> str | None:
        self._move(stream)
        try:
            with self._archive.db:
                self._writer.seal(stream)
        except _DISK_ERRORS:
            raise
        except Exception as error:  # One stream's damaged block must not stop the others.
            with self._archive.db:
                self._writer.unstage(stream)
            return f"some minutes of a stream could not be stored ({type(error).__name__})"
        return None

    def _drop_oldest(self, shortfall_bytes: int) -> None:
        with self._archive.db:
            must_shrink = self._writer.drop_oldest(shortfall_bytes)
        if must_shrink:
            self._writer.scrub()


def main() -> None:
    incoming = orders(Open | Arrivals | Commit | Query)
    if (first := next(incoming, None)) is None:
        return
    try:
        keeper = Keeper(first)
        answer(Reply(keeper.positions()))
    except _DISK_ERRORS as error:
        answer(Reply(problem=f"the history in {first.data_dir} cannot be used: {error}"))
        return
    with contextlib.closing(keeper):
        for order in incoming:
            if isinstance(order, Arrivals):
                keeper.take(order)
            else:
                answer(keeper.commit(order) if isinstance(order, Commit) else keeper.query(order))


if __name__ == "__main__":
    main()
