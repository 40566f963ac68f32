"""One publisher uploads days of signal beside live wearers, to real processes."""

import asyncio
import contextlib
import itertools
import json
import statistics
import subprocess
import time

import numpy as np
import pytest
from websockets.asyncio.client import connect

from heartwire.replay.simulator import simulate
from heartwire.stream.backend import NOBODY
from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.database import FILE_NAME, Database
from heartwire.stream.local.disk import Disk
from heartwire.stream.local.journal import Journal
from heartwire.stream.messages import as_backlog, ecg_message, encode
from heartwire.stream.tasks import cancel
from tests.faults.processes import Server
from tests.stream.support import LONG, PATIENCE_S, metric, racing, route, take_until

FS, MESSAGE_S, HOUR_S = 200, 300, 3600

__test__ = LONG


def upload(stream, hours, *, is_flagged):
    samples, count = simulate(MESSAGE_S, fs=FS, seed=3).samples_mv, hours * HOUR_S // MESSAGE_S
    start_t, rng = time.time() - (hours + 1) * HOUR_S, np.random.default_rng(0)
    for number in range(count):
        noisy = (samples + rng.normal(0, 0.01, len(samples))).astype("float32")
        message = ecg_message(stream, noisy, t=start_t + number * MESSAGE_S, fs=FS)
        yield as_backlog(message) if is_flagged else message


async def send_upload(url, hours, *, is_flagged):
    async with Publisher(url) as publisher:
        for message in upload("patch", hours, is_flagged=is_flagged):
            await publisher.send(message)
        await publisher.end_backlog("patch")


class Probes:
    """Times new wearers' alerts, the uploading wearer's own live signal, and the heartbeat."""

    def __init__(self, url):
        self.url = url
        self.alert_s, self.own_s, self.heartbeat_s = [], [], []

    @contextlib.asynccontextmanager
    async def running(self):
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(x()) for x in (self._alerts, self._own, self._heartbeat)]
            await self.each_is_heard_again()
            yield self
            await self.each_is_heard_again()
            await cancel(*tasks)

    def figures(self):
        return {
            name: {"median": round(statistics.median(each), 3), "most": round(max(each), 3)}
            for name, each in vars(self).items()
            if name.endswith("_s")
        }

    async def each_is_heard_again(self):
        async with asyncio.timeout(PATIENCE_S):
            for each in self.alert_s, self.own_s, self.heartbeat_s:
                count = len(each)
                while len(each) == count:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)

    async def _alerts(self):
        async with subscribe(self.url, types=["alert"]) as alerts, Publisher(self.url) as publisher:
            for name in (f"bed-{time.time_ns()}" for _ in itertools.count()):
                sent_s = time.monotonic()
                await publisher.send(racing(name, time.time() - 30))
                await take_until(alerts, lambda alert, name=name: alert.stream == name)
                self.alert_s.append(time.monotonic() - sent_s)
                await publisher.end(name)
                await asyncio.sleep(0.2)

    async def _own(self):
        """Each message is sent twice, so that the worker says when it has got that far."""
        seconds = itertools.cycle(np.split(simulate(600, fs=FS, seed=4).samples_mv, 600))
        async with connect(route(self, "/v1/publish"), proxy=None) as socket:
            for t in itertools.count(round(time.time())):
                await asyncio.sleep(t + 1 - time.time())
                data, sent_s = (
                    encode(ecg_message("patch", next(seconds), t=t, fs=FS)),
                    time.monotonic(),
                )
                for _ in range(2):
                    await socket.send(data)
                assert json.loads(await socket.recv())["left_out"] == {"repeated": FS}
                self.own_s.append(time.monotonic() - sent_s)

    async def _heartbeat(self):
        path = "/v1/subscribe?heartbeat=1&streams=nobody"
        async with connect(route(self, path), proxy=None) as feed:
            async for frame in feed:
                self.heartbeat_s += [each["age_s"] for each in as_list(frame)]


def as_list(frame):
    return json.loads(frame if frame.startswith("[") else f"[{frame}]")


@pytest.fixture
def serve():
    servers = []

    async def serve(*arguments, **options):
        servers.append(server := Server(*arguments, HEARTWIRE_LIMITS_CHECKPOINT_S="60", **options))
        await server.ready()
        return server

    yield serve
    for server in servers:
        server.kill()


