"""Against a real broker, with the services in this process. `tests/faults` kills real ones."""

import asyncio
import contextlib
import json

import confluent_kafka
import msgspec
import pytest
from aiokafka.admin import NewTopic
from aiokafka.partitioner import DefaultPartitioner

from heartwire.detectors.errors import InputError
from heartwire.stream import checkpoint
from heartwire.stream.client import Publisher, RejectedError, Reviewer, subscribe
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.kafka import KafkaPublisher
from heartwire.stream.kafka.batches import queue_batches
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.messages import EndMessage, ecg_message, encode_json
from heartwire.stream.service import run_service
from tests.stream.kafka_support import (
    publish,
    read_config,
    read_events,
    read_topic,
    wait_until_delivered,
)
from tests.stream.support import (
    PATIENCE_S,
    T0,
    becomes,
    by_stream,
    closed_port,
    direct_events,
    ecg_messages,
    ended,
    eventually,
    fetch,
    metric,
    metric_reaches,
    only_alerts,
    racing,
    racing_heart,
    rr_message,
    send_all,
    take,
    worker_events,
)


def assert_same(received, expected):
    """Under Kafka, alerts keep their order among themselves and may pass other events."""
    assert only_alerts(received) == only_alerts(expected)
    assert [e for e in received if e.type != "alert"] == [e for e in expected if e.type != "alert"]


async def test_the_topics_are_created_with_their_settings(cluster):
    topics = cluster.topics
    assert [len(cluster.partitions(each)) for each in topics] == [4, 4, 1, 4, 1, 1]
    async with cluster.admin() as admin:
        assert (await read_config(admin, topics.state))["cleanup.policy"] == "compact"
        assert (await read_config(admin, topics.input))["message.timestamp.type"] == "LogAppendTime"
        assert (await read_config(admin, topics.alerts))["retention.ms"] == "172800000"


async def test_an_operators_topic_that_cannot_work_is_named(kafka_hosts, kafka_settings):
    cluster, name = Cluster(kafka_hosts, kafka_settings), f"{kafka_settings.prefix}.alerts"
    async with cluster.admin() as admin:
        await admin.create_topics([NewTopic(name, 2, 1)])
    with pytest.raises(ServiceError, match=f"{name} must have"):
        await cluster.prepare(retention_days=1)


async def test_separate_roles_give_the_events_of_a_monitor_driven_directly(node, cluster):
    by_kafka, by_websocket = ended(ecg_messages("a")), ended(ecg_messages("b", seed=1))
    async with (
        node("worker") as worker,
        node("web") as web,
        subscribe(web.url, streams=["a"]) as first,
        subscribe(web.url, streams=["b"]) as second,
        subscribe(web.url, streams=["a"], types=["ecg"]) as waveform,
        Publisher(web.url) as publisher,
    ):
        await asyncio.gather(publish(cluster, by_kafka), send_all(publisher, by_websocket))
        for events, messages in (first, by_kafka), (second, by_websocket):
            expected = direct_events(messages)
            assert_same(await take(events, len(expected)), expected)
        assert [each.t for each in await take(waveform, 60)] == [T0 + n for n in range(60)]
        await becomes(worker, "ready")
        assert (await fetch(worker.url, "/v1/subscribe"))[0] == 404
        assert await metric(worker, "heartwire_latency_seconds_count") > 0

        # What only a worker can find still reaches the publisher.
        await publisher.send(rr_message("c"))
        with pytest.raises(RejectedError, match="RR"):
            await publisher.send(ecg_message("c", [0], t=T0, fs=250))
            async with asyncio.timeout(PATIENCE_S):
                while True:
                    await asyncio.sleep(0.05)
                    await publisher.flush()


async def test_another_client_that_follows_the_docs_is_understood(node, cluster):
    messages = ecg_messages("bed-4")
    producer = confluent_kafka.Producer(
        {
            "bootstrap.servers": cluster.hosts,
            "partitioner": "murmur2_random",
            "enable.idempotence": True,
            "compression.type": "zstd",
        }
    )
    async with node("all") as service, subscribe(service.url) as events:
        for message in messages:
            fields = {"v": 1, "type": "ecg", "stream": "bed-4", "t": message.t, "fs": 250}
            value = json.dumps(fields | {"unit": "mV", "samples": message.to_array().tolist()})
            producer.produce(cluster.topics.input, key="bed-4", value=value)
        assert await asyncio.to_thread(producer.flush, PATIENCE_S) == 0
        # From our own client, which must pick the same partition.
        await service.send(EndMessage(stream="bed-4"))
        expected = direct_events(ended(messages))
        assert_same(await take(events, len(expected)), expected)


