"""Asking a broker for a topic's settings, and going without those that it refuses."""

import logging
from collections.abc import Awaitable, Callable, Collection
from typing import Any

from aiokafka.errors import (
    InvalidConfigurationError,
    InvalidRequestError,
    PolicyViolationError,
    for_code,
)
from aiokafka.protocol.admin import AlterConfigsResponse_v0, DescribeConfigsRequest
from aiokafka.protocol.api import Request, RequestStruct
from aiokafka.protocol.types import Array, Boolean, Int8, Schema, String

from heartwire.stream.errors import ServiceError
from heartwire.stream.kafka.client import Client

logger = logging.getLogger(__name__)

Config = dict[str, str]
Refusal = str | None
"""The broker's reason, if it will not have some settings."""

REFUSALS = InvalidConfigurationError, InvalidRequestError, PolicyViolationError

_TOPIC_RESOURCE, _SET_ON_THE_TOPIC, _SET = 2, 1, 0
# Hosted brokers have a least value for some times. One of these is tried before none at all.
_LONGER_MS = 600_000, 21_600_000, 86_400_000
_COSTS = {
    "retention.ms": "records are not deleted when the manual says",
    "segment.ms": "records, an erased wearer's too, outlast their time by the broker's segment.ms",
    "message.timestamp.type": "lag and retention follow the senders' clocks",
    "min.insync.replicas": "a write may reach fewer brokers than it should",
    "cleanup.policy": "old checkpoints pile up, which slows takeovers, and an idle one may expire",
    "min.compaction.lag.ms": "a former owner's late checkpoint may not be undone in time",
    "max.compaction.lag.ms": "an erased wearer's checkpoints stay longer",
    "min.cleanable.dirty.ratio": "a takeover has more to read",
    "delete.retention.ms": "an erased wearer's id stays longer",
}


async def negotiate(
    topic: str,
    wanted: Config,
    required: Collection[str],
    ask: Callable[[Config], Awaitable[Refusal]],
) -> Config:
    """Return as much of ``wanted`` as ``ask`` meets no refusal for, and log what the rest costs.

    Brokers word their refusals as they like, so each setting is tried and no reason is parsed.

    Raises:
        ServiceError: If the topic is refused with only the ``required`` settings.
    """
    if await ask(wanted) is None:
        return wanted
    granted = {key: wanted[key] for key in wanted if key in required}
    if refusal := await ask(granted):
        raise ServiceError(
            f"Kafka refuses {topic}{f' with {granted}' if granted else ''}: {refusal}"
        )
    for key in [each for each in wanted if each not in granted]:
        if (refusal := await ask(granted | {key: wanted[key]})) is None:
            granted[key] = wanted[key]
            continue
        for ms in _LONGER_MS if key.endswith(".ms") else ():
            if ms > int(wanted[key]) and await ask(granted | {key: str(ms)}) is None:
                granted[key] = str(ms)
                break
        instead = f"has {granted[key]}" if key in granted else "goes without it"
        refused = f"Kafka refuses {key}={wanted[key]} ({refusal.rstrip('.')})"
        logger.warning("%s. %s %s, so %s", refused, topic, instead, _COSTS[key])
    return granted


async def read(client: Client, topic: str) -> tuple[Config, set[str]]:
    """Return the settings in force, and the names of those that are the topic's own."""
    response = await client.ask_any(DescribeConfigsRequest([(_TOPIC_RESOURCE, topic, None)]))
    [(code, cause, _, _, entries)] = response.resources
    if code:
        raise for_code(code)(cause)
    # Version 0 has a flag for defaults where the later ones name the source.
    mark = _SET_ON_THE_TOPIC if response.API_VERSION else False
    own = {name for name, _, _, source, *_ in entries if source == mark}
    return {name: value for name, value, *_ in entries}, own


async def change(client: Client, topic: str, config: Config) -> Refusal:
    """Set ``config``, and leave the topic's other settings as they are."""
    [(code, cause, _, _)] = (await client.ask_any(_Change(topic, config))).resources
    if code and for_code(code) not in REFUSALS:
        raise for_code(code)(cause)
    return (cause or for_code(code).__name__) if code else None


# aiokafka has only AlterConfigs, which resets what it is not given. This is KIP-339's request.


class _ChangeResponse(AlterConfigsResponse_v0):  # type: ignore[misc]
    API_KEY = 44


class _ChangeV0(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE = 44, 0, _ChangeResponse
    _TEXT = String("utf-8")
    _CONFIGS = Array(("name", _TEXT), ("operation", Int8), ("value", _TEXT))
    SCHEMA = Schema(
        ("resources", Array(("type", Int8), ("name", _TEXT), ("configs", _CONFIGS))),
        ("validate_only", Boolean),
    )


class _Change(Request[_ChangeV0]):  # type: ignore[misc]
    API_KEY = 44

    def __init__(self, topic: str, config: Config) -> None:
        self._resource = _TOPIC_RESOURCE, topic, [(key, _SET, x) for key, x in config.items()]

    def build(self, version: Any) -> Any:
        return version([self._resource], False)
