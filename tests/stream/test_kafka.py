"""Against a real broker. The tests share its topics, so each has stream ids of its own."""

import asyncio
import contextlib
import json
import uuid

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from detectors.errors import InputError
from stream.client import Publisher, RejectedError, subscribe
from stream.errors import TransportError
from stream.kafka import KafkaPublisher, topics
from stream.kafka.group_member import GROUP_ID
from stream.limits import Limits
from stream.messages import ecg_message, encode_json
from stream.service import run_service
from tests.stream.support import (
    PATIENCE_S,
    T0,
    closed_port,
    direct_events,
    ecg_messages,
    ended,
    eventually,
    fetch,
    metric,
    only_alerts,
    racing_heart,
    rr_message,
    send_all,
    take,
)


@pytest.fixture
def name():
    return uuid.uuid4().hex[:8]


@pytest.fixture
def node(kafka_hosts):
    def run(role, no_data_s=3600):
        return run_service(role=role, kafka=kafka_hosts, port=0, limits=Limits(no_data_s=no_data_s))

    return run


@pytest.fixture
async def admin(kafka_hosts):
    client = AIOKafkaAdminClient(bootstrap_servers=kafka_hosts)
    await client.start()
    await topics.create_missing(client)
    yield client
    await client.close()


async def publish(hosts, messages):
    async with KafkaPublisher(hosts) as publisher:
        await send_all(publisher, messages)


async def committed_count(admin):
    offsets = await admin.list_consumer_group_offsets(GROUP_ID)
    return sum(max(each.offset, 0) for each in offsets.values())


async def set_config(admin, topic, configs):
    await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, configs)])


async def read_config(admin, topic):
    [response] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    return {entry[0]: entry[1] for entry in response.resources[0][4]}


async def test_the_topics_are_created_with_their_settings(admin):
    for topic in await admin.describe_topics(list(topics.CONFIGS)):
        assert len(topic["partitions"]) == topics.PARTITIONS
    assert (await read_config(admin, topics.STATE))["cleanup.policy"] == "compact"
    assert (await read_config(admin, topics.IN))["retention.ms"] == "86400000"


async def test_separate_roles_give_the_events_of_a_monitor_driven_directly(node, kafka_hosts, name):
    by_kafka, by_websocket = ended(ecg_messages(name)), ended(ecg_messages(f"{name}-ws", seed=1))
    async with (
        node("worker") as worker,
        node("web") as web,
        subscribe(web.url, streams=[name]) as first,
        subscribe(web.url, streams=[f"{name}-ws"]) as second,
        subscribe(web.url, streams=[name], types=["ecg"]) as waveform,
        Publisher(web.url) as publisher,
    ):
        await asyncio.gather(publish(kafka_hosts, by_kafka), send_all(publisher, by_websocket))
        for events, messages in (first, by_kafka), (second, by_websocket):
            expected = direct_events(messages)
            assert await take(events, len(expected)) == expected
        assert [each.t for each in await take(waveform, 60)] == [T0 + n for n in range(60)]
        assert await fetch(worker.url, "/readyz") == (200, "ready\n")
        assert (await fetch(worker.url, "/v1/subscribe"))[0] == 404


async def test_a_new_web_node_has_the_earlier_alerts_once_each(node, kafka_hosts, name):
    last = racing_heart(f"{name}-last")
    async with node("all") as early, subscribe(early.url, streams=[name], types=["end"]) as ends:
        await publish(kafka_hosts, racing_heart(name) * 2)
        await take(ends, 2)
        async with subscribe(early.url, streams=[name], types=["alert"], after=0) as alerts:
            expected = await take(alerts, 2)
        async with (
            node("web") as late,
            subscribe(late.url, streams=[name, last[0].stream], types=["alert"], after=0) as alerts,
        ):
            await send_all(late, last)
            assert await take(alerts, 4) == expected + only_alerts(direct_events(last))


async def test_bad_records_are_set_aside_and_their_partition_moves_on(node, kafka_hosts, name):
    good = racing_heart(name)
    records = [(name, b"\xc1"), (name, None), (f"{name}-other", encode_json(good[0]))]
    records += [(name, encode_json(message)) for message in good]
    async with (
        node("all") as service,
        subscribe(service.url, streams=[name]) as events,
        AIOKafkaProducer(bootstrap_servers=kafka_hosts) as producer,
        AIOKafkaConsumer(
            topics.REJECTED, bootstrap_servers=kafka_hosts, auto_offset_reset="earliest"
        ) as rejected,
        asyncio.timeout(PATIENCE_S),
    ):
        for key, value in records:
            await producer.send_and_wait(topics.IN, value, key=key.encode())
        assert await take(events, len(direct_events(good))) == direct_events(good)
        reasons = []
        while len(reasons) < 3:
            if "offset" in (reason := json.loads((await rejected.getone()).value)["reason"]):
                reasons.append(reason)
    assert sum("malformed" in reason for reason in reasons) == 2
    assert sum("key must be the stream id" in reason for reason in reasons) == 1


