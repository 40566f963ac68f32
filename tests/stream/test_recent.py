"""The `recent` parameter of /v1/subscribe, and the memory behind it."""

import json

import numpy as np
import pytest
from websockets.asyncio.client import connect

from detectors.events import Beat, Quality
from stream.messages import EndMessage, ecg_message
from stream.web import recent
from stream.web.recent import RecentPast
from tests.stream.support import T0, ecg_messages, fetch, route, send_all


async def received_until(socket, is_last):
    events = []
    while not (events and is_last(events[-1])):
        frame = json.loads(await socket.recv())
        events += frame if isinstance(frame, list) else [frame]
    return events


def second_of_signal(stream, t):
    return ecg_message(stream, np.zeros(250), t=t, fs=250)


def recalled(past, seconds=3600):
    return list(past.recall(lambda stream, type_name: True, seconds))


async def check_the_past_joins_the_present(service):
    messages = ecg_messages("a", 40, script=[])
    async with connect(route(service, "/v1/subscribe?types=ecg")) as witness:
        await send_all(service, messages[:30])
        await received_until(witness, lambda event: event["t"] == T0 + 29)
    async with connect(route(service, "/v1/subscribe?streams=a&types=ecg&recent=10")) as socket:
        await send_all(service, messages[30:])
        events = await received_until(socket, lambda event: event["t"] == T0 + 39)
    assert [event["t"] - T0 for event in events] == list(range(19, 40))
    assert events[0]["samples"] == pytest.approx(messages[19].to_array(), abs=1e-4)


async def test_the_past_joins_the_present_with_nothing_missing_or_twice(service):
    await check_the_past_joins_the_present(service)


async def test_a_web_node_remembers_what_came_through_kafka(node):
    async with node("web") as web:
        await check_the_past_joins_the_present(web)


async def test_zero_gives_what_still_stands_and_no_old_rate(service):
    await send_all(service, ecg_messages("a", 30, script=[]))
    path = "/v1/subscribe?types=quality,finding,features,end&recent=0"
    async with connect(route(service, path)) as socket:
        events = await received_until(socket, lambda event: event["type"] == "finding")
        await service.send(EndMessage(stream="a"))
        following = await received_until(socket, lambda event: True)
    assert [event.get("state") or event["kind"] for event in events] == [
        "warming_up",
        "good",
        "conduction",
    ]
    assert following[0]["type"] == "end"


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("recent=5", "unless the streams are named"),
        ("streams=a&recent=-1", "whole seconds"),
        ("streams=a&recent=nan", "whole seconds"),
    ],
)
async def test_a_bad_value_is_refused(service, query, reason):
    status, text = await fetch(service.url, f"/v1/subscribe?{query}")
    assert status == 400
    assert reason in text


def test_streams_share_a_fixed_amount_of_memory(monkeypatch):
    monkeypatch.setattr(recent, "TOTAL_BYTES", 200_000)
    past = RecentPast(idle_s=300)
    for second in range(100):
        for stream in "abcdefghij":
            past.add_input(second_of_signal(stream, second))
    kept = recalled(past)
    assert sum(len(message.samples) for message in kept) < 100_000
    assert {message.stream for message in kept if message.t == 99} == set("abcdefghij")


def test_a_silent_stream_is_forgotten():
    now_s = 0
    past = RecentPast(idle_s=300, clock=lambda: now_s)
    past.add_input(second_of_signal("gone", 0))
    now_s = 200
    past.add_input(second_of_signal("here", 0))
    now_s = 400
    assert [message.stream for message in recalled(past)] == ["here"]


def test_a_new_run_or_a_clock_set_back_leaves_the_old_signal_behind():
    past = RecentPast(idle_s=300)
    past.add_input(second_of_signal("a", 1000))
    past.add_event(Beat(stream="a", id="", t=1000, at=1000, rr_ms=None), "beat", b"beat")
    good = Quality(stream="a", id="", t=1000, at=1000, state="good", reason="")
    past.add_event(good, "quality", b"good")
    past.add_input(set_back := second_of_signal("a", 0))
    assert recalled(past) == [b"good", set_back]

    past.add_input(EndMessage(stream="a"))
    assert recalled(past) == [set_back]
    past.add_input(new_run := second_of_signal("a", 1))
    assert recalled(past) == [new_run]


def test_a_new_run_keeps_the_events_that_overtook_its_first_input():
    past = RecentPast(idle_s=300)
    past.add_input(second_of_signal("a", 0))
    past.add_input(EndMessage(stream="a"))
    first = Quality(stream="a", id="", t=50, at=50, state="warming_up", reason="")
    past.add_event(first, "quality", b"warming up")
    past.add_input(new_run := second_of_signal("a", 50))
    assert recalled(past) == [b"warming up", new_run]
