"""The process that makes one export."""

import contextlib
import heapq
import io
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from heartwire.detectors.errors import HeartwireError, InputError
from heartwire.stream.database import Database
from heartwire.stream.episodes import Episodes
from heartwire.stream.events import End
from heartwire.stream.history.archive import Archive
from heartwire.stream.history.orders import Export, Reply, answer, orders
from heartwire.stream.messages import Sampled
from heartwire.stream.report.export import write_export

_FRAME_BYTES = 256 << 10


class _ToNode(io.RawIOBase):
    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        answer(piece := bytes(memoryview(data)[:_FRAME_BYTES]))
        return len(piece)


def _export(order: Export) -> str:
    request, stream, data_dir = order.request, order.request.stream, Path(order.data_dir)
    with (
        contextlib.closing(Archive(data_dir)) as archive,
        contextlib.closing(Database(data_dir, read_only=True)) as database,
        io.BufferedWriter(_ToNode(), _FRAME_BYTES) as out,
    ):
        stored = archive.extent(stream)
        since = stored.since if request.since is None else max(request.since, stored.since)
        until = stored.until if request.until is None else min(request.until, stored.until)
        if since >= until:
            span = f"{stored.since:.0f} to {stored.until:.0f}"
            raise InputError(f"nothing is stored of that span, only from {span}")
        request.check_length(until - since)

        def samples(kind: str) -> Iterator[Sampled]:
            pieces = archive.pieces(stream, kind, since, until)
            return (piece.to_message(stream, packed=True) for piece in pieces)

        kept = (x for x in archive.events(stream, since, until) if not isinstance(x, End))
        alerts = Episodes(database).alerts_during(stream, since, until)
        events = heapq.merge(kept, alerts, key=lambda event: event.t)
        return write_export(out, stream, (since, until), samples, events, order.catalogue)


def main() -> None:
    for order in orders(Export):
        try:
            answer(Reply(msgspec.json.encode({"name": _export(order)})))
        except HeartwireError as error:
            answer(Reply(refusal=str(error)))
        except (OSError, sqlite3.Error) as error:
            answer(Reply(refusal=f"the export failed: {error}"))


if __name__ == "__main__":
    main()
