"""Whatever is taken and not analysed, someone is told."""

import asyncio
import json

import pytest
from msgspec.structs import replace

from heartwire.detectors.intake.delivery import REASONS
from heartwire.stream.backend import Sender
from heartwire.stream.client import Publisher, RejectedError, subscribe
from heartwire.stream.limits import Limits
from heartwire.stream.losses import Losses
from heartwire.stream.messages import EndMessage, as_backlog, ecg_message, encode, ref_of
from heartwire.stream.replies import Caution
from heartwire.stream.service import run_service
from tests.stream.kafka_support import publish, read_topic, wait_until_delivered
from tests.stream.support import (
    FS,
    PATIENCE_S,
    T0,
    ecg_messages,
    metric,
    only_alerts,
    rr_message,
    send_all,
    take_until,
)

GATEWAY = Sender("gateway", is_connection=True)
FIRST_ECG, FIRST_RR = ecg_message("a", [0.1, 0.2] * 125, t=T0, fs=FS), rr_message("a", [1000])


def warnings_of(rig, origin="gateway"):
    return [body for body, to in rig.replies if isinstance(body, Caution) and to == origin]


def findings_of(rig):
    return [each for each in rig.events if each.type == "finding" and each.kind == "left_out"]


async def send_each_second(rig, messages, sender=GATEWAY):
    for message in messages:
        await rig.pass_time(1)
        await rig.send(message, waited_s=-rig.now_s, sender=sender)


@pytest.mark.parametrize(
    ("first", "later", "reason", "count"),
    [
        (FIRST_ECG, lambda t: ecg_message("a", [], t=t, fs=FS), "empty", 1),
        (FIRST_ECG, lambda t: FIRST_ECG, "repeated", FS),
        (FIRST_RR, lambda t: rr_message("a", [], t), "empty", 1),
        (FIRST_RR, lambda t: rr_message("a", [0], t), "impossible", 1),
        (FIRST_RR, lambda t: rr_message("a", [0.8], t), "in_seconds", 1),
        (None, lambda t: rr_message("a", [0.8], t), "in_seconds", 1),
        (None, lambda t: ecg_message("a", [], t=t, fs=FS), "empty", 1),
    ],
)
async def test_messages_with_no_new_signal_are_no_sign_of_life(rig, first, later, reason, count):
    await send_each_second(rig, [first or later(T0), *(later(T0 + n) for n in range(1, 10))])
    assert ("a", "no_data", "raised") not in [
        (each.stream, each.kind, each.state) for each in only_alerts(rig.events)
    ]
    assert not rig.reasons
    await send_each_second(rig, [later(T0 + n) for n in range(10, 15)])
    [alert] = (each for each in only_alerts(rig.events) if each.kind == "no_data")
    assert (
        [alert.reason] == rig.reasons == [f"no new signal has arrived for 10 s: {REASONS[reason]}"]
    )

    total = count * (14 if first else 15)
    assert rig.metric("left_out_total", reason=reason) == total
    assert sum(each.left_out[reason] for each in warnings_of(rig)) == total
    assert len(findings_of(rig)) == 2
    await rig.pass_time(0.1)
    await rig.restart()
    assert rig.metric("left_out_total", reason=reason) == total
    await rig.send(EndMessage(stream="a"))
    assert (findings_of(rig)[-1].label, findings_of(rig)[-1].values) == (reason, {reason: total})
    assert len({each.id for each in findings_of(rig)}) == 3


async def test_a_resend_after_a_reconnect_is_no_error(rig):
    messages = ecg_messages("a", 40, script=())
    await send_each_second(rig, messages[:20])
    await rig.send(*messages[5:20], waited_s=-rig.now_s, sender=GATEWAY)
    await send_each_second(rig, messages[20:])
    assert (rig.reasons, rig.take_steps()) == ([], [])
    assert [each.left_out for each in warnings_of(rig)] == [{"repeated": 15 * FS}]


async def test_a_backlog_does_not_hide_that_the_live_signal_has_stopped(rig):
    messages = ecg_messages("a", 14, script=())
    old = [as_backlog(replace(each, t=each.t - 3600)) for each in messages[2:]]
    await send_each_second(rig, messages[:2] + old)
    assert (rig.take_steps(), rig.reasons) == ([("a", "no_data", "raised")], [])


async def test_both_of_two_devices_on_one_id_are_told_once(rig):
    other = Sender("other", is_connection=True)
    for one, two in zip(*(ecg_messages("a", 20, seed=n, script=()) for n in (0, 1)), strict=True):
        await send_each_second(rig, [one])
        await rig.send(two, waited_s=-rig.now_s, sender=other)
    assert rig.take_steps() == [("a", "conflict", "raised")]
    assert [x.conflict for to in ("gateway", "other") for x in warnings_of(rig, to)] == [True] * 2


async def test_placements_name_each_message_also_the_held_and_come_once(rig):
    messages = [ecg_message("a", [n] * 50, t=T0 + n / 5, fs=250) for n in range(50) if n != 48]
    await rig.send(*messages)
    await rig.pass_time(0.1)
    await rig.restart()
    await rig.send(EndMessage(stream="a"))
    placed = [(each.ref, each.stamp, each.count) for each in rig.placements]
    assert placed == [(ref_of(encode(each)), each.t, 50) for each in messages]


async def check_that_an_upload_hears_what_was_left_out(url, caplog):
    live, other = ecg_messages("a", 20, script=()), ecg_messages("a", 20, seed=1, script=())
    async with subscribe(url, types=["finding"]) as findings, Publisher(url) as publisher:
        await send_all(publisher, [*live, *map(as_backlog, other[5:15])])
        await publisher.end_backlog("a", timeout_s=PATIENCE_S)
        assert publisher.left_out == {"a": {"covered": 10 * FS}}
        await take_until(findings, lambda each: each.values == {"covered": 10 * FS})
        await publisher.end_backlog("never seen", timeout_s=PATIENCE_S)
    assert caplog.text.count(f"a: {REASONS['covered']}") == 1


async def test_an_upload_hears_what_was_left_out(service, caplog):
    await check_that_an_upload_hears_what_was_left_out(service.url, caplog)
    assert await metric(service, 'heartwire_left_out_total{reason="covered"}') == 10 * FS


async def test_through_kafka_both_kinds_of_publisher_hear_it(node, cluster, caplog):
    async with node("worker"), node("web") as web:
        await check_that_an_upload_hears_what_was_left_out(web.url, caplog)
        await publish(cluster, [rr_message("b", [0.8, 0.8])])
        await wait_until_delivered(cluster)
    [record] = await read_topic(cluster, cluster.topics.rejected)
    warning = json.loads(record.value)
    assert (warning["type"], warning["left_out"]) == ("warning", {"in_seconds": 2})


async def test_a_publisher_gets_an_error_once_it_has_lasted():
    async with run_service(port=0, limits=Limits(no_data_s=0.1)) as service:
        with pytest.raises(RejectedError, match="seem to be in seconds"):
            async with Publisher(service.url) as publisher:
                for second in range(2):
                    await publisher.send_rr("a", [0.8], t=T0 + second)
                    await publisher.flush()
                    await asyncio.sleep(0.11)


def test_leads_that_are_left_out_do_not_make_a_message_empty():
    losses = Losses()
    assert not any(losses.follow({"extra_leads": 10 * FS}, FS, t, 10) for t in range(20))
