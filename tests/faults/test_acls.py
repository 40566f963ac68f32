"""Each role under a login that has only the rights that docs/guides/security.md gives it."""

import asyncio
import re
from pathlib import Path

import pytest
from aiokafka.admin import NewPartitions
from confluent_kafka.admin import AclBinding, AclBindingFilter, AdminClient
from msgspec.structs import replace

from heartwire.stream.client import RejectedError, Reviewer, subscribe
from heartwire.stream.errors import ServiceError
from heartwire.stream.kafka import KafkaPublisher
from heartwire.stream.service import run_service
from tests.stream.kafka_support import read_topic
from tests.stream.support import PATIENCE_S, eventually, racing, take

ROLES = ("publisher", "worker", "web")
MANUAL = (Path(__file__).parents[2] / "docs/guides/security.md").read_text()


async def grant_documented_rights(broker, prefix):
    bindings = []
    for kind, name, cells in re.findall(r"^\| (Topic|Group) `heartwire(\S+)` \|(.*)", MANUAL, re.M):
        for role, cell in zip(ROLES, cells.split("|"), strict=False):
            bindings += [
                AclBinding(kind, prefix + name, "literal", f"User:{role}", "*", right, "allow")
                for right in re.findall(r"\w+", cell)
            ]
    admin = AdminClient({"bootstrap.servers": broker.hosts})
    for done in admin.create_acls(bindings).values():
        await asyncio.to_thread(done.result, PATIENCE_S)
    last = bindings[-1]
    wanted = AclBindingFilter(last.restype, last.name, "literal", None, None, "any", "any")
    await eventually(lambda: asyncio.to_thread(admin.describe_acls(wanted).result, PATIENCE_S))


@pytest.fixture
def login(secured):
    return lambda role: replace(secured, username=role)


async def test_the_documented_rights_are_enough(broker, cluster, login):
    def node(role):
        return run_service(
            role=role, kafka=broker.secured_hosts, kafka_settings=login(role), port=0
        )

    await grant_documented_rights(broker, cluster.settings.prefix)
    async with (
        node("worker"),
        node("web") as web,
        subscribe(web.url, types=["alert", "acknowledgement"]) as alerts,
        KafkaPublisher(broker.secured_hosts, login("publisher")) as publisher,
        Reviewer(web.url) as reviewer,
    ):
        await publisher.send(racing("a"))
        [alert] = await take(alerts, 1)
        await reviewer.acknowledge(alert)
        assert (await take(alerts, 1))[0].alert == alert.id
        with pytest.raises(RejectedError, match="no such stream"):
            await reviewer.clusters("b")
        await eventually(lambda: read_topic(cluster, cluster.topics.answers))
    assert await read_topic(cluster, cluster.topics.state)

    async with cluster.admin() as admin:
        await admin.create_partitions({cluster.topics.input: NewPartitions(5)})
    await eventually(lambda: has_grown(cluster))
    with pytest.raises(ServiceError, match="state must have as many partitions"):
        await node("worker").__aenter__()


async def has_grown(cluster):
    async with cluster.admin() as admin:
        return len((await admin.describe_topics([cluster.topics.input]))[0]["partitions"]) == 5


async def test_a_missing_right_or_topic_is_named(broker, kafka_settings, login):
    publisher = KafkaPublisher(broker.secured_hosts, login("publisher"))
    with pytest.raises(ServiceError, match=f"not let this login use {kafka_settings.prefix}.in"):
        await publisher.__aenter__()
    await grant_documented_rights(broker, kafka_settings.prefix)
    with pytest.raises(ServiceError, match="does not exist, and this login may not create it"):
        await publisher.__aenter__()
