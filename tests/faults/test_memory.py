"""The resident memory of a real server. The quick suite plays a part of each run."""

import contextlib
import itertools

import pytest

from heartwire.replay.feed import make_feed
from heartwire.replay.sources import open_source
from heartwire.stream.client import Publisher
from heartwire.stream.database import Database
from heartwire.stream.messages import EndMessage, ecg_message
from tests.faults.processes import Server
from tests.stream.support import LONG, T0, metric, metric_reaches, send_all

HOURS = 7 * 24 if LONG else 5
STREAMS = 10_000 if LONG else 1_000
STREAMS_PER_WAVE = 125
# Keeping every beat of the shorter run, or a third of its streams, would take more than this.
ALLOWED_GROWTH_MB = 8


@pytest.fixture
async def serve(tmp_path):
    servers = []

    async def serve(**limits):
        environment = {f"HEARTWIRE_LIMITS_{key.upper()}": str(each) for key, each in limits.items()}
        servers.append(Server(f"--data-dir={tmp_path}", **environment))
        await servers[0].ready()
        return servers[0]

    yield serve
    for server in servers:
        server.kill()


async def resident_mb(server):
    return round(await metric(server, "process_resident_memory_bytes") / 1e6, 1)


async def test_one_stream_at_full_speed(serve, data_dir, tmp_path, report):
    server, sizes_mb = await serve(), []
    feed = make_feed(open_source(data_dir / "mitdb/208"), "a", start_t=T0, message_s=10, loop=True)
    async with Publisher(server.url) as publisher:
        for _ in range(HOURS):
            await send_all(publisher, (cue.message for cue in itertools.islice(feed.cues, 360)))
            await publisher.flush()
            sizes_mb.append(await resident_mb(server))
    assert await metric(server, "heartwire_lost_states_total") == 0
    report({"hours": HOURS, "MB after 2": sizes_mb[1], "most": max(sizes_mb), "last": sizes_mb[-1]})
    assert sizes_mb[-1] - sizes_mb[1] < ALLOWED_GROWTH_MB

    assert await server.terminate() == 0
    with contextlib.closing(Database(tmp_path)) as database:
        [(checkpoint_bytes,)] = database.select("SELECT length(checkpoint) FROM checkpoints")
        assert database.select("SELECT * FROM journal") == []
    report({"checkpoint bytes": checkpoint_bytes})
    assert checkpoint_bytes < 128_000


async def test_short_lived_streams_of_which_half_just_vanish(serve, data_dir, report):
    server, sizes_mb = await serve(no_data_s=0.2, idle_s=0.2, checkpoint_s=0.2), []
    samples = open_source(data_dir / "mitdb/208").read_all()[:3600]
    async with Publisher(server.url) as publisher:
        for first in range(0, STREAMS, STREAMS_PER_WAVE):
            names = [f"visitor-{number}" for number in range(first, first + STREAMS_PER_WAVE)]
            await send_all(publisher, (ecg_message(each, samples, t=T0, fs=360) for each in names))
            await send_all(publisher, (EndMessage(stream=each) for each in names[::2]))
            await publisher.flush()
            await metric_reaches(server, "heartwire_streams", 0)
            sizes_mb.append(await resident_mb(server))
    report(
        {
            "streams": STREAMS,
            "MB after 250": sizes_mb[1],
            "most": max(sizes_mb),
            "last": sizes_mb[-1],
        }
    )
    # The allocator may keep the memory of one wave, whose peak depends on the machine's pace.
    assert sizes_mb[-1] - max(sizes_mb[:2]) < ALLOWED_GROWTH_MB + 0.2 * STREAMS_PER_WAVE
