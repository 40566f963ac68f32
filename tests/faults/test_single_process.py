"""The server without Kafka, as a real process."""

import asyncio
import contextlib
import random

from heartwire.stream.client import Publisher, subscribe
from tests.faults.processes import Server
from tests.stream.support import LONG, take

KILLS = 6 if LONG else 2


async def test_kill_9_loses_no_alert_that_was_delivered_and_none_still_to_come(
    ward, tmp_path, report
):
    server, rng = Server(f"--data-dir={tmp_path}"), random.Random(6)
    delivered = []

    async def watch():
        async for alert in subscribe(server.url, types=["alert"], after=0, reconnect_s=300):
            delivered.append(alert)

    async def kill():
        for _ in range(KILLS):
            await asyncio.sleep(rng.uniform(0.2, 1.5))
            server.kill()
            before = list(delivered)
            server.start()
            await server.ready()
            async with subscribe(server.url, types=["alert"], after=0) as stored:
                assert await take(stored, len(before)) == before != []

    async with contextlib.AsyncExitStack() as stack:
        stack.callback(server.kill)
        await server.ready()
        stack.callback(asyncio.create_task(watch()).cancel)
        async with (
            subscribe(server.url, types=["alert"], reconnect_s=300) as alerts,
            Publisher(server.url, reconnect_s=300) as publisher,
        ):
            await ward.play(publisher, kill())
            report({"alerts": len(await ward.check_alerts(publisher, alerts)), "kills": KILLS})
