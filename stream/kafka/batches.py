"""Producing many records at once, for a fraction of what ``send`` costs for each."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.partitioner import murmur2

_KEYS_REMEMBERED = 1 << 15

_hash_key = lru_cache(_KEYS_REMEMBERED)(murmur2)


def partition_for(key: bytes | None, partitions: Sequence[int], available: object = None) -> int:
    """Choose as the Java client does. aiokafka does too, but hashes each key anew, in Python."""
    return partitions[(int(_hash_key(key or b"")) & 0x7FFFFFFF) % len(partitions)]


async def queue_batches(
    producer: AIOKafkaProducer, topic: str, records: Iterable[tuple[bytes, bytes]]
) -> list[asyncio.Future[Any]]:
    """Queue keys and values, in order. Each result completes when the broker has one batch."""
    partitions = sorted(await producer.partitions_for(topic))
    batches: dict[int, list[Any]] = defaultdict(lambda: [producer.create_batch()])
    for key, value in records:
        own = batches[partition_for(key, partitions)]
        if own[-1].append(key=key, value=value, timestamp=None) is None:
            own.append(producer.create_batch())  # An empty one takes a record of any size.
            own[-1].append(key=key, value=value, timestamp=None)
    return [
        await producer.send_batch(batch, topic, partition=partition)
        for partition, own in batches.items()
        for batch in own
    ]
