"""Faults of one broker, its topics or its other clients that could stop alerts unnoticed."""

import asyncio
import contextlib
import json
import logging
import os
import signal

import confluent_kafka
import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from msgspec.structs import replace
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosedError

from heartwire.stream.backend import HEARTBEAT, Sender
from heartwire.stream.client import subscribe
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.kafka import KafkaPublisher
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.records import sender_headers
from heartwire.stream.messages import encode_json
from tests.faults.wearers import name_on
from tests.stream.kafka_support import (
    configure,
    limit_record_size,
    publish,
    read_config,
    read_topic,
    wait_until_delivered,
)
from tests.stream.support import (
    LONG,
    PATIENCE_S,
    T0,
    becomes,
    eventually,
    metric,
    quicken_heartbeat,
    racing,
    route,
    rr_message,
    stuck_worker,
    take,
)


def alerts_of(service, **options):
    return subscribe(service.url, types=["alert"], reconnect_s=PATIENCE_S, **options)


async def streams_of(alerts, count):
    return sorted(each.stream for each in await take(alerts, count))


async def replace_topics(cluster, names):
    async with cluster.admin() as admin:
        await admin.delete_topics(list(names))

        async def gone():
            return not set(names) & set(await admin.list_topics())

        # A running process may make them again at once.
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(eventually(gone), 3)
    await cluster.prepare(retention_days=1)


async def test_the_heartbeat_follows_the_workers(node, cluster, monkeypatch):
    quicken_heartbeat(monkeypatch)
    async with node("web") as web:
        assert "through partitions 0, 1, 2, 3" in await becomes(web, "no heartbeat")
        async with node("worker") as worker:
            await becomes(web, "ready")
            with stuck_worker():
                await becomes(web, "no heartbeat")
                await becomes(worker, "has not reached the end of its input")
            await becomes(web, "ready")
            await becomes(worker, "ready")
    for topic in "events", "alerts", "rejected", "state":
        assert not await read_topic(cluster, getattr(cluster.topics, topic))


async def test_no_heartbeat_comes_back_past_an_alert_that_the_broker_refuses(node, cluster):
    await limit_record_size(cluster, cluster.topics.alerts, 10)
    await publish(cluster, [racing(name_on(0, 4, "bed"))])
    async with cluster.producer() as producer:
        headers = sender_headers(Sender("a web node"))
        await producer.send_and_wait(cluster.topics.input, HEARTBEAT, b"", 0, headers=headers)
    async with node("worker") as worker:
        await becomes(worker, "recovering")
        assert not await read_topic(cluster, cluster.topics.answers)
        await limit_record_size(cluster, cluster.topics.alerts, 1 << 20)
        await eventually(lambda: read_topic(cluster, cluster.topics.answers))


async def test_added_partitions_are_analysed_and_have_a_heartbeat(node, cluster):
    names = sorted(name_on(each, 6, "bed") for each in range(6))
    async with node("all") as service, alerts_of(service) as alerts, cluster.admin() as admin:
        await admin.create_partitions({cluster.topics.input: NewPartitions(6)})

        async def covered():
            with contextlib.suppress(StopIteration, RuntimeError):
                return await metric(service, 'heartwire_heartbeat_age_seconds{partition="5"}')

        await eventually(covered)
        await publish(cluster, map(racing, names))
        assert await streams_of(alerts, 6) == names
    await cluster.prepare(retention_days=1)
    saved = await read_topic(cluster, cluster.topics.state)
    assert {each.partition for each in saved} == set(range(6))


async def test_a_running_node_delivers_all_from_topics_that_are_made_again(node, cluster):
    async with node("all") as service, alerts_of(service) as alerts:
        await publish(cluster, map(racing, "abc"))
        assert await streams_of(alerts, 3) == [*"abc"]
        old_cursor = alerts.cursor
        await replace_topics(cluster, cluster.topics)
        await publish(cluster, map(racing, "defg"))
        assert await streams_of(alerts, 4) == [*"defg"]
        assert alerts.cursor > old_cursor
        async with alerts_of(service, after=old_cursor) as resumed:
            assert await streams_of(resumed, 4) == [*"defg"]


