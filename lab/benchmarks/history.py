"""What history costs: disk, the wait for a query, and the streams that one process holds."""

import asyncio
import contextlib
import json
import logging
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
import numpy as np
from websockets.asyncio.client import connect

from heartwire.detectors.events import Alert
from heartwire.detectors.intake.delivery import Delivery
from heartwire.detectors.monitor import Monitor
from heartwire.lab.benchmarks.capacity import search
from heartwire.lab.benchmarks.load import make_message
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.benchmarks.rig import Setup
from heartwire.lab.benchmarks.schedule import stream_name
from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, Signals, load_signals
from heartwire.lab.benchmarks.trial import Span
from heartwire.lab.report import Row, Table
from heartwire.stream import database
from heartwire.stream.backend import Output
from heartwire.stream.history import archive
from heartwire.stream.history.keeper import Keeper
from heartwire.stream.history.orders import Arrivals, Commit, Open
from heartwire.stream.history.recorder import COMMIT_INTERVAL_S
from heartwire.stream.limits import Limits
from heartwire.stream.messages import apply, encode, ref_of
from heartwire.stream.service import run_service
from heartwire.stream.store import AlertStore
from heartwire.stream.web.past import QUERIES_PER_S

_START_T = 1_736_899_200.0
_SEAL_EVERY_S = 224  # The mean of a live stream's.
_REPEATS = 30

_log = logging.getLogger(__name__)


def measure(
    data_dir: Path | None, hours: float, stored: int, loads: Sequence[int], span: Span
) -> list[Table]:
    signals, duration_s = load_signals(data_dir), round(hours * 3600)
    with tempfile.TemporaryDirectory() as name:
        _log.info("Recording %g h", hours)
        alerts = _record(folder := Path(name), signals, duration_s)
        disk = _disk(folder, duration_s)
        _copy(folder, alerts, stored)
        queries = asyncio.run(_time_queries(folder, stored, duration_s))
    tables = [
        Table("disk", "One lead at 250 Hz, with its events", disk),
        Table("queries", f"From request to answer, among {stored} streams of {hours:g} h", queries),
    ]
    if loads:
        trials = [
            {"history": state, **row}
            for state in ("off", "on")
            for row in search(Setup(has_history=state == "on"), signals, sorted(loads), span)
        ]
        tables.append(Table("held", "Every trial of the search, in one process", trials))
    return [*tables, describe_machine(data_dir)]


def _record(folder: Path, signals: Signals, duration_s: int) -> list[Alert]:
    """Monitor the recordings, end to end, as one stream, and store it as a live one would be."""
    ecg_uv, stream, alerts = [np.concatenate(signals.ecg_uv)], stream_name(0), list[Alert]()
    monitor, chunks_per_commit = Monitor(stream), round(COMMIT_INTERVAL_S * CHUNKS_PER_S)
    with contextlib.closing(Keeper(Open(str(folder), 86_400, 1 << 40))) as keeper:
        for first in range(0, duration_s * CHUNKS_PER_S, chunks_per_commit):
            chunks = range(first, first + chunks_per_commit)
            messages = [make_message(ecg_uv, 0, chunk, _START_T) for chunk in chunks]
            inputs, output = [*map(encode, messages)], Output()
            for message, data in zip(messages, inputs, strict=True):
                output.events += apply(message, monitor, delivery := Delivery(ref_of(data)))
                output.placements += delivery.placements
            alerts += (event for event in output.events if isinstance(event, Alert))
            kept = (event for event in output.events if not isinstance(event, Alert))
            encoded = [*map(msgspec.json.encode, [*output.placements_by_stream(), *kept])]
            keeper.take(Arrivals(stream, inputs, encoded))
            if first % (_SEAL_EVERY_S * CHUNKS_PER_S) == 0:
                keeper.commit(Commit([], seal=stream))
        keeper.commit(Commit([], seal=stream))
    with contextlib.closing(database.Database(folder)) as opened:
        (store := AlertStore(opened)).add(store.number(alerts))
    return alerts


def _disk(folder: Path, duration_s: int) -> list[Row]:
    with contextlib.closing(archive.Archive(folder)) as opened:
        query = "SELECT kind, sum(length(data)) FROM blocks GROUP BY kind ORDER BY kind"
        sizes = dict(opened.db.execute(query))
    files = {"the history file": archive.FILE_NAME, "the alerts' file": database.FILE_NAME}
    sizes |= {part: (folder / name).stat().st_size for part, name in files.items()}
    sizes["both files"] = sum(sizes[part] for part in files)
    per_day = 86_400 / duration_s / 1e6
    return [{"part": part, "mb_a_day": round(size * per_day, 1)} for part, size in sizes.items()]


def _copy(folder: Path, alerts: list[Alert], streams: int) -> None:
    """Give other streams the same day, with their blocks in turn, as they would have come."""
    first, names = stream_name(0), [stream_name(number) for number in range(1, streams)]
    with contextlib.closing(archive.Archive(folder)) as opened:
        with opened.db as db:
            query = "INSERT INTO streams (stream, wearing) VALUES (?, 0)"
            keys = [db.execute(query, [name]).lastrowid for name in names]
        for row in opened.db.execute("SELECT * FROM blocks ORDER BY number").fetchall():
            with opened.db as db:
                copies = [(key, *row[1:]) for key in keys]
                db.executemany("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)", copies)
    with contextlib.closing(database.Database(folder)) as owned:
        store = AlertStore(owned)
        for name in names:
            renamed = msgspec.json.encode(alerts).replace(first.encode(), name.encode())
            store.add(store.number(msgspec.json.decode(renamed, type=list[Alert])))


async def _time_queries(folder: Path, streams: int, duration_s: int) -> list[Row]:
    rng, rows = np.random.default_rng(0), list[Row]()

    def somebody() -> dict[str, object]:
        return {"stream": stream_name(int(rng.integers(streams)))}

    def some_time() -> dict[str, object]:
        since = _START_T + rng.uniform(0, max(duration_s - 30, 0))
        return {"since": since, "until": since + 30}

    requests: dict[str, Callable[[], object]] = {
        "timeline": lambda: {"type": "timeline"} | somebody(),
        "signals": lambda: {"type": "signals"} | somebody() | some_time(),
        "streams": lambda: {"type": "streams"},
        "episodes": lambda: {"type": "episodes", "priority": "high"},
    }
    async with (
        run_service(port=0, data_dir=folder, limits=Limits(history_gb=1000)) as service,
        connect(f"ws{service.url[4:]}/v1/request", max_size=None, proxy=None) as connection,
    ):
        for name, request in requests.items():
            times_ms = []
            for _ in range(_REPEATS):
                await asyncio.sleep(1 / QUERIES_PER_S)
                started_s = time.perf_counter()
                await connection.send(json.dumps(request()))
                assert json.loads(await connection.recv())["type"] == "answer"
                times_ms.append(1000 * (time.perf_counter() - started_s))
            median_ms, longest_ms = round(np.median(times_ms)), round(max(times_ms))
            rows.append({"query": name, "median_ms": median_ms, "longest_ms": longest_ms})
    return rows
