"""A web node reads of Kafka's input only what is watched, and says which streams are live."""

import asyncio
import json
from pathlib import Path

import numpy as np
import pytest
from aiokafka.admin import NewPartitions
from websockets.asyncio.client import connect

from heartwire.lab.benchmarks import web_node
from heartwire.stream.client import Reviewer
from heartwire.stream.kafka import feed, input_feed
from heartwire.stream.kafka.batches import partition_for
from heartwire.stream.messages import EndMessage, ecg_message, encode
from heartwire.stream.requests import ClustersRequest
from heartwire.stream.web import dashboard, presence
from tests.stream.support import PATIENCE_S, T0, eventually, racing, racing_heart, route, send_all

OURS = partition_for(b"a", range(4))
ANOTHER = (OURS + 1) % 4


def seconds(first, end, stream="a"):
    return [ecg_message(stream, np.zeros(250), t=T0 + n, fs=250) for n in range(first, end)]


def watch(web, query="streams=a&types=ecg&recent=600"):
    return connect(route(web, f"/v1/subscribe?{query}"))


async def received(socket, is_last):
    events = []
    async with asyncio.timeout(PATIENCE_S):
        while not any(map(is_last, events)):
            frame = json.loads(await socket.recv())
            events += frame if isinstance(frame, list) else [frame]
    return events


async def seconds_until(socket, last):
    return [each["t"] - T0 for each in await received(socket, lambda x: x["t"] == T0 + last)]


def partitions_read(web):
    return {each.partition for each in web._bus._input_feed._reader.positions}


async def until_it_reads(web, numbers):
    async def reads():
        return partitions_read(web) == numbers

    await eventually(reads)


@pytest.fixture
async def produce(cluster, monkeypatch):
    monkeypatch.setattr(input_feed, "_REVIEW_INTERVAL_S", 0.05)
    async with cluster.producer() as producer:

        async def send(messages, partition=OURS):
            topic = cluster.topics.input
            receipts = [
                await producer.send(topic, encode(each), each.stream.encode(), partition)
                for each in messages
            ]
            await asyncio.gather(*receipts)

        yield send


async def test_only_a_watched_partition_is_read_and_its_past_comes_from_kafka(
    node, produce, monkeypatch
):
    monkeypatch.setattr(input_feed, "MISSING_AFTER_S", 3600)
    async with node("web") as web, watch(web, "types=alert,features&recent=0"):
        await produce([*seconds(0, 120), *seconds(0, 5, "unwatched")])
        assert partitions_read(web) == set()
        async with watch(web) as socket:
            await produce(seconds(120, 125))
            assert await seconds_until(socket, 124) == list(range(125))
            assert partitions_read(web) == {OURS}
        with monkeypatch.context() as patch:
            patch.setattr(input_feed, "LINGER_S", 0)
            await until_it_reads(web, set())

        # What was read before joins on to what came meanwhile, or else is left out.
        await produce(seconds(125, 130))
        async with watch(web) as socket:
            assert await seconds_until(socket, 129) == list(range(130))
        with monkeypatch.context() as patch:
            patch.setattr(input_feed, "LINGER_S", 0)
            await until_it_reads(web, set())
        monkeypatch.setattr(input_feed, "LOOK_BACK_RECORDS", 10)
        await produce(seconds(130, 160))
        async with watch(web) as socket:
            first, *_ = past = await seconds_until(socket, 159)
        assert first >= 150
        assert past == list(range(round(first), 160))


async def test_a_stream_is_found_under_another_hash_and_followed_when_it_moves(
    node, produce, monkeypatch
):
    monkeypatch.setattr(input_feed, "MISSING_AFTER_S", 3600)
    async with node("web") as web:
        await produce(seconds(0, 10), ANOTHER)
        await produce([ClustersRequest(stream="a")])
        async with watch(web) as socket:
            assert await seconds_until(socket, 9) == list(range(10))
            monkeypatch.setattr(input_feed, "LINGER_S", 0.2)
            await until_it_reads(web, {ANOTHER})
            await produce(seconds(10, 20))
            monkeypatch.setattr(input_feed, "MISSING_AFTER_S", 0)
            assert await seconds_until(socket, 19) == list(range(10, 20))


async def test_samples_go_on_in_a_partition_that_is_added(node, cluster, produce):
    async with node("web") as web, watch(web) as socket, cluster.admin() as admin:
        await produce(seconds(0, 3))
        await admin.create_partitions({cluster.topics.input: NewPartitions(5)})
        await until_it_reads(web, set(range(5)))
        await produce(seconds(3, 6), 4)
        assert await seconds_until(socket, 5) == list(range(6))


async def test_an_erased_past_is_not_read_back_from_kafka(node, produce):
    async with node("all") as web, Reviewer(web.url) as reviewer:
        await produce(seconds(0, 10))
        await produce(seconds(0, 10), ANOTHER)
        await reviewer.erase("a")
        await produce(seconds(10, 12))
        async with watch(web) as socket:
            assert await seconds_until(socket, 11) == [10, 11]


async def test_presence_tells_of_live_and_silent_streams_without_their_rates(service, monkeypatch):
    monkeypatch.setattr(presence, "SILENT_AFTER_S", 3600)
    await send_all(service, [racing("old"), racing("ended"), EndMessage(stream="ended")])
    async with watch(service, "types=end&presence=1") as socket:
        await service.send(racing("new"))
        live = await received(socket, lambda event: event["stream"] == "new")
        assert [(x["stream"], x["silent_s"]) for x in live] == [("old", None), ("new", None)]
        with monkeypatch.context() as patch:
            patch.setattr(presence, "SILENT_AFTER_S", 0)
            silent = await received(socket, lambda event: event["stream"] == "new")
        assert [(x["stream"], x["silent_s"] >= 0) for x in silent] == [("old", True), ("new", True)]
        await service.send(racing("old", T0 + 30))
        [back] = await received(socket, lambda event: event["stream"] == "old")
        assert back == {"type": "presence", "v": 1, "stream": "old", "silent_s": None}


async def test_what_stands_and_who_is_live_are_known_though_nobody_watched(node, monkeypatch):
    monkeypatch.setattr(presence, "SILENT_AFTER_S", 3600)
    async with node("all") as web:
        async with watch(web, "streams=b&types=end") as witness:
            await send_all(web, [racing("a"), racing("b"), EndMessage(stream="b")])
            await received(witness, lambda event: event["type"] == "end")
        async with watch(web, "types=quality&recent=0&presence=1") as socket:
            events = await received(socket, lambda event: event.get("state") == "good")
        assert {(x["stream"], x["type"]) for x in events} == {("a", "presence"), ("a", "quality")}


def test_the_benchmark_asks_what_the_dashboard_asks():
    scripts = "".join(each.read_text() for each in Path(dashboard.__file__).parent.glob("*.js"))
    for types in web_node.STATION_TYPES, web_node.TILE_TYPES, web_node.RATE_TYPES:
        assert f'TYPES = "{types}";' in scripts


async def test_an_end_waits_for_alerts_that_are_behind(node, produce, monkeypatch):
    take = feed.Feed._take_urgent

    async def take_slowly(self, batch):
        await asyncio.sleep(0.3 if batch else 0)
        await take(self, batch)

    monkeypatch.setattr(feed.Feed, "_take_urgent", take_slowly)
    monkeypatch.setattr(feed, "_END_WAIT_S", PATIENCE_S)
    async with node("all") as web, watch(web, "types=alert,end") as socket:
        await produce(racing_heart("a"))
        events = await received(socket, lambda event: event["type"] == "end")
    assert [each.get("state") for each in events] == ["raised", "cleared", None]
