"""The five topics. Every record's key is its stream id."""

import asyncio
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import NoError, TopicAlreadyExistsError, for_code

IN = "heartwire.in"
EVENTS = "heartwire.events"
ALERTS = "heartwire.alerts"
STATE = "heartwire.state"
REJECTED = "heartwire.rejected"

ORIGIN_HEADER = "heartwire-origin"
"""Names the websocket that a message came from, so that its rejection finds the way back."""

# Also the most workers that can share the load. More partitions later would move the keys.
PARTITIONS = 12
_MAX_REPLICAS = 3
_DAY_MS = 86_400_000

CONFIGS = {
    IN: {"retention.ms": str(_DAY_MS)},
    EVENTS: {"retention.ms": str(7 * _DAY_MS)},
    ALERTS: {"retention.ms": str(30 * _DAY_MS)},
    STATE: {"cleanup.policy": "compact"},
    REJECTED: {"retention.ms": str(7 * _DAY_MS)},
}


async def create_missing(admin: AIOKafkaAdminClient) -> None:
    """Create the topics that do not exist. Those that an operator made are left as they are."""
    missing = CONFIGS.keys() - set(await admin.list_topics())
    if not missing:
        return
    replicas = min(_MAX_REPLICAS, len((await admin.describe_cluster())["brokers"]))
    # With three copies one broker may be down, and a write still reaches two.
    durability = {"min.insync.replicas": str(max(1, replicas - 1))}
    response = await admin.create_topics(
        [
            NewTopic(name, PARTITIONS, replicas, topic_configs=CONFIGS[name] | durability)
            for name in sorted(missing)
        ]
    )
    for name, code, *details in response.topic_errors:
        # Another node, starting at the same moment, may have been quicker.
        if for_code(code) not in (NoError, TopicAlreadyExistsError):
            raise for_code(code)(f"cannot create {name}: {details[0] if details else ''}")
    while not all(map(_has_leaders, await admin.describe_topics(list(CONFIGS)))):  # noqa: ASYNC110
        await asyncio.sleep(0.1)


def origin_headers(origin: str | None) -> list[tuple[str, bytes]]:
    return [] if origin is None else [(ORIGIN_HEADER, origin.encode())]


def origin_of(record: Any) -> str | None:
    origin = dict(record.headers).get(ORIGIN_HEADER)
    return origin.decode(errors="replace") if origin else None


def _has_leaders(topic: dict[str, Any]) -> bool:
    return not topic["error_code"] and all(each["leader"] >= 0 for each in topic["partitions"])
