import asyncio
import json

import numpy as np
import pytest
from websockets.asyncio.client import connect

from heartwire.detectors.errors import InputError
from heartwire.stream.client import Publisher, RejectedError, subscribe
from heartwire.stream.errors import TransportError
from heartwire.stream.messages import EndMessage, encode
from heartwire.stream.service import run_service
from tests.stream.support import (
    T0,
    closed_port,
    eventually,
    metric,
    port_of,
    racing,
    racing_heart,
    route,
    rr_message,
    send_all,
    take,
)

END = EndMessage(stream="a")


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
    async for alert in subscribe(service.url, after=0):
        assert alert.state == "raised"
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
        publisher = await Publisher(service.url, reconnect_s=0.3).__aenter__()
        await service.send(racing("a"))
    assert await collecting == ["raised", "cleared"]
    with pytest.raises(TransportError, match="lost the connection") as lost:
        await publisher.end("a")
        await publisher.flush()
    await publisher.__aexit__(lost.type, lost.value, None)


async def test_both_clients_outlast_a_restart(tmp_path):
    async with run_service(port=0, data_dir=tmp_path) as service:
        alerts = await subscribe(service.url, types=["alert"], reconnect_s=60).__aenter__()
        publisher = await Publisher(service.url).__aenter__()
    await send_all(publisher, racing_heart("a"))
    async with run_service(port=port_of(service), data_dir=tmp_path):
        await publisher.__aexit__(None, None, None)
        # The episode is over by the time the subscriber, which has seen no cursor yet, is back.
        assert [each.state for each in await take(alerts, 2)] == ["raised", "cleared"]
        await alerts.aclose()


async def test_what_is_sent_again_in_a_session_is_analysed_once(service):
    # Further back than a minute, the monitor alone would take a repeat for a clock reset.
    messages = [*(rr_message("a", [1000] * 100, T0 + 100 * n) for n in range(3)), END]
    for start, stop in (0, 2), (0, 4), (1, 4):
        path = f"/v1/publish?ack=1&session=gateway-1&start={start}"
        async with connect(route(service, path), proxy=None) as gateway:
            for message in messages[start:stop]:
                await gateway.send(encode(message))
            while json.loads(await gateway.recv())["count"] < stop:
                pass
    assert await metric(service, "heartwire_messages_total") == 4
    assert await metric(service, 'heartwire_events_total{type="beat"}') == 301


async def test_a_message_too_large_to_send_is_refused_at_once(service):
    async with Publisher(service.url) as publisher:
        with pytest.raises(InputError, match="at most 1048576 bytes"):
            await publisher.send_ecg("a", np.zeros(300_000), t=T0, fs=250)


async def test_an_absent_server_is_named():
    with closed_port() as holder, pytest.raises(TransportError, match="is `heartwire serve` run"):
        await anext(subscribe(f"http://127.0.0.1:{holder.getsockname()[1]}"))


async def test_a_mistaken_filter_is_refused(service):
    with pytest.raises(TransportError, match="unknown type 'alerts'"):
        await anext(subscribe(service.url, types=["alerts"]))
    with pytest.raises(InputError, match="empty"):
        subscribe(service.url, streams=[])


async def test_a_flush_that_is_cancelled_as_its_ack_arrives_is_still_cancelled(service):
    async with Publisher(service.url) as publisher:
        await publisher.send(rr_message("a"))
        flush = asyncio.create_task(publisher.flush())
        await publisher._progress.wait()
        assert flush.cancel()
        with pytest.raises(asyncio.CancelledError):
            await flush
