"""A failure at each step of the commit order. The worker recovers as it would from a crash."""

import asyncio
import contextlib

import pytest

from heartwire.stream.bus import COMMIT_INTERVAL_S
from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.errors import TransportError
from heartwire.stream.kafka import KafkaBus
from heartwire.stream.kafka.backend import KafkaBackend
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from tests.faults.ward import SETTINGS
from tests.stream.kafka_support import limit_record_size
from tests.stream.support import LONG, PATIENCE_S, eventually, fetch, racing


@contextlib.asynccontextmanager
async def monitoring(cluster):
    async with (
        run_service(
            kafka=cluster.hosts,
            kafka_settings=cluster.settings,
            port=0,
            settings=SETTINGS,
            limits=Limits(no_data_s=3600, checkpoint_s=1),
        ) as service,
        # It is read only at the end, by when the server may have dropped it as unresponsive.
        subscribe(service.url, types=["alert"], reconnect_s=PATIENCE_S) as alerts,
        Publisher(service.url) as publisher,
    ):
        yield service, publisher, alerts


@pytest.mark.parametrize("step", ["deliver", "write_checkpoints", "commit"])
async def test_a_worker_that_fails_just_before_and_just_after_a_step(
    cluster, ward, monkeypatch, step, report
):
    real = getattr(KafkaBackend, step)
    plan, done = [], asyncio.Event()

    async def failing(self, argument):
        # Only amid work, and not during a takeover.
        if not plan or not self._shelves:
            return await real(self, argument)
        if plan.pop(0) == "after":
            await real(self, argument)
        if not plan:
            done.set()
        raise TransportError("cut off")

    async def fault():
        plan.extend(["after", "before"])
        await asyncio.wait_for(done.wait(), PATIENCE_S)

    monkeypatch.setattr(KafkaBackend, step, failing)
    async with monitoring(cluster) as (_, publisher, alerts):
        await ward.play(publisher, fault())
        report(await ward.check_through_kafka(cluster, publisher, alerts))


async def test_a_commit_holds_up_no_event_and_claims_none_that_is_undelivered(cluster, monkeypatch):
    real_commit, real_deliver = KafkaBackend.commit, KafkaBackend.deliver
    commit_waits, delivery_waits, release = asyncio.Event(), asyncio.Event(), asyncio.Event()
    committed = asyncio.Queue()

    async def no_heartbeat(*_):
        """So that the one message is all the input."""

    async def slow_commit(self, progress):
        commit_waits.set()
        await delivery_waits.wait()
        await real_commit(self, progress)
        committed.put_nowait(sum(each.delivered for each in progress.values()))

    async def slow_deliver(self, output):
        delivery_waits.set()
        await release.wait()
        await real_deliver(self, output)

    monkeypatch.setattr(KafkaBus, "send_heartbeat", no_heartbeat)
    async with monitoring(cluster) as (_, publisher, alerts), asyncio.timeout(PATIENCE_S):
        monkeypatch.setattr(KafkaBackend, "commit", slow_commit)
        monkeypatch.setattr(KafkaBackend, "deliver", slow_deliver)
        await commit_waits.wait()
        await publisher.send(racing("a"))
        assert await committed.get() == 0
        await asyncio.sleep(1.5 * COMMIT_INTERVAL_S)
        assert committed.empty()
        release.set()
        assert (await anext(alerts)).kind == "tachycardia"
        assert await committed.get() == 1


@pytest.mark.parametrize("topic", ["alerts", "events", "state"] if LONG else ["alerts", "state"])
async def test_a_broker_that_refuses_one_kind_of_record(cluster, ward, topic, report):
    async def recovering():
        return "MessageSizeTooLarge" in (await fetch(service.url, "/readyz"))[1]

    async def fault():
        await limit_record_size(cluster, getattr(cluster.topics, topic), 10)
        await eventually(recovering)
        await limit_record_size(cluster, getattr(cluster.topics, topic), 1 << 20)

    async with monitoring(cluster) as (service, publisher, alerts):
        await ward.play(publisher, fault())
        report(await ward.check_through_kafka(cluster, publisher, alerts))


async def test_a_broker_that_stays_away_until_the_worker_gives_up(
    broker, cluster, ward, monkeypatch, caplog, report
):
    async def given_up():
        return "the worker goes back to what it last saved" in caplog.text

    async def fault():
        await asyncio.to_thread(broker.stop)
        try:
            await eventually(given_up)
        finally:
            monkeypatch.undo()
            await asyncio.to_thread(broker.start)

    async with monitoring(cluster) as (_, publisher, alerts):
        monkeypatch.setattr("heartwire.stream.kafka.backend.REQUEST_TIMEOUT_S", 3)
        monkeypatch.setattr("heartwire.stream.kafka.cluster._STOP_TIMEOUT_S", 0.5)
        await ward.play(publisher, fault())
        report(await ward.check_through_kafka(cluster, publisher, alerts))
