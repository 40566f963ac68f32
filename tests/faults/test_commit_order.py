"""A failure at each step of the commit order. The worker recovers as it would from a crash."""

import asyncio
import contextlib

import pytest

from stream.client import Publisher, subscribe
from stream.errors import TransportError
from stream.kafka.backing import KafkaBacking
from stream.kafka.cluster import Cluster
from stream.limits import Limits
from stream.service import run_service
from tests.faults.ward import SETTINGS
from tests.stream.kafka_support import limit_record_size
from tests.stream.support import PATIENCE_S, eventually, fetch


@pytest.fixture
async def cluster(broker, kafka_settings):
    cluster = Cluster(broker.hosts, kafka_settings)
    await cluster.prepare(retention_days=1)
    return cluster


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
        subscribe(service.url, types=["alert"]) as alerts,
        Publisher(service.url) as publisher,
    ):
        yield service, publisher, alerts


@pytest.mark.parametrize("step", ["deliver", "write_checkpoints", "commit"])
async def test_a_worker_that_fails_just_before_and_just_after_a_step(
    cluster, ward, monkeypatch, step, report
):
    real = getattr(KafkaBacking, step)
    plan, done = [], asyncio.Event()

    async def failing(backing, argument):
        # Only amid work, and not during a takeover.
        if not plan or not backing._places:
            return await real(backing, argument)
        if plan.pop(0) == "after":
            await real(backing, argument)
        if not plan:
            done.set()
        raise TransportError("cut off")

    async def fault():
        plan.extend(["after", "before"])
        await asyncio.wait_for(done.wait(), PATIENCE_S)

    monkeypatch.setattr(KafkaBacking, step, failing)
    async with monitoring(cluster) as (_, publisher, alerts):
        await ward.play(publisher, fault())
        report(await ward.check_through_kafka(cluster, publisher, alerts))


@pytest.mark.parametrize("topic", ["alerts", "events", "state"])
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
