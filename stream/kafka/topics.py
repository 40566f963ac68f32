"""The topics and their settings. Every record's key is its stream id."""

import asyncio
import functools
import logging
from collections.abc import Collection
from typing import NamedTuple, Self

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    InvalidReplicationFactorError,
    KafkaError,
    NoError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import ServiceError
from heartwire.stream.kafka.client import Client
from heartwire.stream.kafka.topic_settings import REFUSALS, Config, Refusal, change, negotiate, read

logger = logging.getLogger(__name__)

USUAL_REPLICAS = 3
_MINUTE_MS = 60_000
_HOUR_MS = 3_600_000
_DAY_MS = 86_400_000
# Kafka deletes whole segments, and by default begins one a week.
_SEGMENTS_PER_RETENTION = 24
# A topic that exists gains these if it has none of its own. They shorten nothing that was promised.
_ADDED_LATER = "segment.ms", "max.compaction.lag.ms", "delete.retention.ms"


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
            self.input: _kept_for(_DAY_MS) | stamped,
            self.events: _kept_for(7 * _DAY_MS) | stamped,
            self.alerts: _kept_for(round(retention_days * _DAY_MS)) | stamped,
            # A takeover reads all that is not compacted yet, so compaction must come soon. The lag
            # leaves time to undo a checkpoint that a former owner wrote late.
            self.state: {
                "cleanup.policy": "compact",
                "segment.ms": _MINUTE_MS,
                "min.compaction.lag.ms": 2 * _MINUTE_MS,
                "min.cleanable.dirty.ratio": 0.1,
                # An erased stream's checkpoints may be too few to reach that ratio.
                "max.compaction.lag.ms": _HOUR_MS,
                "delete.retention.ms": _HOUR_MS,
            },
            self.rejected: _kept_for(7 * _DAY_MS),
            self.answers: _kept_for(_HOUR_MS),
        }

    async def create(
        self,
        admin: AIOKafkaAdminClient,
        names: Collection[str],
        settings: KafkaSettings,
        retention_days: float,
    ) -> None:
        """Unless told how many replicas, try for three: a broker that is down may still count."""
        configs = self.configs(retention_days)
        made = await asyncio.gather(
            *(self._create(admin, name, configs[name], settings) for name in names),
            return_exceptions=True,
        )
        for error in (each for each in made if isinstance(each, BaseException)):
            raise error
        replicas = min(each or USUAL_REPLICAS for each in made if isinstance(each, int))
        if replicas < USUAL_REPLICAS and not settings.replicas:
            logger.warning(
                "Kafka has room for only %d of %d replicas of the new topics, so losing a broker "
                "can lose alerts. If that is meant, set replicas in [kafka]",
                replicas,
                USUAL_REPLICAS,
            )

    async def update(self, client: Client, name: str, settings: KafkaSettings) -> None:
        """Give a topic that exists the operator's settings, and those of ours that it lacks."""
        chosen, ours = self._chosen(name, settings), self.configs(1)[name]
        try:
            found, own = await read(client, name)
        except KafkaError as error:
            # No warning, since the least rights that the manual lists do not allow it.
            risk = "and without segment.ms its records stay a week longer"
            logger.info("The settings of %s cannot be checked, %s: %s", name, risk, error)
            return
        if "retention.ms" in ours:
            retention_ms = int(chosen.get("retention.ms") or found.get("retention.ms") or -1)
            ours = _kept_for(retention_ms) if retention_ms > 0 else {}
        lacking = {key: str(ours[key]) for key in _ADDED_LATER if key in ours and key not in own}
        wanted = {key: x for key, x in (lacking | chosen).items() if x not in ("", found.get(key))}
        try:
            if wanted:
                await negotiate(name, wanted, chosen, functools.partial(change, client, name))
        except KafkaError as error:
            cost = "so its records may stay longer than the manual says"
            logger.warning("%s cannot be given %s, %s: %s", name, wanted, cost, error)

    def _chosen(self, name: str, settings: KafkaSettings) -> Config:
        tables = {f"{settings.prefix}.{key}": each for key, each in settings.topics.items()}
        chosen = settings.topics.get("all", {}) | tables.get(name, {})
        return {key: str(x).lower() if isinstance(x, bool) else str(x) for key, x in chosen.items()}

    async def _create(
        self,
        admin: AIOKafkaAdminClient,
        name: str,
        ours: dict[str, object],
        settings: KafkaSettings,
    ) -> int:
        """Return the number of replicas, or 0 if another node was quicker."""
        is_shared = name in (self.input, self.events, self.state)
        chosen = self._chosen(name, settings)
        if settings.min_insync_replicas:
            chosen = {"min.insync.replicas": str(settings.min_insync_replicas)} | chosen
        if "retention.ms" in ours and chosen.get("retention.ms", "").isdecimal():
            ours = ours | _kept_for(int(chosen["retention.ms"]))

        async def ask(replicas: int, config: Config, *, validate_only: bool = True) -> Refusal:
            topic = NewTopic(name, settings.partitions if is_shared else 1, replicas, None, config)
            response = await admin.create_topics([topic], validate_only=validate_only)
            [(_, code, *details)] = response.topic_errors
            if (error := for_code(code)) is NoError:
                return None
            cause = details[0] if details and details[0] else error.__name__
            if error in REFUSALS and validate_only:
                return str(cause)
            raise error(cause)

        fewest = settings.replicas or settings.min_insync_replicas or 1
        replicas = max(settings.replicas or USUAL_REPLICAS, fewest)
        while True:
            # With three copies one broker may be down, and a write still reaches two.
            wanted = ours | {"min.insync.replicas": replicas - 1 or 1} | chosen
            config = {key: str(x) for key, x in wanted.items() if x != ""}
            try:
                config = await negotiate(name, config, chosen, functools.partial(ask, replicas))
                await ask(replicas, config, validate_only=False)
                return replicas
            except TopicAlreadyExistsError:
                return 0
            except TopicAuthorizationFailedError:
                cause = "it does not exist, and this login may not create it"
                raise ServiceError(f"cannot create {name}: {cause}") from None
            except KafkaError as error:
                if isinstance(error, InvalidReplicationFactorError) and replicas > fewest:
                    replicas -= 1
                elif error.retriable:
                    raise
                else:
                    raise ServiceError(f"cannot create {name}: {error}") from None


def _kept_for(retention_ms: int) -> dict[str, object]:
    segment_ms = min(max(retention_ms // _SEGMENTS_PER_RETENTION, _MINUTE_MS), _DAY_MS)
    return {"retention.ms": retention_ms, "segment.ms": segment_ms}
