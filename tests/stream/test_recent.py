"""The `recent` parameter of /v1/subscribe, and the memory behind it."""

import itertools
import json
import time

import msgspec
import numpy as np
import pytest
from websockets.asyncio.client import connect

from heartwire.detectors.events import Beat, Features, Quality
from heartwire.detectors.intake.delivery import Placement
from heartwire.stream.backend import Output, Placements
from heartwire.stream.events import End, Erasure
from heartwire.stream.messages import EndMessage, as_backlog, ecg_message, encode, encode_json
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


def add_input(past, message, stamp_ms=None):
    past.add_input([(message.stream, stamp_ms or round(1000 * time.time()), encode(message))])


def add_beat(past, t, stamp_ms=0):
    item = msgspec.json.encode(Beat(stream="a", id="", t=t, at=t, rr_ms=None))
    past.add_timed("a", stamp_ms, item)
    return item


def add_end(past):
    past.add_standing(End(stream="a", id="", t=1, at=1, reason=""), b"end")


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
            add_input(past, second_of_signal(stream, second))
    kept = recalled(past)
    assert sum(len(message.samples) for message in kept) < 100_000
    assert {message.stream for message in kept if message.t == 99} == set("abcdefghij")


def test_a_silent_stream_is_forgotten():
    now_s = 0
    past = RecentPast(idle_s=300, clock=lambda: now_s)
    add_input(past, second_of_signal("gone", 0))
    now_s = 200
    add_input(past, second_of_signal("here", 0))
    now_s = 400
    assert [message.stream for message in recalled(past)] == ["here"]


def add_quality(past, state):
    event = Quality(stream="a", id="", t=0, at=0, state=state, reason="")
    past.add_standing(event, state.encode())


def test_a_clock_set_back_leaves_the_old_signal_behind():
    past = RecentPast(idle_s=300)
    now_ms = round(1000 * time.time())
    add_input(past, second_of_signal("a", 1000), now_ms - 2)
    add_beat(past, 1000, now_ms - 1)
    add_quality(past, "good")
    add_input(past, set_back := second_of_signal("a", 0), now_ms)
    assert recalled(past) == [b"good", set_back]
    for second in range(1, 100):
        add_input(past, second_of_signal("a", second), now_ms)
    beat = add_beat(past, 99, now_ms)
    assert [each for each in recalled(past, 1) if isinstance(each, bytes)] == [b"good", beat]


def stamps(past):
    return [message.t for message in recalled(past, 30)]


@pytest.mark.parametrize("flag", [as_backlog, lambda message: message], ids=["flagged", "not"])
@pytest.mark.parametrize(
    "old_t", [range(0, 3000), range(3000, 0, -1), range(9950, 9990)], ids=["on", "back", "a hole"]
)
def test_a_backlog_in_turn_with_live_signal_is_no_part_of_the_past(flag, old_t):
    past, old_t, now_ms = RecentPast(idle_s=300), itertools.cycle(old_t), round(1000 * time.time())
    for second in range(150):
        add_input(past, second_of_signal("a", 10_000 + second), stamp_ms := now_ms + 1000 * second)
        for t in itertools.islice(old_t, 20):
            old = encode_json(flag(second_of_signal("a", t)))
            assert past.add_input([("a", stamp_ms, old)]) == [False] or not second
        if second:
            assert stamps(past) == list(range(10_000 + max(second - 30, 0), 10_001 + second))
    add_input(past, as_backlog(EndMessage(stream="a")), stamp_ms)
    add_input(past, second_of_signal("a", 10_150), stamp_ms)
    assert stamps(past) == list(range(10_120, 10_151))


@pytest.mark.parametrize("newest_t", [1000, 2e9])
def test_stamps_that_stand_still_give_way_to_those_that_go_on(newest_t):
    past, now_ms = RecentPast(idle_s=300), round(1000 * time.time())
    add_input(past, second_of_signal("a", newest_t), now_ms)
    for second in range(100):
        record = "a", now_ms + 1000 * second, encode(second_of_signal("a", second))
        assert past.add_input([record]) == [True]
        assert stamps(past) == list(range(max(second - 30, 0), second + 1))


@pytest.mark.parametrize("through_kafka", [False, True])
async def test_what_is_in_the_background_says_nothing_of_the_present(service, through_kafka):
    hub, shared = service._hub, {"id": "", "t": T0, "at": T0}
    place = Placement(stream="a", signal="ecg", ref=0, stamp=0, first=0, count=1, t=0, end_t=1)

    def deliver(stream, background):
        events = [
            Quality(stream=stream, state="lost", reason="", background=background, **shared),
            Features(stream=stream, window_s=10, values={}, background=background, **shared),
        ]
        if through_kafka:
            records = Placements(stream="a", placements=[place]), *events
            hub.on_encoded_events([(stream, 1, msgspec.json.encode(x)) for x in records])
        else:
            hub.on_output(Output(events, placements=[place]))

    deliver("a", True)
    deliver("b", msgspec.UNSET)
    path = "/v1/subscribe?streams=a,b&types=ecg,quality,features&presence=1&recent=60"
    async with connect(route(service, path)) as socket:
        past = await received_until(socket, lambda event: event["type"] == "features")
        hub.on_input([as_backlog(second_of_signal("a", 0))])
        deliver("a", True)
        present = await received_until(socket, lambda event: event["type"] == "features")
    assert {event["stream"] for event in past} == {"b"}
    assert [(x["type"], x["background"]) for x in present if x["stream"] == "a"] == [
        ("quality", True),
        ("features", True),
    ]


def test_input_that_is_read_again_stays_erased_and_does_not_revive_a_silent_stream():
    past, now_t = RecentPast(idle_s=300), round(time.time())
    past.erase(Erasure(stream="a", id="", t=now_t, at=now_t, by=None))
    add_input(past, second_of_signal("a", 0), 1000 * now_t)
    add_input(past, new_run := second_of_signal("a", 1), 1000 * now_t + 1)
    add_input(past, second_of_signal("silent", 0), 1000 * (now_t - 400))
    assert recalled(past) == [new_run]


def test_what_stands_outlasts_an_outage_of_the_workers():
    now_s = 0
    past = RecentPast(idle_s=300, clock=lambda: now_s)
    add_quality(past, "good")
    now_s = 400
    past.note_outage()
    assert recalled(past) == [b"good"]


@pytest.mark.parametrize("input_places", list(itertools.combinations(range(6), 2)), ids=str)
def test_a_new_run_replaces_the_old_however_input_and_events_interleave(input_places):
    past, new_run = RecentPast(idle_s=300), second_of_signal("a", 1)
    add_input(past, second_of_signal("a", 0))
    inputs = iter([EndMessage(stream="a"), new_run])
    event_steps = iter(
        [
            lambda: add_quality(past, "good"),
            lambda: add_beat(past, 0),
            lambda: add_end(past),
            lambda: add_quality(past, "warming_up"),
        ]
    )
    for place in range(6):
        if place in input_places:
            add_input(past, next(inputs))
        else:
            next(event_steps)()
    assert recalled(past) == [b"warming_up", new_run]


def test_nothing_stands_for_an_ended_stream_but_its_signal_is_kept():
    past = RecentPast(idle_s=300)
    add_input(past, signal := second_of_signal("a", 0))
    add_quality(past, "good")
    add_input(past, EndMessage(stream="a"))
    add_end(past)
    assert recalled(past) == [signal]