async def test_so_do_a_restarted_node_and_a_new_one_under_the_same_cursors(node, cluster, tmp_path):
    async with node("all", tmp_path) as service, alerts_of(service) as alerts:
        await publish(cluster, map(racing, "abc"))
        await take(alerts, 3)
    await replace_topics(cluster, cluster.topics)
    await publish(cluster, map(racing, "defg"))
    async with node("worker"):
        await wait_until_delivered(cluster)
    cursors = set()
    for data_dir in tmp_path, None, tmp_path:
        async with node("web", data_dir) as web, alerts_of(web, after=alerts.cursor) as resumed:
            assert await streams_of(resumed, 4) == [*"defg"]
            cursors.add(resumed.cursor)
    assert len(cursors) == 1


async def test_input_in_a_new_topic_does_not_pass_for_what_a_checkpoint_holds(node, cluster):
    async with node("worker"):
        await publish(cluster, [rr_message("a", [1000], T0 + each) for each in range(3)])
        await wait_until_delivered(cluster)
    await replace_topics(cluster, [cluster.topics.input])
    await publish(cluster, [racing("a", T0 + 3), *[rr_message("a", [1000], T0 + 33)] * 5])
    async with node("all") as service, alerts_of(service, after=0) as alerts:
        assert (await take(alerts, 1))[0].kind == "tachycardia"


async def test_cursors_stay_the_same_once_the_first_alerts_have_expired(node, cluster, monkeypatch):
    async def reminded():
        return b"cursors" in [each.key for each in await read_topic(cluster, cluster.topics.alerts)]

    async with node("all") as service, alerts_of(service) as alerts, cluster.admin() as admin:
        await publish(cluster, map(racing, "ab"))
        _, second = await take(alerts, 2)
        monkeypatch.setattr("heartwire.stream.kafka.cursors._REMINDER_INTERVAL_S", 0)
        await eventually(reminded)
        await admin.delete_records({TopicPartition(cluster.topics.alerts, 0): RecordsToDelete(1)})
    async with node("web") as web, alerts_of(web, after=0) as rebuilt:
        assert (await take(rebuilt, 1), rebuilt.cursor) == ([second], alerts.cursor)


async def test_a_topic_that_the_first_release_began_keeps_its_cursors(node, cluster):
    async with cluster.producer() as producer:
        await producer.send_and_wait(cluster.topics.alerts, b"{}", b"a")
    async with node("all") as service, alerts_of(service) as alerts:
        await publish(cluster, [racing("a")])
        await take(alerts, 1)
    assert alerts.cursor == 2


async def test_a_gateway_that_dies_in_a_transaction_holds_up_nobody(node, cluster):
    gateway = confluent_kafka.Producer(
        {
            "bootstrap.servers": cluster.hosts,
            "transactional.id": cluster.settings.prefix,
            "transaction.timeout.ms": 10 * PATIENCE_S * 1000,
        }
    )
    dead, other = name_on(0, 4, "dead"), name_on(0, 4, "other")
    async with node("all") as service, alerts_of(service) as alerts:
        await asyncio.to_thread(gateway.init_transactions, PATIENCE_S)
        gateway.begin_transaction()
        gateway.produce(cluster.topics.input, encode_json(racing(dead)), dead, partition=0)
        assert await asyncio.to_thread(gateway.flush, PATIENCE_S) == 0
        await publish(cluster, [racing(other)])
        assert await streams_of(alerts, 2) == [dead, other]

        # What it aborts and sends again is a repeat, and the markers between hold up nothing.
        await asyncio.to_thread(gateway.abort_transaction, PATIENCE_S)
        gateway.begin_transaction()
        for name in dead, "last":
            gateway.produce(cluster.topics.input, encode_json(racing(name)), name, partition=0)
        await asyncio.to_thread(gateway.commit_transaction, PATIENCE_S)
        assert await streams_of(alerts, 1) == ["last"]


