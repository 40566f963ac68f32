"""aiokafka's connection pool, changed so that one silent broker cannot hold up the others.

As it comes, it asks one broker at a time for metadata, holds one lock across all attempts to
connect, and learns that a broker is gone only when a request to it times out. This builds on its
internals, which is why pyproject.toml bounds its version.
"""

import asyncio
import contextlib
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from heartwire.stream.tasks import cancel

_METADATA_INTERVAL_S = 1.0
_ASK_ANOTHER_AFTER_S = 0.3
_SECOND_OPINION_TIMEOUT_S = 2.0
_CONNECT_TIMEOUT_S = 5.0
# For a connection that goes dead while the cluster still has its broker.
_ANSWER_TIMEOUT_S = 20.0

_T = TypeVar("_T")


class Client(AIOKafkaClient):  # type: ignore[misc]
    """Asks each second which brokers the cluster has, and hangs up on those that it has dropped.

    That fails their requests, which aiokafka then sends to the new leaders. A broker that is cut
    off from the cluster still names itself, but once another has answered it is asked no more.
    """

    _get_conn_lock = contextlib.nullcontext()
    _bootstrap_servers: str
    _last_to_answer: int | None = None
    _connecting: dict[tuple[int, int], asyncio.Lock]

    @classmethod
    def adopt(cls, client: AIOKafkaClient) -> None:
        """aiokafka's producer, consumer and admin each make their own, and take no other."""
        client.__class__ = cls
        client._connecting = defaultdict(asyncio.Lock)
        client._metadata_max_age_ms = _METADATA_INTERVAL_S * 1000
        client._request_timeout_ms = _ANSWER_TIMEOUT_S * 1000

    async def bootstrap(self) -> None:
        async def through(host: str) -> None:
            self._bootstrap_servers = host  # It is read before anything is awaited.
            await AIOKafkaClient.bootstrap(self)

        hosts = self._bootstrap_servers.split(",")
        await _first_answer(through, random.sample(hosts, len(hosts)))
        # Of two brokers one at most is cut off, and its old offsets must not pass for a new topic.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_SECOND_OPINION_TIMEOUT_S):
                for _ in self._nodes()[:2]:
                    await self._metadata_update(self.cluster, self._topics)

    async def ask_any(self, request: object) -> Any:
        """Return the answer of whichever broker gives one, if possible not that of last time."""

        async def ask(node: int) -> tuple[int, Any]:
            return node, await self.send(node, request)

        nodes = sorted(self._nodes(), key=lambda n: (n == self._last_to_answer, random.random()))
        self._last_to_answer, response = await _first_answer(ask, nodes)
        return response

    def get_random_node(self) -> int | None:
        is_known = self._last_to_answer in self._nodes()
        return self._last_to_answer if is_known else super().get_random_node()

    def _nodes(self) -> list[int]:
        return [each.nodeId for each in self.cluster.brokers()]

    async def _metadata_update(self, cluster_metadata: Any, topics: Iterable[str] | None) -> bool:
        # A broker that makes topics on being asked for them would give them the wrong settings.
        names = None if topics is None else list(topics)
        try:
            metadata = await self.ask_any(MetadataRequest(names, allow_auto_topic_creation=False))
        except KafkaError:
            return False
        cluster_metadata.update_metadata(metadata)
        nodes = self._nodes()
        for node, group in list(self._conns):
            if node not in nodes:
                self._conns.pop((node, group)).close()
        return bool(metadata.brokers)

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT) -> Any:
        if (connection := self._conns.get((node_id, group))) and connection.connected():
            return connection
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_CONNECT_TIMEOUT_S), self._connecting[node_id, group]:
                return await super()._get_conn(node_id, group=group)
        return None


async def _first_answer(ask: Callable[[Any], Awaitable[_T]], brokers: list[Any]) -> _T:
    """Turn to the next broker as soon as one fails or is slow."""
    untried = brokers[::-1]
    tasks: list[asyncio.Future[_T]] = []
    error: BaseException = KafkaConnectionError("no broker is known")
    try:
        while untried or tasks:
            if untried:
                tasks.append(asyncio.ensure_future(ask(untried.pop())))
            timeout_s = _ASK_ANOTHER_AFTER_S if untried else None
            done, _ = await asyncio.wait(tasks, timeout=timeout_s, return_when="FIRST_COMPLETED")
            for task in done:
                if (failure := task.exception()) is None:
                    return task.result()
                if not isinstance(error := failure, KafkaError):
                    raise error
                tasks.remove(task)
        raise error
    finally:
        await cancel(*tasks)
