"""Looking into a broker."""

import asyncio
import json

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from heartwire.stream.kafka import KafkaPublisher
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from tests.stream.support import PATIENCE_S, eventually, send_all


def run_node(hosts, settings, role, data_dir=None, **limits):
    return run_service(
        role=role,
        kafka=hosts,
        kafka_settings=settings,
        port=0,
        data_dir=data_dir,
        limits=Limits(**{"no_data_s": 3600, "late_s": 3600} | limits),
    )


async def publish(cluster, messages):
    async with KafkaPublisher(cluster.hosts, cluster.settings) as publisher:
        await send_all(publisher, messages)


async def read_topic(cluster, topic):
    async with cluster.consumer() as consumer, asyncio.timeout(PATIENCE_S):
        consumer.assign(cluster.partitions(topic))
        records = []
        for partition, end in (await consumer.end_offsets(cluster.partitions(topic))).items():
            while await consumer.position(partition) < end:
                records += (await consumer.getmany(partition, timeout_ms=200)).get(partition, [])
        return records


async def read_events(cluster):
    """Return the records of the events topic but for the placements, which follow the batches."""
    records = await read_topic(cluster, cluster.topics.events)
    assert all(json.loads(each.value).keys() >= {"id", "t", "at"} for each in records)
    return [each for each in records if not each.value.startswith(b'{"type":"placements"')]


async def wait_until_delivered(cluster):
    """Wait until the workers have committed to having delivered the output of all input."""
    async with cluster.consumer() as consumer, cluster.admin() as admin:
        ends = await consumer.end_offsets(cluster.partitions(cluster.topics.input))

        async def delivered():
            commits = await admin.list_consumer_group_offsets(cluster.group_id)
            return all(
                each in commits and json.loads(commits[each].metadata)["delivered"] >= end
                for each, end in ends.items()
            )

        await eventually(delivered)


async def read_config(admin, topic):
    [response] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    return {entry[0]: entry[1] for entry in response.resources[0][4]}


async def limit_record_size(cluster, topic, max_bytes):
    await configure(cluster, topic, {"max.message.bytes": max_bytes})


async def configure(cluster, topic, config):
    """Replace all of a topic's settings."""
    config = {name: str(value) for name, value in config.items()}
    async with cluster.admin() as admin:
        await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, config)])

        async def applied():
            return config.items() <= (await read_config(admin, topic)).items()

        await eventually(applied)
