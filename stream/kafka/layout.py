"""Which topics exist, and under what ids: a topic that is deleted and made again has a new one."""

from io import BytesIO
from typing import Any, NamedTuple

from aiokafka.errors import for_code
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4, MetadataRequest_v5
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    UnsignedVarInt32,
)

from heartwire.stream.kafka.client import Client

_ID_BYTES = 16
_NO_ID = "00" * _ID_BYTES


class Topic(NamedTuple):
    """``id`` is empty before Kafka 2.8."""

    id: str
    partitions: int
    replicas: int


class Layout(NamedTuple):
    """Each topic that was asked about is in ``topics`` or in ``errors``."""

    cluster_id: str
    broker_count: int
    topics: dict[str, Topic]
    errors: dict[str, type[Exception]]

    def has(self, topics: dict[str, Topic]) -> bool:
        """Tell whether ``topics`` are still the same ones, with as many partitions."""
        now = {name: (each.id, each.partitions) for name, each in self.topics.items()}
        return now == {name: (each.id, each.partitions) for name, each in topics.items()}


async def describe(client: Client, names: list[str]) -> Layout:
    answer = (await client.ask_any(_Describe(names))).to_object()
    layout = Layout(answer["cluster_id"], len(answer["brokers"]), {}, {})
    for each in answer["topics"]:
        if each["error_code"]:
            layout.errors[each["topic"]] = for_code(each["error_code"])
        else:
            replicas = min(len(partition["replicas"]) for partition in each["partitions"])
            topic_id = each.get("id", _NO_ID).replace(_NO_ID, "")
            layout.topics[each["topic"]] = Topic(topic_id, len(each["partitions"]), replicas)
    return layout


# Ids came with version 10 of the Metadata request (KIP-516), and aiokafka stops at version 5.


class _Id:
    encode = staticmethod(bytes.fromhex)

    @staticmethod
    def decode(data: BytesIO) -> str:
        return data.read(_ID_BYTES).hex()


class _NoTags:
    """Sends no tagged fields (KIP-482), and passes over those that come."""

    @staticmethod
    def encode(_: None) -> bytes:
        return b"\0"

    @staticmethod
    def decode(data: BytesIO) -> None:
        for _ in range(UnsignedVarInt32.decode(data)):
            UnsignedVarInt32.decode(data)
            data.read(UnsignedVarInt32.decode(data))


class _FlexibleSchema(Schema):  # type: ignore[misc]
    has_tagged_fields = True  # By this aiokafka 0.15 picks the headers; 0.14, by FLEXIBLE_VERSION.


_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", _NoTags)
_BROKER = ("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS
_PARTITION = (
    *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
    *(("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES), _TAGS),
)
_TOPIC = (
    *(("error_code", Int16), ("topic", _TEXT), ("id", _Id), ("is_internal", Boolean)),
    *(("partitions", CompactArray(*_PARTITION)), ("operations", Int32), _TAGS),
)


class _ResponseV10(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        *(("throttle_time_ms", Int32), ("brokers", CompactArray(*_BROKER)), ("cluster_id", _TEXT)),
        *(("controller", Int32), ("topics", CompactArray(*_TOPIC)), ("operations", Int32), _TAGS),
    )


class _RequestV10(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _ResponseV10
    SCHEMA = _FlexibleSchema(
        ("topics", CompactArray(("id", _Id), ("topic", _TEXT), _TAGS)),
        *(("create", Boolean), ("cluster_operations", Boolean), ("operations", Boolean), _TAGS),
    )


class _Describe(Request[MetadataRequest_v4 | MetadataRequest_v5 | _RequestV10]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, names: list[str]) -> None:
        self._names = names

    def build(self, version: Any) -> Any:
        if version is _RequestV10:
            return version([(_NO_ID, x, None) for x in self._names], False, False, False, None)
        return version(self._names, False)
