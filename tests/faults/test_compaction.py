"""A replaced worker's checkpoint lands late, and the broker then compacts the topic."""

import json

import pytest

from tests.faults.wearers import name_on
from tests.stream.kafka_support import (
    configure,
    publish,
    read_events,
    read_topic,
    wait_until_delivered,
)
from tests.stream.support import ecg_messages, ended, eventually, worker_events


@pytest.mark.parametrize("lands", ["under the next owner", "with no owner"])
async def test_the_right_state_outlives_a_late_checkpoint(node, cluster, monkeypatch, lands):
    name, state = name_on(0, 4, "bed"), cluster.topics.state
    messages = ended(ecg_messages(name))

    async def saved():
        return [each for each in await read_topic(cluster, state) if each.key == name.encode()]

    async def write(key, value, headers=()):
        async with cluster.producer() as producer:
            await producer.send_and_wait(state, value, key, 0, headers=list(headers))

    async def undone():
        return (await saved())[-1].value == newest.value

    async def compacted():
        await write(b"not,a,stream", b"")  # Only a segment that has been closed is compacted.
        return len(await saved()) == 1

    for part in messages[:10], messages[10:25]:
        async with node("worker"):
            await publish(cluster, part)
            await wait_until_delivered(cluster)
    late, newest = await saved()

    monkeypatch.setattr("heartwire.stream.kafka.group_member._GUARD_INTERVAL_S", 0.1)
    if lands == "with no owner":
        await write(late.key, late.value, late.headers)
    async with node("worker"):
        if lands == "under the next owner":
            await write(late.key, late.value, late.headers)
            await write(b"long gone", late.value, late.headers)
        await eventually(undone)

    eager = {"cleanup.policy": "compact", "segment.ms": 100, "min.cleanable.dirty.ratio": 0.01}
    await configure(cluster, state, eager)
    await eventually(compacted)
    async with node("worker"):
        await publish(cluster, messages[25:])
        await wait_until_delivered(cluster)
    events = [json.loads(each.value) for each in await read_events(cluster)]
    assert [each["id"] for each in events] == [each.id for each in worker_events(messages)]
    assert not await read_topic(cluster, cluster.topics.rejected)