@pytest.mark.parametrize("is_flagged", [True, False], ids=["flagged", "unflagged"])
@pytest.mark.parametrize("bus", ["process", "kafka"])
async def test_two_days_hold_up_nobody(
    serve, request, kafka_settings, tmp_path, bus, is_flagged, report
):
    if bus == "kafka":
        hosts = f"--kafka={request.getfixturevalue('broker').hosts}"
        topics = {
            "HEARTWIRE_KAFKA_PREFIX": kafka_settings.prefix,
            "HEARTWIRE_KAFKA_PARTITIONS": "1",
        }
        await serve(hosts, "--role=worker", **topics)
        web = await serve(hosts, "--role=web", **topics)
    else:
        web = await serve(f"--data-dir={tmp_path}")
    async with Probes(web.url).running() as probes:
        started_s = time.monotonic()
        await send_upload(web.url, 48, is_flagged=is_flagged)
        upload_s = round(time.monotonic() - started_s)
    report(probes.figures() | {"upload_s": upload_s})
    assert await web.readiness() == "ready"


@pytest.fixture
def small_disk(tmp_path):
    """A command that runs another where ``tmp_path`` is a disk of 60 MB."""
    script = 'mount -t tmpfs -o size=60m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path]
    try:
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except FileNotFoundError:
        pytest.skip("needs unshare to make a small disk")
    with holder:
        if not holder.stdout.readline():
            pytest.skip("needs user namespaces to make a small disk")
        yield ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials"]


@pytest.mark.parametrize("is_flagged", [True, False], ids=["flagged", "unflagged"])
async def test_an_upload_larger_than_the_disk(serve, small_disk, tmp_path, is_flagged, report):
    server = await serve(f"--data-dir={tmp_path}", within=small_disk)
    async with Probes(server.url).running() as probes:
        await send_upload(server.url, 48, is_flagged=is_flagged)
    assert await metric(server, "heartwire_disk_full") == 0
    server.kill()
    server.start()
    await server.ready()
    async with subscribe(server.url, types=["alert"], after=0) as stored:
        for _ in probes.alert_s:
            await take_until(stored, lambda x: (x.kind, x.state) == ("tachycardia", "raised"))
    assert await metric(server, "heartwire_lost_states_total") == 0
    report(probes.figures())


def fill(small_disk, folder):
    subprocess.run([*small_disk, "sh", "-c", 'cat /dev/zero > "$0/filler"', folder], check=False)


async def test_a_disk_that_something_else_fills(serve, small_disk, tmp_path):
    server = await serve(f"--data-dir={tmp_path}", within=small_disk)
    async with Probes(server.url).running() as probes:
        fill(small_disk, tmp_path)
        uploading = asyncio.create_task(send_upload(server.url, 1, is_flagged=True))
        for _ in range(10):
            await probes.each_is_heard_again()
        assert not uploading.done()
        server_is_full = await metric(server, "heartwire_disk_full")
        subprocess.run([*small_disk, "rm", tmp_path / "filler"], check=True)  # noqa: ASYNC221
        await uploading
    assert (server_is_full, await metric(server, "heartwire_disk_full")) == (1, 0)


async def test_a_start_on_a_disk_that_the_journal_has_filled(
    serve, small_disk, tmp_path, tmp_path_factory
):
    """Release 0.1 exits then, which frees no more than its write-ahead log."""
    with contextlib.closing(Database(source := tmp_path_factory.mktemp("full"))) as database:
        messages = upload("patch", 19, is_flagged=False)
        journal = Journal(database, Disk(source), print)
        journal.append(("patch", encode(each), time.time(), NOBODY) for each in messages)
    subprocess.run([*small_disk, "cp", source / FILE_NAME, tmp_path], check=True)  # noqa: ASYNC221
    fill(small_disk, tmp_path)
    subprocess.run([*small_disk, "truncate", "-s-4M", tmp_path / "filler"], check=True)  # noqa: ASYNC221
    server = await serve(f"--data-dir={tmp_path}", within=small_disk)
    assert await metric(server, "heartwire_messages_total") == 19 * HOUR_S / MESSAGE_S
    size = subprocess.check_output([*small_disk, "stat", "-c%s", tmp_path / FILE_NAME])  # noqa: ASYNC221
    assert int(size) < 2 << 20
    async with Probes(server.url).running():
        await send_upload(server.url, 1, is_flagged=True)
