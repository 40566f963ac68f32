"""Feedback and searches, in one process and through Kafka."""

import asyncio
import json

import pytest
from websockets.asyncio.client import connect

from heartwire.detectors.monitor import Monitor
from heartwire.replay.simulator import Bigeminy
from heartwire.stream.client import Publisher, RejectedError, Reviewer, subscribe
from heartwire.stream.limits import Limits
from heartwire.stream.messages import FeedbackMessage, apply
from heartwire.stream.requests import ClustersRequest
from heartwire.stream.service import run_service
from tests.stream.support import (
    T0,
    direct_events,
    ecg_messages,
    ended,
    metric,
    route,
    rr_message,
    send_all,
    take,
    worker_events,
)

SIGNAL = ecg_messages("a", script=[Bigeminy(10, 50)])
FIRST, SECOND = SIGNAL[:30], ended(SIGNAL[30:])


def labels(events):
    return [each for each in events if each.type == "label"]


@pytest.fixture
def reference():
    """A monitor that has had the first half, and the last ventricular beat that it found."""
    monitor = Monitor("a")
    found = labels([event for message in FIRST for event in apply(message, monitor)])
    return monitor, [each for each in found if each.label == "V"][-1]


@pytest.fixture(params=["one process", "kafka"])
def server(request):
    if request.param == "kafka":
        return request.getfixturevalue("node")("all")
    return run_service(port=0, limits=Limits(no_data_s=3600))


async def test_answers_and_corrections_equal_those_of_a_monitor_driven_directly(server, reference):
    monitor, beat = reference
    async with (
        server as service,
        subscribe(service.url, types=["label"]) as events,
        Reviewer(service.url) as reviewer,
    ):
        await send_all(service, FIRST)
        await take(events, len(labels(direct_events(FIRST))))
        assert await asyncio.gather(
            reviewer.clusters("a"), reviewer.similar_beats("a", beat.t, count=3, metric="manhattan")
        ) == [monitor.clusters(), monitor.similar_beats(beat.t, count=3, metric="manhattan")]

        for request, cause in (
            (reviewer.clusters("nobody"), "no such stream"),
            (reviewer.feedback("nobody", "V", t=T0), "no such stream"),
            (reviewer.feedback("a", "X", t=beat.t), "label must be"),
            (reviewer.feedback("a", "V", cluster=999), "cluster"),
            (reviewer.similar_beats("a", T0 - 99), "beat"),
            (reviewer.similar_beats("a", beat.t, metric="cosine"), "cosine"),
        ):
            with pytest.raises(RejectedError, match=cause):
                await request
        assert await metric(service, "heartwire_streams") == 1

        await reviewer.feedback("a", "F", cluster=beat.cluster)
        await send_all(service, SECOND)
        expected = monitor.feedback("F", cluster=beat.cluster)
        expected += labels([event for message in SECOND for event in apply(message, monitor)])
        assert await take(events, len(expected)) == expected
        assert "F" in {each.label for each in expected[-4:]}


async def test_a_publisher_may_send_feedback_and_hears_only_of_its_faults(service, reference):
    _, beat = reference
    async with Publisher(service.url) as publisher:
        await send_all(publisher, [*FIRST, FeedbackMessage(stream="a", label="F", t=beat.t)])
        await publisher.flush()
        with pytest.raises(RejectedError, match="no such stream"):
            await publisher.send(FeedbackMessage(stream="b", label="F", t=beat.t))
            await publisher.flush()


async def test_a_reply_repeats_the_ref_of_its_request(service):
    await send_all(service, FIRST)
    async with connect(route(service, "/v1/request"), proxy=None) as page:
        await page.send('{"v":1,"type":"clusters","stream":"a","ref":7}')
        await page.send('{"v":1,"type":"similar_beats","stream":"a","t":0,"count":0,"ref":8}')
        answer, error = json.loads(await page.recv()), json.loads(await page.recv())
    assert (answer["type"], answer["ref"], answer["stream"]) == ("answer", 7, "a")
    assert {"N", "V"} <= {each["label"] for each in answer["result"]}
    assert (error["type"], error["ref"]) == ("error", 8)
    assert "count must be from 1 to 100" in error["reason"]


@pytest.mark.parametrize("saved", [False, True])
async def test_feedback_survives_a_crash(rig, reference, saved):
    taught = [*FIRST, FeedbackMessage(stream="a", label="F", cluster=reference[1].cluster)]
    await rig.send(*taught)
    if saved:
        await rig.worker.save_all()
    await rig.restart()
    await rig.send(*SECOND)
    assert rig.once_each("a") == worker_events(taught + SECOND) != worker_events(FIRST + SECOND)


async def test_neither_feedback_nor_a_search_counts_as_data(rig, reference):
    await rig.send(*FIRST, rr_message("b"))
    await rig.pass_time(9)
    reviews = FeedbackMessage(stream="a", label="V", t=reference[1].t), ClustersRequest(stream="a")
    for wait_s in 1, 50:
        await rig.send(*reviews)
        await rig.pass_time(wait_s)
    await rig.send(*reviews)  # To a stream that has been evicted.
    assert rig.reasons == []
    assert [each for each in rig.take_steps() if each[1] == "no_data"] == [
        ("a", "no_data", "raised"),
        ("b", "no_data", "raised"),
    ]
