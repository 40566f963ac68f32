import asyncio
import json
import re

import numpy as np
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosedError, InvalidStatus

from heartwire.stream.client import subscribe
from heartwire.stream.messages import EndMessage, ecg_message, encode
from heartwire.stream.query import Query
from heartwire.stream.service import run_service
from heartwire.stream.web.access import Grant
from heartwire.stream.web.mailbox import Mailbox
from tests.stream.support import (
    PATIENCE_S,
    T0,
    direct_events,
    eventually,
    fetch,
    metric,
    only_alerts,
    port_of,
    racing,
    racing_heart,
    route,
    rr_message,
    send_all,
    take,
)


async def test_a_bad_message_is_answered_and_the_connection_carries_on(service):
    async with (
        connect(route(service, "/v1/publish"), proxy=None) as gateway,
        connect(route(service, "/v1/subscribe?types=beat"), proxy=None) as screen,
    ):
        await gateway.send('{"v":1,"type":"rr","stream":"a","t":"noon","rr_ms":[800]}')
        await gateway.send('{"v":1,"type":"rr","stream":"a","t":5,"rr_ms":[800]}')
        reply, frame = json.loads(await gateway.recv()), await screen.recv()
    assert (reply["type"], reply["stream"]) == ("error", "a")
    assert "$.t" in reply["reason"]
    assert isinstance(frame, str)
    assert [(beat["t"], beat["rr_ms"]) for beat in json.loads(frame)] == [(5, None), (5.8, 800)]


async def test_a_gateway_that_hangs_up_at_once_loses_nothing(service):
    async with connect(route(service, "/v1/publish"), proxy=None, max_queue=None) as gateway:
        for second in range(600):
            await gateway.send("nonsense")
            await gateway.send(encode(rr_message("a", [1000], T0 + second)))

    async def all_analysed():
        return await metric(service, "heartwire_messages_total") == 600

    await eventually(all_analysed)
    assert await metric(service, "heartwire_rejected_total") == 600


async def test_filters_choose_streams_and_types(service):
    async with subscribe(service.url, streams=["b&c d"], types=["alert"]) as events:
        await send_all(service, racing_heart("a") + racing_heart("b&c d"))
        assert await take(events, 2) == only_alerts(direct_events(racing_heart("b&c d")))


async def test_the_waveform_comes_only_on_request(service):
    async with (
        subscribe(service.url) as events,
        subscribe(service.url, types=["ecg", "end"]) as relayed,
    ):
        samples = np.array([0.1, np.nan], np.float32)
        await send_all(service, [ecg_message("a", samples, t=T0, fs=250), EndMessage(stream="a")])
        await service.send(rr_message("b"))
        waveform, end = await take(relayed, 2)
        while (event := await anext(events)).stream == "a":
            assert event.type not in ("ecg", "end")
    assert (waveform.type, waveform.samples, end.type) == ("ecg", [0.1, None], "end")


async def test_resuming_by_cursor_amid_new_alerts_misses_and_doubles_none(service):
    streams = [racing_heart(f"bed-{number}") for number in range(100)]
    expected = [alert for messages in streams for alert in only_alerts(direct_events(messages))]
    await send_all(service, [message for messages in streams[:50] for message in messages])
    rest = [message for messages in streams[50:] for message in messages]
    sending = asyncio.create_task(send_all(service, rest))

    received, cursor = [], 0
    for count in 70, 45, 5, 80:
        async with subscribe(service.url, types=["alert"], after=cursor) as alerts:
            received += await take(alerts, count)
            cursor = alerts.cursor
    await sending
    assert received == expected


async def test_the_alert_of_a_repeated_message_is_sent_once(service):
    async with subscribe(service.url, types=["alert"]) as alerts:
        await send_all(service, [racing("a"), *racing_heart("a"), *racing_heart("b")])
        assert [alert.stream for alert in await take(alerts, 4)] == ["a", "a", "b", "b"]


