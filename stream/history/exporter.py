"""The process that makes one export."""

import contextlib
import io
import itertools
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
from heartwire.stream.history.seams import retell
from heartwire.stream.report.export import write_export
from heartwire.stream.report.wfdb_signals import Placed

_FRAME_BYTES = 256 << 10
_MOST_EPISODES = 1 << 20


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
        wearing = archive.wearing(stream, request.wearing, request.since, request.until)
        first_t, last_t = wearing.span
        since = first_t if request.since is None else max(request.since, first_t)
        until = last_t if request.until is None else min(request.until, last_t)
        if since >= until:
            span = f"{first_t:.0f} to {last_t:.0f}"
            raise InputError(f"nothing is stored of that span, only from {span}")
        request.check_length(until - since)

        def samples(kind: str) -> Iterator[Placed]:
            pieces = wearing.pieces(kind, since, until)
            return (Placed(x.to_message(stream, packed=True), x.end_t) for x in pieces)

        episodes, number = Episodes(database), wearing.number
        outlines = wearing.outlines(episodes, since, until, _MOST_EPISODES)
        alerts = retell(episodes.alerts_during(stream, since, until, wearing=number), outlines)
        kept = (x for x in wearing.events(since, until) if not isinstance(x, End))
        events = itertools.chain(kept, alerts)
        return write_export(out, stream, (since, until), samples, events, order.catalogue, number)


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