@pytest.mark.parametrize("compression", ["none", "zstd"] if LONG else ["zstd"])
async def test_a_header_name_that_is_not_utf_8_costs_only_its_own_record(
    node, cluster, compression
):
    class Unreadable(bytes):
        """aiokafka encodes a header's name, and this one gives what it is."""

        def encode(self, encoding):
            return bytes(self)

    async with (
        node("all") as service,
        alerts_of(service) as alerts,
        AIOKafkaProducer(bootstrap_servers=cluster.hosts) as producer,
    ):
        await publish(cluster, [racing(first := name_on(0, 4, "a"))])
        batch = producer.create_batch()
        codec = {"none": 0, "zstd": 4}[compression]
        batch._builder = _DefaultRecordBatchBuilderPy(2, codec, 0, -1, -1, 0, 1 << 20)
        for name, header in ("b", "fine"), ("bad", Unreadable(b"\xff\xfe")), ("c", "fine"):
            value, headers = encode_json(racing(name)), [("x", None), (header, b"1")]
            batch.append(key=name.encode(), value=value, timestamp=None, headers=headers)
        await (await producer.send_batch(batch, cluster.topics.input, partition=0))
        assert await streams_of(alerts, 3) == [first, "b", "c"]
        await wait_until_delivered(cluster)
    [rejection] = (json.loads(r.value) for r in await read_topic(cluster, cluster.topics.rejected))
    assert rejection["stream"] == "bad"
    assert "header is not UTF-8 (partition 0, offset" in rejection["reason"]


async def test_publishers_are_told_when_the_broker_takes_nothing(
    broker, node, cluster, monkeypatch
):
    async def keep_sending():
        while True:
            await direct.send(rr_message("a"))
            await asyncio.sleep(0.1)

    if not LONG:
        monkeypatch.setattr("heartwire.stream.kafka.bus.DELIVERY_TIMEOUT_S", 3)
        monkeypatch.setattr("heartwire.stream.kafka.publisher._DELIVERY_TIMEOUT_S", 3)
    async with (
        node("web") as web,
        connect(route(web, "/v1/publish"), proxy=None) as socket,
        contextlib.AsyncExitStack() as stack,
    ):
        direct = KafkaPublisher(cluster.hosts, cluster.settings)
        await direct.__aenter__()
        stack.push_async_callback(direct._outbox.aclose)
        await direct.send(rr_message("a"))
        await web.send(rr_message("b"))
        broker.process.send_signal(signal.SIGSTOP)
        stack.callback(broker.process.send_signal, signal.SIGCONT)
        # Until its last thread has stopped, it can still take the message.
        await asyncio.to_thread(os.waitid, os.P_PID, broker.process.pid, os.WSTOPPED | os.WNOWAIT)
        await socket.send(encode_json(rr_message("b")))
        async with asyncio.timeout(100):
            failure, closed = await asyncio.gather(
                keep_sending(), socket.recv(), return_exceptions=True
            )
        await becomes(web, "Kafka is not answering")
    assert isinstance(failure, TransportError)
    assert cluster.hosts in str(failure)
    assert isinstance(closed, ConnectionClosedError)
    assert closed.rcvd.code == 1013


async def test_too_few_replicas_are_warned_of_or_refused(broker, kafka_settings, caplog):
    with pytest.raises(ServiceError, match=r"cannot create .*replication factor of 2"):
        await Cluster(broker.hosts, replace(kafka_settings, replicas=2)).prepare(1)
    with caplog.at_level(logging.WARNING):
        await (cluster := Cluster(broker.hosts, kafka_settings)).prepare(1)
        assert "room for only 1 of 3 replicas" in caplog.text
        await Cluster(broker.hosts, replace(kafka_settings, replicas=2)).prepare(1)
        assert f"fewer than 2 replicas: {kafka_settings.prefix}." in caplog.text
    async with cluster.admin() as admin:
        assert (await read_config(admin, cluster.topics.alerts))["min.insync.replicas"] == "1"


async def test_input_that_expires_under_a_stopped_worker_is_counted(node, cluster):
    partition = TopicPartition(cluster.topics.input, 0)
    name = name_on(0, 4, "bed")

    async def expired():
        return (await consumer.beginning_offsets([partition]))[partition] == 4

    async with node("worker"):
        await publish(cluster, [rr_message(name, [1000], T0)])
        await wait_until_delivered(cluster)
    await publish(cluster, [rr_message(name, [1000], T0 + each) for each in (1, 2, 3)])
    await configure(cluster, partition.topic, {"retention.ms": 1})
    async with cluster.consumer() as consumer:
        await eventually(expired)
    await configure(cluster, partition.topic, {"retention.ms": 86_400_000})
    await publish(cluster, [racing(name, T0 + 4)])
    async with node("all") as service, alerts_of(service, after=0) as alerts:
        assert await streams_of(alerts, 1) == [name]
        assert await metric(service, "heartwire_expired_total") == 3
