"""What a web node costs with one dashboard open, beside that of another checkout.

Both nodes follow the same topics at the same time, so whatever disturbs one disturbs the other.
"""

import asyncio
import contextlib
import time
from collections import Counter
from pathlib import Path
from urllib.parse import urlencode

import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus

from heartwire.lab.benchmarks.latency import TRANSPORT_PACKAGES
from heartwire.lab.benchmarks.load import run_load
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.benchmarks.rig import Rig, Setup, find_broker, run_rig
from heartwire.lab.benchmarks.schedule import stream_name
from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, Signals, load_signals
from heartwire.lab.benchmarks.trial import Span, cpu_s, ramp_s_of
from heartwire.lab.report import Row, Table
from heartwire.stream.errors import ServiceError
from heartwire.stream.tasks import cancel, run

# As in the dashboard's station.js and ward-view.js: for the whole ward, and for the tiles in sight.
STATION_TYPES = "quality,finding,end,alert,acknowledgement,limits,erasure"
TILE_TYPES = "ecg,ppg,beat,label,end"
RATE_TYPES = "features,rhythm"
_TILE_PAST_S, _RATE_PAST_S = 40, 6


class _Typed(msgspec.Struct, gc=False):
    type: str


_decoder = msgspec.json.Decoder(list[_Typed] | _Typed)


def measure(
    data_dir: Path | None,
    kafka: str | None,
    span: Span,
    *,
    streams: int,
    tiles: int,
    against: Path | None,
) -> list[Table]:
    """Load one worker through Kafka, and read each web node's CPU time. History is off."""
    signals = load_signals(data_dir)
    with find_broker(kafka) as broker:
        if broker is None:
            raise ServiceError("a web node by itself needs Kafka")
        with run_rig(Setup(broker, other_checkout=against)) as rig:
            rows = run(_observe(rig, signals, streams, min(tiles, streams), span))
    if rows is None:
        raise KeyboardInterrupt
    return [
        Table("web_node", "A web node with one dashboard open", rows),
        describe_machine(data_dir, *TRANSPORT_PACKAGES),
    ]


async def _observe(rig: Rig, signals: Signals, streams: int, tiles: int, span: Span) -> list[Row]:
    urls = {"web": rig.url} | ({"other web": rig.other_url} if rig.other_url else {})
    counts = {role: Counter[str]() for role in urls}
    in_sight = ",".join(stream_name(each) for each in range(tiles))
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(
            run_load(rig.target, signals.ecg_uv, streams, ramp_s_of(span), sum(span) + 60)
        )
        await asyncio.sleep(span.warm_up_s / 2)
        for role, url in urls.items():
            for connection in await _open_dashboard(url, in_sight):
                stack.callback(connection.transport.abort)
                task = asyncio.create_task(_count(connection, counts[role]))
                stack.push_async_callback(cancel, task)
        await asyncio.sleep(span.warm_up_s / 2)

        for each in counts.values():
            each.clear()
        started_s, before_s = time.monotonic(), cpu_s(rig.pids)
        await asyncio.sleep(span.timed_s)
        elapsed_s, after_s = time.monotonic() - started_s, cpu_s(rig.pids)
    used_s = {role: after_s[role] - before_s[role] for role in urls}
    other_s = used_s.get("other web")
    return [
        {
            "node": "this one" if role == "web" else "the other",
            "streams": streams,
            "tiles": tiles,
            "cpu_pct": round(100 * used_s[role] / elapsed_s, 1),
            "against_other": round(used_s[role] / other_s, 2) if other_s else None,
            "events_per_s": round(counts[role].total() / elapsed_s),
            "waveform_pct": round(100 * counts[role]["ecg"] / (tiles * CHUNKS_PER_S * elapsed_s)),
        }
        for role in urls
    ]


async def _open_dashboard(url: str, in_sight: str) -> list[ClientConnection]:
    async def subscribe(**query: object) -> ClientConnection:
        address = f"{url}/v1/subscribe?{urlencode(query)}"
        return await connect(address, compression=None, proxy=None, max_size=None)

    try:
        station = await subscribe(types=STATION_TYPES, recent=0, heartbeat=1, presence=1)
    except InvalidStatus:  # The dashboard of a release without `presence` follows every rate.
        types = f"{RATE_TYPES},quality,finding,end,alert,acknowledgement"
        return [
            await subscribe(types=types, recent=0, after=0),
            await subscribe(streams=in_sight, types="ecg,beat,label,end", recent=_TILE_PAST_S),
        ]
    return [
        station,
        await subscribe(streams=in_sight, types=TILE_TYPES, recent=_TILE_PAST_S),
        await subscribe(streams=in_sight, types=RATE_TYPES, recent=_RATE_PAST_S),
    ]


async def _count(connection: ClientConnection, counts: Counter[str]) -> None:
    while True:
        events = _decoder.decode(await connection.recv(decode=False))
        counts.update(each.type for each in (events if isinstance(events, list) else [events]))