async def test_more_records_than_a_batch_holds_keep_their_order_and_partitions(cluster):
    records = [(b"bed-%d" % (n % 3), b"%05d" % n * 400) for n in range(600)]
    async with cluster.producer() as producer:
        await asyncio.gather(*await queue_batches(producer, cluster.topics.events, records))
    stored = await read_topic(cluster, cluster.topics.events)
    partitions = [each.partition for each in cluster.partitions(cluster.topics.events)]
    for key in {key for key, _ in records}:
        own = [each for each in stored if each.key == key]
        assert [each.value for each in own] == [value for k, value in records if k == key]
        assert {each.partition for each in own} == {DefaultPartitioner()(key, partitions, [])}


async def test_a_rebuilt_web_node_has_the_same_alerts_acknowledgements_and_cursors(
    node, cluster, tmp_path
):
    types = ["alert", "acknowledgement"]

    async def with_cursors(events, count):
        return [(*await take(events, 1), events.cursor) for _ in range(count)]

    async with (
        node("all") as first,
        node("web", tmp_path) as second,
        subscribe(first.url, types=types) as here,
        subscribe(second.url, types=types) as there,
        Reviewer(first.url) as reviewer,
    ):
        await publish(cluster, racing_heart("a"))
        history = await with_cursors(here, 2)
        # As a worker repeats it after a crash.
        async with cluster.producer() as producer:
            [first_record, *_] = await read_topic(cluster, cluster.topics.alerts)
            await producer.send_and_wait(
                first_record.topic, first_record.value, b"a", headers=list(first_record.headers)
            )
        await publish(cluster, [racing("a", T0 + 99)])
        history += await with_cursors(here, 1)
        await reviewer.acknowledge(history[-1][0])
        history += await with_cursors(here, 1)
        assert await with_cursors(there, 4) == history
    assert [getattr(each, "state", None) for each, _ in history] == [
        *("raised", "cleared", "raised"),
        None,
    ]

    for data_dir in None, tmp_path:
        async with (
            node("web", data_dir) as rebuilt,
            subscribe(rebuilt.url, types=types, after=history[0][1]) as resumed,
            subscribe(rebuilt.url, types=types) as new,
        ):
            assert await with_cursors(resumed, 3) == history[1:]
            assert await with_cursors(new, 2) == history[2:]
    with pytest.raises(ServiceError, match="not of a single process"):
        async with run_service(port=0, data_dir=tmp_path):
            pass


async def test_bad_records_are_set_aside_and_their_partition_moves_on(node, cluster):
    good = racing_heart("a")
    bad = [
        (b"a", b"\xc1", "malformed"),
        (b"a", None, "malformed"),
        (b"a", b'{"type":"end","stream":"a","x":%s%s}' % (b"[" * 99_999, b"]" * 99_999), "nests"),
        (b"other", encode_json(good[0]), "key must be the stream id"),
        (b"\xff", encode_json(good[0]), "key must be the stream id"),
        (None, encode_json(good[0]), "key must be the stream id"),
    ]
    async with (
        node("all") as service,
        subscribe(service.url) as events,
        cluster.producer() as producer,
    ):
        places = []
        for key, value, *_ in [*bad, *((b"a", encode_json(each)) for each in good)]:
            headers = [("heartwire-sender", b"\xff")]
            topic = cluster.topics.input
            places.append(await producer.send_and_wait(topic, value, key, 0, headers=headers))
        assert_same(await take(events, len(direct_events(good))), direct_events(good))
        await wait_until_delivered(cluster)
    records = await read_topic(cluster, cluster.topics.rejected)
    reasons = [json.loads(record.value)["reason"] for record in records]
    assert len(reasons) == len(bad)
    # Streams take turns, so only each one's own records keep their order.
    for (*_, cause), place in zip(bad, places, strict=False):
        [reason] = (x for x in reasons if x.endswith(f"(partition 0, offset {place.offset})"))
        assert cause in reason


