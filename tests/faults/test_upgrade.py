"""From each earlier release, taken out of this repository's history, in the order of the manual."""

import asyncio
import contextlib
import io
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from websockets.asyncio.client import connect

from heartwire.stream.bus import OVERDUE_S
from heartwire.stream.client import subscribe
from tests.faults.processes import Server
from tests.faults.wearers import PATIENT_S, Wearers
from tests.stream.support import LONG, eventually, metric, route, take

# Each release's commit, and what compiles its kernels.
RELEASES = {
    "8978766": "from detectors.monitor import warm_up; warm_up()",
    "b5f5ea5": "from heartwire.detectors.warm_up import warm_up; warm_up()",
}
RELEASED_TYPES = {"alert", "beat", "features", "finding", "label", "quality", "rhythm"}
SUBSCRIBER = """
import asyncio, sys, heartwire

async def main():
    async for alert in heartwire.subscribe(sys.argv[1], types=["alert"], after=0, reconnect_s=300):
        print(alert.id, flush=True)

asyncio.run(main())
"""

__test__ = LONG


@pytest.fixture(scope="module", params=RELEASES)
def released(request):
    """It stays in pytest's cache, and so do its compiled kernels."""
    commit = request.param
    folder = request.config.cache.mkdir(f"release-{commit}")
    if not (folder / "pyproject.toml").exists():
        command = ["git", "archive", commit]
        archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        if archive.returncode:
            pytest.skip(f"needs a clone that has the commit {commit}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-c", RELEASES[commit]], cwd=folder, check=True)
    return folder


@pytest.fixture
def serve(broker, kafka_settings):
    servers = []

    async def serve(role, *arguments, code=None):
        options = [f"--kafka={broker.hosts}", f"--role={role}", *arguments]
        servers.append(Server(*options, code=code, HEARTWIRE_KAFKA_PREFIX=kafka_settings.prefix))
        await (server := servers[-1]).ready()
        return server

    yield serve
    for server in servers:
        server.kill()


@contextlib.asynccontextmanager
async def released_subscriber(released, url):
    """Give the lines that it prints: one id for each alert."""
    command = sys.executable, "-c", SUBSCRIBER, url
    process = await asyncio.create_subprocess_exec(*command, cwd=released, stdout=subprocess.PIPE)
    try:
        yield process.stdout
    finally:
        process.kill()
        await process.wait()


async def sent_to_a_plain_subscriber(node, duration_s):
    events = []
    async with connect(route(node, "/v1/subscribe"), proxy=None) as socket:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                async for frame in socket:
                    events += json.loads(frame if frame.startswith("[") else f"[{frame}]")
    return events


async def all_have_saved(workers):
    async def saved():
        return all([await metric(each, "heartwire_checkpoints_total") > 12 for each in workers])

    await eventually(saved)


async def test_no_alert_is_lost_or_doubled(released, serve, tmp_path, report):
    async def upgrade_workers():
        assert await asyncio.gather(*(each.terminate() for each in old)) == [0, 0]
        new.extend([await serve("worker") for _ in old])
        await all_have_saved(new)

    async def upgrade_web():
        assert await web.terminate() == 0
        web.code = None
        web.start()
        await web.ready()
        # For longer than a heartbeat may take.
        events = await sent_to_a_plain_subscriber(web, OVERDUE_S + 2)
        assert {each["stream"] for each in events} == set(wearers.names)
        assert {each["type"] for each in events} <= RELEASED_TYPES
        assert await web.readiness() == "ready"

    old, new = [await serve("worker", code=released) for _ in range(2)], []
    web = await serve("web", f"--data-dir={tmp_path}", code=released)
    left_behind = await serve("web", code=released)
    async with released_subscriber(released, web.url) as lines:
        async with Wearers().watched(web.url) as wearers:
            await all_have_saved(old)
            await upgrade_workers()
            await upgrade_web()
            silence_s = wearers.silence_s()
        async with asyncio.timeout(PATIENT_S):
            ids = [(await lines.readline()).decode().strip() for _ in range(wearers.alert_count)]

    histories = []
    for node in web, left_behind, await serve("web"):
        async with subscribe(node.url, after=0, reconnect_s=PATIENT_S) as events:
            count = wearers.alert_count
            histories.append([(*await take(events, 1), events.cursor) for _ in range(count)])
    assert histories[0] == histories[1] == histories[2]
    assert ids == [alert.id for alert, _ in histories[0]]
    for worker in new:
        assert await metric(worker, "heartwire_lost_states_total") == 0
    report({"alerts": wearers.alert_count, "silence_s": silence_s})