async def test_a_cursor_from_another_store_hides_nothing():
    cursor = 10**17
    for count in 1, 3:
        async with run_service(port=0) as service:
            for number in range(count):
                await send_all(service, racing_heart(f"bed-{number}"))
            async with subscribe(service.url, after=cursor) as alerts:
                assert (await take(alerts, 2))[0].stream == "bed-0"
                cursor = alerts.cursor


async def test_a_new_subscriber_is_told_what_is_active_and_no_more(service):
    await send_all(service, [*racing_heart("before"), racing("going on"), *racing_heart("since")])
    async with subscribe(service.url, types=["alert"]) as alerts:
        await service.send(racing("new"))
        assert [(each.stream, each.state) for each in await take(alerts, 2)] == [
            ("going on", "raised"),
            ("new", "raised"),
        ]


async def test_a_mailbox_sheds_waveform_and_features_before_it_overflows():
    mailbox = Mailbox(Query(), Grant(), max_bytes=10)
    for item, kind in (b"wave", "ecg"), (b"wave", "ecg"), (b"hr", "features"), (b"alert", "alert"):
        mailbox.put(item, kind)
    assert await mailbox.take() == [b"wave", b"alert"]
    assert not mailbox.overflowed.is_set()
    mailbox.put(b"eleven byte", "beat")
    assert mailbox.overflowed.is_set()


async def test_a_subscriber_that_stops_reading_is_dropped_and_holds_nobody_up(service):
    stream = "x" * 128
    async with (
        connect(route(service, "/v1/subscribe"), proxy=None, max_queue=1) as stalled,
        subscribe(service.url, streams=["b"], types=["alert"]) as alerts,
        asyncio.timeout(PATIENCE_S),
    ):
        for hour in range(100):
            await service.send(rr_message(stream, [1000] * 3600, T0 + 3600 * hour))
            if await metric(service, "heartwire_subscribers") == 1:
                break
        await send_all(service, racing_heart("b"))
        assert len(await take(alerts, 2)) == 2
        with pytest.raises(ConnectionClosedError, match="too slow"):
            while True:
                await stalled.recv()
    assert await metric(service, "heartwire_slow_subscribers_total") == 1


@pytest.mark.parametrize("path", ["/v1/subscribe", "/v1/publish"])
async def test_only_our_own_page_may_connect(service, path):
    async with connect(route(service, path), origin=service.url, proxy=None):
        pass
    for origin in "https://elsewhere.example", "http://127.0.0.1:1", "null":
        with pytest.raises(InvalidStatus, match="403"):
            await connect(route(service, path), origin=origin, proxy=None)


async def test_a_foreign_name_for_loopback_is_refused(service):
    for name, status in ("elsewhere.example", 403), ("localhost", 200):
        headers = {"Host": f"{name}:{port_of(service)}"}
        assert (await fetch(service.url, "/", headers=headers))[0] == status


@pytest.mark.parametrize(
    ("method", "path", "status", "words"),
    [
        ("GET", "/healthz", 200, "alive"),
        ("GET", "/readyz", 200, "ready"),
        ("GET", "/metrics", 200, "heartwire_streams 0"),
        ("GET", "/static/../server.py", 404, "not found"),
        ("GET", "/v1/subscribe?after=-1", 400, "after must be"),
        ("GET", "/v1/subscribe?stream=a", 400, "unknown parameter 'stream'"),
        ("GET", "/v1/subscribe?heartbeat=yes", 400, "heartbeat must be"),
        ("GET", "/v1/publish?ack=yes", 400, "ack must be"),
        ("GET", "/v1/publish?session=abcdefgh", 400, "go together"),
        ("GET", "/v1/request?token=x", 400, "no parameters"),
        ("DELETE", "/", 405, "only GET"),
    ],
)
async def test_plain_http(service, method, path, status, words):
    answer = await fetch(service.url, path, method=method)
    assert answer[0] == status
    assert words in answer[1]


async def test_the_notice_is_text():
    async with run_service(port=0, notice="<b>made up</b>") as service:
        _, page = await fetch(service.url, "/")
    assert re.search(r'id="notice">&lt;b&gt;made up', page)
