"""The topics and their settings. Every record's key is its stream id."""

import asyncio
from typing import Any, NamedTuple, Self

import msgspec
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import NoError, TopicAlreadyExistsError, for_code

from heartwire.stream.backend import NOBODY, Sender
from heartwire.stream.envelope import UNREADABLE
from heartwire.stream.errors import ServiceError

_SENDER_HEADER = "heartwire-sender"
_MAX_SENDER_BYTES = 256
_MAX_REPLICAS = 3
_MINUTE_MS = 60_000
_DAY_MS = 86_400_000

_sender_decoder = msgspec.json.Decoder(Sender)


class Topics(NamedTuple):
    input: str
    events: str
    alerts: str
    state: str
    rejected: str
    answers: str

    @classmethod
    def named(cls, prefix: str) -> Self:
        return cls(f"{prefix}.in", *(f"{prefix}.{name}" for name in cls._fields[1:]))

    def configs(self, retention_days: float) -> dict[str, dict[str, object]]:
        # The broker's clock, so that lag and retention do not depend on a gateway's.
        stamped = {"message.timestamp.type": "LogAppendTime"}
        return {
            self.input: {"retention.ms": _DAY_MS, **stamped},
            self.events: {"retention.ms": 7 * _DAY_MS, **stamped},
            self.alerts: {"retention.ms": round(retention_days * _DAY_MS), **stamped},
            # A takeover reads all that is not compacted yet, so compaction must come soon. The lag
            # leaves time for a fresh checkpoint to follow one that a former owner wrote late.
            self.state: {
                "cleanup.policy": "compact",
                "segment.ms": _MINUTE_MS,
                "min.compaction.lag.ms": 2 * _MINUTE_MS,
                "min.cleanable.dirty.ratio": 0.1,
            },
            self.rejected: {"retention.ms": 7 * _DAY_MS},
            self.answers: {"retention.ms": 60 * _MINUTE_MS},
        }

    async def create_missing(
        self, admin: AIOKafkaAdminClient, partitions: int, retention_days: float
    ) -> dict[str, int]:
        """Create the topics that do not exist, and return each one's number of partitions.

        Those that an operator made are left as they are.
        """
        if missing := set(self) - set(await admin.list_topics()):
            replicas = min(_MAX_REPLICAS, len((await admin.describe_cluster())["brokers"]))
            # With three copies one broker may be down, and a write still reaches two.
            durability = {"min.insync.replicas": max(1, replicas - 1)}
            new_topics = [
                NewTopic(
                    name,
                    partitions if name in (self.input, self.events, self.state) else 1,
                    replicas,
                    topic_configs={key: str(value) for key, value in (config | durability).items()},
                )
                for name, config in self.configs(retention_days).items()
                if name in missing
            ]
            for name, code, *details in (await admin.create_topics(new_topics)).topic_errors:
                # Another node, starting at the same moment, may have been quicker.
                if for_code(code) not in (NoError, TopicAlreadyExistsError):
                    raise for_code(code)(f"cannot create {name}: {details[0] if details else ''}")
        while not all(map(_has_leaders, described := await admin.describe_topics(list(self)))):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        counts = {each["topic"]: len(each["partitions"]) for each in described}
        if counts[self.alerts] != 1:
            raise ServiceError(f"{self.alerts} must have one partition: its offsets are cursors")
        if counts[self.state] < counts[self.input]:
            raise ServiceError(f"{self.state} must have as many partitions as {self.input}")
        return counts


def sender_headers(sender: Sender) -> list[tuple[str, bytes]]:
    return [] if sender == NOBODY else [(_SENDER_HEADER, msgspec.json.encode(sender))]


def sender_of(record: Any) -> Sender:
    for name, value in record.headers:
        if name == _SENDER_HEADER and value and len(value) <= _MAX_SENDER_BYTES:
            try:
                sender = _sender_decoder.decode(value)
            except UNREADABLE:
                break
            return sender if 0 <= sender.number < 1 << 63 else NOBODY
    return NOBODY


def key_of(record: Any) -> str | None:
    try:
        return None if record.key is None else str(record.key, "utf-8")
    except UnicodeDecodeError:
        return None


def _has_leaders(topic: dict[str, Any]) -> bool:
    return not topic["error_code"] and all(each["leader"] >= 0 for each in topic["partitions"])
