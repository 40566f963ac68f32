"""In one process. `tests/faults` has the same through Kafka."""

import asyncio
import json

import pytest
from websockets.asyncio.client import connect

from heartwire.stream.service import run_service
from tests.stream.support import (
    PATIENCE_S,
    becomes,
    fetch,
    metric,
    quicken_heartbeat,
    route,
    rr_message,
    stuck_worker,
)

AGE = 'heartwire_heartbeat_age_seconds{partition="0"}'


async def next_report(socket, *, overdue):
    async with asyncio.timeout(PATIENCE_S):
        while True:
            frame = json.loads(await socket.recv())
            report = frame[-1] if isinstance(frame, list) else frame
            if report["overdue"] == overdue:
                return report


@pytest.fixture
async def service(monkeypatch):
    quicken_heartbeat(monkeypatch)
    async with run_service(port=0) as service:
        yield service


async def test_a_stuck_worker_cannot_pass_for_a_quiet_ward(service):
    async with connect(route(service, "/v1/subscribe?heartbeat=1"), proxy=None) as socket:
        await next_report(socket, overdue=False)
        with stuck_worker():
            report = await next_report(socket, overdue=True)
            assert report.keys() == {"type", "v", "age_s", "overdue", "cursor"}
            assert "through partition 0" in await becomes(service, "no heartbeat for")
            assert await metric(service, "heartwire_ready") == 0
            assert await metric(service, AGE) >= report["age_s"]
            assert await fetch(service.url, "/readyz?heartbeat=0") == (200, "ready\n")
        await next_report(socket, overdue=False)
    await becomes(service, "ready")


async def test_it_reaches_no_other_subscriber_and_counts_as_no_message(service):
    async with (
        connect(route(service, "/v1/subscribe"), proxy=None) as plain,
        connect(route(service, "/v1/subscribe?heartbeat=1"), proxy=None) as asking,
    ):
        for _ in range(2):
            await next_report(asking, overdue=False)
        for name in "messages_total", "rejected_total", "latency_seconds_count", "streams":
            assert await metric(service, f"heartwire_{name}") == 0
        await service.send(rr_message("heartbeat"))
        frame = json.loads(await plain.recv())
    assert {each["type"] for each in frame} == {"quality", "beat", "features"}
