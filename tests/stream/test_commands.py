"""`serve` and `watch`, as processes."""

import asyncio
import contextlib
import signal
import sys
from asyncio.subprocess import PIPE

import pytest

from heartwire.stream.client import Publisher
from tests.stream.support import PATIENCE_S, closed_port, racing_heart, send_all


@contextlib.asynccontextmanager
async def heartwire(*arguments):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "heartwire", *arguments, stdout=PIPE, stderr=PIPE
    )
    try:
        async with asyncio.timeout(3 * PATIENCE_S):
            yield process
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
async def test_watch_shows_what_serve_finds_and_a_signal_ends_both_cleanly(stop):
    async with heartwire("serve", "--port", "0") as server:
        url = (await server.stdout.readline()).split()[-1].decode()
        async with heartwire("watch", url) as watcher:
            await watcher.stderr.readline()
            async with Publisher(url) as publisher:
                await send_all(publisher, racing_heart("run-7"))
            server.send_signal(stop)
            (shown, _), (_, log) = await asyncio.gather(watcher.communicate(), server.communicate())
    for words in b"run-7", b"RR 469 ms", b"hr_bpm 128", b"tachycardia raised (medium)":
        assert words in shown
    assert (server.returncode, watcher.returncode) == (0, 0)
    assert b"Traceback" not in log


async def test_an_absent_broker_takes_one_line():
    with closed_port() as holder:
        async with heartwire("serve", "--kafka", f"127.0.0.1:{holder.getsockname()[1]}") as server:
            _, log = await server.communicate()
    assert server.returncode == 1
    assert b"cannot reach Kafka" in log
    assert len(log.splitlines()) == 1
