"""The `recent` parameter of /v1/subscribe, and the memory behind it."""

import itertools
import json

import numpy as np
import pytest
from websockets.asyncio.client import connect

from heartwire.detectors.events import Beat, Quality
from heartwire.stream.events import End
from heartwire.stream.messages import EndMessage, ecg_message
from heartwire.stream.web import recent
from heartwire.stream.web.recent import RecentPast
from tests.stream.support import T0, direct_events, ecg_messages, fetch, route, send_all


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
    await send_all(service, messages := ecg_messages("a", 30, script=[]))
    path = "/v1/subscribe?types=quality,finding,features,end&recent=0"
    async with connect(route(service, path)) as socket:
        events = await received_until(socket, lambda event: event["type"] == "finding")
        await service.send(EndMessage(stream="a"))
        *following, _ = await received_until(socket, lambda event: event["type"] == "end")
    assert [event.get("state") or event["kind"] for event in events] == [
        "warming_up",
        "good",
        "conduction",
    ]
    old_ids = {event.id for event in direct_events(messages)}
    assert old_ids.isdisjoint(event["id"] for event in following)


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


def add_quality(past, state):
    event = Quality(stream="a", id="", t=0, at=0, state=state, reason="")
    past.add_event(event, "quality", state.encode())


def test_a_clock_set_back_leaves_the_old_signal_behind():
    past = RecentPast(idle_s=300)
    past.add_input(second_of_signal("a", 1000))
    past.add_event(Beat(stream="a", id="", t=1000, at=1000, rr_ms=None), "beat", b"beat")
    add_quality(past, "good")
    past.add_input(set_back := second_of_signal("a", 0))
    assert recalled(past) == [b"good", set_back]


@pytest.mark.parametrize("input_places", list(itertools.combinations(range(6), 2)), ids=str)
def test_a_new_run_replaces_the_old_however_input_and_events_interleave(input_places):
    past, new_run = RecentPast(idle_s=300), second_of_signal("a", 1)
    past.add_input(second_of_signal("a", 0))
    inputs = iter([EndMessage(stream="a"), new_run])
    event_steps = iter(
        [
            lambda: add_quality(past, "good"),
            lambda: past.add_event(Beat(stream="a", id="", t=0, at=0, rr_ms=None), "beat", b"old"),
            lambda: past.add_event(End(stream="a", id="", t=1, at=1, reason=""), "end", b"end"),
            lambda: add_quality(past, "warming_up"),
        ]
    )
    for place in range(6):
        if place in input_places:
            past.add_input(next(inputs))
        else:
            next(event_steps)()
    assert recalled(past) == [b"warming_up", new_run]


def test_nothing_stands_for_an_ended_stream_but_its_signal_is_kept():
    past = RecentPast(idle_s=300)
    past.add_input(signal := second_of_signal("a", 0))
    add_quality(past, "good")
    past.add_input(EndMessage(stream="a"))
    past.add_event(End(stream="a", id="", t=1, at=1, reason=""), "end", b"end")
    assert recalled(past) == [signal]
