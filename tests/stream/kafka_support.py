"""Looking into a broker."""

import asyncio
import json

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from tests.stream.support import PATIENCE_S, eventually


async def read_topic(cluster, topic):
    async with cluster.consumer() as consumer, asyncio.timeout(PATIENCE_S):
        consumer.assign(cluster.partitions(topic))
        records = []
        for partition, end in (await consumer.end_offsets(cluster.partitions(topic))).items():
            while await consumer.position(partition) < end:
                records += (await consumer.getmany(partition, timeout_ms=200)).get(partition, [])
        return records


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
    config = {"max.message.bytes": str(max_bytes)}
    async with cluster.admin() as admin:
        await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, config)])

        async def applied():
            return config.items() <= (await read_config(admin, topic)).items()

        await eventually(applied)
