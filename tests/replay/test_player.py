import asyncio
import math
import time

import pytest

from heartwire.replay.feed import Cue, Feed
from heartwire.replay.player import play
from heartwire.replay.sources import SourceError
from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.errors import TransportError
from heartwire.stream.messages import RrMessage, ecg_message
from heartwire.stream.service import run_service
from heartwire.stream.tasks import cancel
from tests.stream.support import PATIENCE_S, eventually


def ticks(stream, count):
    for second in range(count):
        yield Cue(second + 1.0, RrMessage(stream=stream, t=second, rr_ms=[1000]))


class Receiver(list):
    async def send(self, message):
        self.append(message)

    def of(self, stream):
        return [getattr(each, "t", "end") for each in self if each.stream == stream]


async def test_no_message_is_early_and_streams_play_side_by_side():
    sent, has_b_begun = [], asyncio.Event()

    async def send(message):
        if message.stream == "b":
            has_b_begun.set()
        await asyncio.wait_for(has_b_begun.wait(), PATIENCE_S)
        if isinstance(message, RrMessage):
            sent.append((message.stream, message.t + 1, time.monotonic() - started_s))

    started_s = time.monotonic()
    await play([Feed(name, ticks(name, 40)) for name in "ab"], send, speed=50, on_error=pytest.fail)
    assert all(wall_s >= due_s / 50 - 0.002 for _, due_s, wall_s in sent)
    streams = "".join(stream for stream, _, _ in sent)
    assert streams.index("b") < streams.rindex("a")


async def test_a_stall_is_caught_up_and_not_added_to_every_later_message(monkeypatch):
    waits_s, sleep = [], asyncio.sleep

    async def recorded_sleep(delay_s):
        waits_s.append(delay_s)
        await sleep(delay_s)

    async def send(message):
        if getattr(message, "t", None) == 0:
            await sleep(0.25)

    monkeypatch.setattr(asyncio, "sleep", recorded_sleep)
    await play([Feed("a", ticks("a", 20))], send, speed=100, on_error=pytest.fail)
    assert len(waits_s) == 20
    assert max(waits_s[1:]) <= 0


async def test_a_source_that_fails_is_ended_and_the_others_play_on():
    def failing():
        yield from ticks("bad", 40)
        raise SourceError("cut short")

    receiver, errors = Receiver(), []
    feeds = [Feed("bad", failing()), Feed("good", ticks("good", 100))]
    await play(feeds, receiver.send, speed=math.inf, on_error=errors.append)
    assert [str(error) for error in errors] == ["cut short"]
    assert receiver.of("bad")[-1] == "end"
    assert receiver.of("good") == [*range(100), "end"]


async def test_a_stream_that_the_monitor_rejects_is_reported_once_and_stopped():
    def mixed():
        yield from ticks("bad", 1)
        yield Cue(1, ecg_message("bad", [0.0], t=1, fs=250))

    errors = []
    async with run_service(port=0) as service, Publisher(service.url) as publisher:

        async def send(message):
            await publisher.send(message)
            await publisher.flush()

        async with subscribe(service.url, streams=["good"], types=["beat"]) as beats:
            feeds = [Feed("bad", mixed()), Feed("good", ticks("good", 30))]
            await play(feeds, send, speed=math.inf, on_error=errors.append)
            assert [(await anext(beats)).t for _ in range(31)] == list(range(31))
    assert [error.stream for error in errors] == ["bad"]


async def test_cancelling_ends_every_stream():
    receiver = Receiver()
    feeds = [Feed(name, ticks(name, 1000)) for name in "ab"]
    player = asyncio.create_task(play(feeds, receiver.send, speed=10, on_error=pytest.fail))
    await eventually(lambda: asyncio.sleep(0, receiver.of("a") and receiver.of("b")))
    await cancel(player)
    assert [receiver.of(name)[-1] for name in "ab"] == ["end", "end"]
    assert len(receiver) < 2000


async def test_a_lost_receiver_stops_the_replay_with_its_own_error():
    async def send(message):
        raise TransportError("gone")

    feeds = [Feed(name, ticks(name, 1000)) for name in "ab"]
    with pytest.raises(TransportError, match="gone"):
        await play(feeds, send, speed=math.inf, on_error=pytest.fail)
