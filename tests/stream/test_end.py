"""A subscriber that reads up to `end` has the whole stream."""

import pytest

from heartwire.stream.client import subscribe
from heartwire.stream.messages import EndMessage, ecg_message
from tests.stream.support import T0, direct_events, ecg_messages, ended, send_all, take_until

TYPES = ("beat", "label", "features", "quality", "end")


def is_end(event):
    return event.type == "end"


async def check_that_each_run_is_whole_before_its_end(service):
    """The runs share an id, and are sent at once so that they are analysed in one batch."""
    runs = [ended(ecg_messages("a", 20, seed=seed)) for seed in range(2)]
    async with subscribe(service.url, types=TYPES) as events:
        await send_all(service, runs[0] + runs[1])
        for wearing, run in enumerate(runs):
            *received, end = await take_until(events, is_end)
            expected = direct_events(run, wearing=wearing)
            assert received == [each for each in expected if each.type in TYPES]
            assert (end.t, end.reason) == (pytest.approx(T0 + 20, abs=0.01), "the stream ended")


async def test_end_follows_the_last_event(service):
    await check_that_each_run_is_whole_before_its_end(service)


async def test_end_follows_the_last_event_through_kafka(node):
    async with node("all") as service:
        await check_that_each_run_is_whole_before_its_end(service)


async def test_only_a_stream_that_is_monitored_ends(rig):
    await rig.send(*ended(ended(ecg_messages("a", 2))), EndMessage(stream="never seen"))
    assert [event.stream for event in rig.events if is_end(event)] == ["a"]


async def test_the_end_counts_packets_that_were_waiting_for_a_lost_one(rig):
    messages = [ecg_message("a", [0] * 50, t=T0 + n / 5, fs=250) for n in range(50) if n != 48]
    await rig.send(*ended(messages))
    assert rig.events[-1].t == pytest.approx(T0 + 10, abs=0.01)


async def test_a_stream_that_is_given_up_ends_and_says_why(rig):
    await rig.send(*ecg_messages("a", 2))
    await rig.pass_time(50)
    await rig.pass_time(50)
    assert is_end(rig.events[-1])
    assert "100 s without data" in rig.events[-1].reason