async def test_streams_move_between_workers_with_no_event_lost_or_repeated(node, cluster):
    streams = [ended(ecg_messages(f"bed-{number}", seed=number)) for number in range(8)]
    expected = {each[0].stream: direct_events(each) for each in streams}

    async def play(start, stop):
        await publish(cluster, [message for each in streams for message in each[start:stop]])
        await wait_until_delivered(cluster)

    async with (
        node("web") as web,
        subscribe(web.url) as events,
        contextlib.AsyncExitStack() as stack,
    ):
        async with node("worker") as first:
            await play(0, 25)
            second = await stack.enter_async_context(node("worker"))
            await play(25, 47)
            counts = [await metric(each, "heartwire_streams") for each in (first, second)]
            assert min(counts) > 0
            assert sum(counts) == len(streams)
        # The one that stopped had saved all its streams.
        saved = {each.key for each in await read_topic(cluster, cluster.topics.state)}
        assert len(saved) >= counts[0]
        await play(47, None)
        received = by_stream(await take(events, sum(map(len, expected.values()))))
    for name in expected:
        assert_same(received[name], expected[name])


async def test_an_evicted_stream_comes_back_from_the_topic_and_an_ended_one_is_deleted(
    node, cluster, monkeypatch
):
    monkeypatch.setattr("heartwire.stream.worker.worker._SWEEP_INTERVAL_S", 0.1)
    messages, briefly = ended(ecg_messages("a")), {"retention_days": 1e-6, "history_hours": 0}
    async with node("worker", no_data_s=0.1, idle_s=0.1) as worker:
        await publish(cluster, messages[:25])
        await wait_until_delivered(cluster)
        await metric_reaches(worker, "heartwire_streams", 0)
    async with node("worker", no_data_s=0.1, idle_s=0.1, checkpoint_s=0.1, **briefly) as worker:
        assert await metric(worker, "heartwire_streams") == 0
        await publish(cluster, messages[25:])

        async def deleted():
            return (await read_topic(cluster, cluster.topics.state))[-1].value is None

        await eventually(deleted)
    events = [json.loads(each.value) for each in await read_events(cluster)]
    assert [each["id"] for each in events if each.get("kind") != "no_data"] == [
        each.id for each in worker_events(messages)
    ]


async def test_a_late_checkpoint_is_ignored_and_a_damaged_one_reported(node, cluster):
    messages = ended(ecg_messages("a"))
    for part in messages[:10], [*messages[10:25], racing("b")]:
        async with node("worker"):
            await publish(cluster, part)
            await wait_until_delivered(cluster)
    records = await read_topic(cluster, cluster.topics.state)
    stale, newest = (each for each in records if each.key == b"a")
    [other] = (each for each in records if each.key == b"b")
    assert checkpoint.unpack(stale.value, "a").offset < checkpoint.unpack(newest.value, "a").offset
    async with cluster.producer() as producer:
        for record, value in (stale, stale.value), (other, other.value[:-1]):
            await producer.send_and_wait(record.topic, value, record.key, record.partition)

    async with node("worker"):
        await publish(cluster, messages[25:])
        await wait_until_delivered(cluster)
    events = [each for each in await read_events(cluster) if each.key == b"a"]
    assert [each.value for each in events] == list(
        map(msgspec.json.encode, worker_events(messages))
    )
    [report] = (
        json.loads(each.value) for each in await read_topic(cluster, cluster.topics.rejected)
    )
    assert report["stream"] == "b"
    assert "checksum" in report["reason"]


async def test_a_backlog_gives_late_alerts_and_no_data_only_after_it(node, cluster):
    backlog = [racing("a"), *(rr_message("a", [1000], T0 + second) for second in range(30, 2000))]
    await publish(cluster, backlog)
    # With next to no allowance, only the check on the backlog holds `no_data` back.
    async with (
        node("all", no_data_s=1e-3, late_s=1e-3) as service,
        subscribe(service.url, types=["alert"], after=0) as alerts,
    ):
        *of_the_signal, silence = await take(alerts, len(only_alerts(direct_events(backlog))) + 1)
    assert {each.late for each in of_the_signal} == {True}
    assert (silence.kind, silence.t) == ("no_data", T0 + 2000)


async def test_the_publisher_refuses_what_no_worker_would_take(cluster):
    with pytest.raises(InputError, match="rate 50 Hz"):
        await publish(cluster, [ecg_message("a", [0], t=T0, fs=50)])


async def test_an_absent_broker_is_named():
    with closed_port() as holder:
        hosts = f"127.0.0.1:{holder.getsockname()[1]}"
        with pytest.raises(TransportError, match=f"cannot reach Kafka at {hosts}"):
            await KafkaPublisher(hosts).__aenter__()
    with pytest.raises(TransportError, match="HOST:PORT"):
        await KafkaPublisher("127.0.0.1:port").__aenter__()