async def test_what_only_the_worker_can_find_reaches_the_publisher(node, name):
    async with node("worker"), node("web") as web, Publisher(web.url) as publisher:
        await publisher.send(rr_message(name))
        with pytest.raises(RejectedError, match="RR"):
            await publisher.send(ecg_message(name, [0], t=T0, fs=250))
            async with asyncio.timeout(PATIENCE_S):
                while True:
                    await asyncio.sleep(0.05)
                    await publisher.flush()
        await publisher.end(name)


async def test_input_is_not_committed_until_its_events_are_acknowledged(
    node, admin, kafka_hosts, name
):
    messages = racing_heart(name)
    usual = topics.CONFIGS[topics.EVENTS]

    async def limit_events_to(max_bytes):
        await set_config(admin, topics.EVENTS, usual | {"max.message.bytes": max_bytes})

        async def applied():
            return (await read_config(admin, topics.EVENTS))["max.message.bytes"] == max_bytes

        await eventually(applied)

    async with node("web") as web, subscribe(web.url, streams=[name]) as events:
        try:
            with pytest.raises(TransportError, match="MessageSizeTooLarge"):
                async with node("worker") as worker, asyncio.timeout(PATIENCE_S):
                    await limit_events_to("10")
                    await publish(kafka_hosts, messages)
                    await worker.wait()
        finally:
            await limit_events_to("1048588")
        before = await committed_count(admin)
        async with node("worker"):
            assert await take(events, len(direct_events(messages))) == direct_events(messages)

            async def committed():
                return await committed_count(admin) >= before + len(messages)

            await eventually(committed)


async def test_a_rebalance_keeps_the_streams_that_stay_and_drops_the_rest(node, kafka_hosts, name):
    names = [f"{name}-{number}" for number in range(40)]
    async with (
        node("all") as first,
        subscribe(first.url, streams=names, types=["beat"]) as beats,
        contextlib.AsyncExitStack() as later,
    ):
        await publish(kafka_hosts, [rr_message(each, [1000]) for each in names])
        await take(beats, 2 * len(names))
        second = await later.enter_async_context(node("worker"))
        await publish(kafka_hosts, [rr_message(each, [1000], T0 + 1) for each in names])

        restarted, finished = set(), set()
        while len(finished) < len(names):
            [beat] = await take(beats, 1)
            (restarted if beat.rr_ms is None else finished).add(beat.stream)
        assert 0 < len(restarted) < len(names)
        assert await metric(second, "heartwire_streams") == len(restarted)
        assert await metric(first, "heartwire_streams") == len(names) - len(restarted)


async def test_no_data_comes_after_a_backlog_and_not_amid_it(node, kafka_hosts, name):
    backlog = [rr_message(name, [1000], T0 + second) for second in range(4000)]
    await publish(kafka_hosts, backlog)
    # With no allowance at all, only the check on the backlog holds the alert back.
    async with (
        node("all", no_data_s=0) as service,
        subscribe(service.url, streams=[name], types=["alert"], after=0) as alerts,
    ):
        [raised] = await take(alerts, 1)
        await service.send(ended(backlog)[-1])
        [cleared] = await take(alerts, 1)
    assert (raised.kind, raised.t) == ("no_data", T0 + 4000)
    assert (cleared.episode, cleared.state) == (raised.episode, "cleared")


async def test_the_publisher_refuses_what_no_worker_would_take(kafka_hosts, name):
    with pytest.raises(InputError, match="rate 50 Hz"):
        await publish(kafka_hosts, [ecg_message(name, [0], t=T0, fs=50)])


async def test_an_absent_broker_is_named():
    with closed_port() as holder:
        hosts = f"127.0.0.1:{holder.getsockname()[1]}"
        with pytest.raises(TransportError, match=f"cannot reach Kafka at {hosts}"):
            await publish(hosts, [])
    with pytest.raises(TransportError, match="HOST:PORT"):
        await publish("127.0.0.1:port", [])
