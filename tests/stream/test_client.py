import asyncio

import numpy as np
import pytest

from detectors.errors import InputError
from stream.client import Publisher, RejectedError, subscribe
from stream.errors import TransportError
from stream.service import run_service
from tests.stream.support import (
    T0,
    closed_port,
    eventually,
    metric,
    racing_heart,
    route,
    rr_message,
    send_all,
    take,
)


async def test_leaving_the_block_raises_a_rejection_of_the_last_message(service):
    with pytest.raises(RejectedError, match="rate 50 Hz") as rejected:
        async with Publisher(service.url) as publisher:
            await publisher.send_ecg("a", [0, 1], t=T0, fs=50)
    assert rejected.value.stream == "a"


async def test_publishing_goes_on_after_a_rejection(service):
    async with Publisher(service.url) as publisher:
        await publisher.send_rr("a", np.array([800, 810]), t=T0)
        await publisher.send_ecg("a", [0], t=T0, fs=250)
        with pytest.raises(RejectedError, match="RR"):
            await publisher.flush()
        await publisher.end("a")
    assert await metric(service, "heartwire_messages_total") == 2
    assert await metric(service, "heartwire_streams") == 0


async def test_a_flood_is_slowed_and_none_of_it_is_lost(service):
    async with Publisher(service.url) as publisher:
        await send_all(publisher, [rr_message("a", [1000], T0 + n) for n in range(2000)])
    assert await metric(service, "heartwire_messages_total") == 2000


async def test_any_spelling_of_the_address_works(service):
    await send_all(service, racing_heart("a"))
    for url in f"{service.url}/", route(service, "/v1/publish"), service.url.split("//")[1]:
        async with subscribe(url, streams="a", after=0) as alerts:
            assert (await take(alerts, 1))[0].kind == "tachycardia"


async def test_a_plain_loop_connects_and_disconnects(service):
    await send_all(service, racing_heart("a"))
    async for alert in subscribe(service.url, after=1):
        assert alert.state == "cleared"
        break

    async def disconnected():
        return await metric(service, "heartwire_subscribers") == 0

    await eventually(disconnected)


async def test_a_shutdown_ends_subscriptions_and_fails_publishers():
    async def collect(events):
        return [event.state async for event in events]

    async with run_service(port=0) as service:
        alerts = await subscribe(service.url, types=["alert"]).__aenter__()
        collecting = asyncio.create_task(collect(alerts))
        publisher = await Publisher(service.url).__aenter__()
        await service.send(rr_message("a", [400] * 60))
    assert await collecting == ["raised", "cleared"]
    with pytest.raises(TransportError, match="lost the connection") as lost:
        await publisher.end("a")
    await publisher.__aexit__(lost.type, lost.value, None)


async def test_an_absent_server_is_named():
    with closed_port() as holder, pytest.raises(TransportError, match="is `heartwire serve` run"):
        await anext(subscribe(f"http://127.0.0.1:{holder.getsockname()[1]}"))


async def test_a_mistaken_filter_is_refused(service):
    with pytest.raises(TransportError, match="unknown type 'alerts'"):
        await anext(subscribe(service.url, types=["alerts"]))
    with pytest.raises(InputError, match="empty"):
        subscribe(service.url, streams=[])
