"""The topics and their settings. Every record's key is its stream id."""

import logging
from collections.abc import Collection
from typing import NamedTuple, Self

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    InvalidReplicationFactorError,
    NoError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import ServiceError

logger = logging.getLogger(__name__)

USUAL_REPLICAS = 3
_MINUTE_MS = 60_000
_DAY_MS = 86_400_000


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

    def used_by(self, role: str) -> list[str]:
        if role == "publisher":
            return [self.input]
        return [name for name in self if role != "web" or name != self.state]

    def configs(self, retention_days: float) -> dict[str, dict[str, object]]:
        # The broker's clock, so that lag and retention do not depend on a gateway's.
        stamped = {"message.timestamp.type": "LogAppendTime"}
        return {
            self.input: {"retention.ms": _DAY_MS, **stamped},
            self.events: {"retention.ms": 7 * _DAY_MS, **stamped},
            self.alerts: {"retention.ms": round(retention_days * _DAY_MS), **stamped},
            # A takeover reads all that is not compacted yet, so compaction must come soon. The lag
            # leaves time to undo a checkpoint that a former owner wrote late.
            self.state: {
                "cleanup.policy": "compact",
                "segment.ms": _MINUTE_MS,
                "min.compaction.lag.ms": 2 * _MINUTE_MS,
                "min.cleanable.dirty.ratio": 0.1,
            },
            self.rejected: {"retention.ms": 7 * _DAY_MS},
            self.answers: {"retention.ms": 60 * _MINUTE_MS},
        }

    async def create(
        self,
        admin: AIOKafkaAdminClient,
        names: Collection[str],
        settings: KafkaSettings,
        retention_days: float,
    ) -> None:
        """Unless told how many replicas, try for three: a broker that is down may still count."""
        fewest = settings.replicas or settings.min_insync_replicas or 1
        for replicas in range(max(settings.replicas or USUAL_REPLICAS, fewest), fewest - 1, -1):
            # With three copies one broker may be down, and a write still reaches two.
            durability = {"min.insync.replicas": settings.min_insync_replicas or replicas - 1 or 1}
            new_topics = [
                NewTopic(
                    name,
                    settings.partitions if name in (self.input, self.events, self.state) else 1,
                    replicas,
                    topic_configs={key: str(value) for key, value in (config | durability).items()},
                )
                for name, config in self.configs(retention_days).items()
                if name in names
            ]
            results = (await admin.create_topics(new_topics)).topic_errors
            errors = {name: for_code(code) for name, code, *_ in results}
            if replicas == fewest or InvalidReplicationFactorError not in errors.values():
                break
        for name, _, *details in results:
            # Another node, starting at the same moment, may have been quicker.
            if errors[name] in (NoError, TopicAlreadyExistsError):
                continue
            cause = details[0] if details and details[0] else errors[name].__name__
            if errors[name] is TopicAuthorizationFailedError:
                cause = "it does not exist, and this login may not create it"
            if errors[name].retriable:
                raise errors[name](cause)
            raise ServiceError(f"cannot create {name}: {cause}")
        if NoError in errors.values() and replicas < USUAL_REPLICAS and not settings.replicas:
            logger.warning(
                "Kafka has room for only %d of %d replicas of the new topics, so losing a broker "
                "can lose alerts. If that is meant, set replicas in [kafka]",
                replicas,
                USUAL_REPLICAS,
            )
