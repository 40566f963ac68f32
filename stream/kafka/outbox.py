"""The producer of a web node or a publisher."""

import asyncio
import contextlib
import math
import time
from collections.abc import Sequence

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from heartwire.stream.errors import TransportError
from heartwire.stream.kafka.cluster import Cluster

_CHECK_INTERVAL_S = 0.5


class Outbox:
    """Gives up on a record after ``timeout_s``; aiokafka would try for ever.

    An idempotent producer can stay broken after a failed delivery, so it is then replaced. All its
    receipts are settled first, or a later record could overtake one that is to be sent again.
    """

    def __init__(self, cluster: Cluster, timeout_s: float) -> None:
        self._cluster = cluster
        self._timeout_s = timeout_s
        self._producer: AIOKafkaProducer | None = None
        self._resources = contextlib.AsyncExitStack()
        self._opening = asyncio.Lock()
        self._deadlines_s: dict[asyncio.Future[None], float] = {}  # Soonest first.

    async def aclose(self) -> None:
        self._producer = None
        await self._resources.aclose()

    async def send(
        self,
        topic: str,
        key: str,
        value: bytes,
        headers: Sequence[tuple[str, bytes]] = (),
        partition: int | None = None,
    ) -> asyncio.Future[None]:
        """Queue a record. The receipt completes when the broker has acknowledged it."""
        producer = self._producer or await self._open()
        receipt: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def settle(delivery: asyncio.Future[object]) -> None:
            if error := "cancelled" if delivery.cancelled() else delivery.exception():
                self._discard(producer)
            self._settle(receipt, f"failed: {error}" if error else None)

        with self._cluster.plain_errors():
            if partition is not None and partition not in await producer.partitions_for(topic):
                raise KafkaError(f"{topic} has no partition {partition} yet")
            try:
                delivery = await producer.send(
                    topic, value, key.encode(), partition, headers=list(headers)
                )
            except KafkaError:
                self._discard(producer)
                raise
        self._deadlines_s[receipt] = time.monotonic() + self._timeout_s
        delivery.add_done_callback(settle)
        return receipt

    async def _open(self) -> AIOKafkaProducer:
        async with self._opening:
            if self._producer is None:
                await (resources := self._resources).aclose()
                resources.callback(self._fail_all, "did not take a message")
                self._producer = await resources.enter_async_context(
                    self._cluster.producer(self._timeout_s)
                )
                resources.callback(asyncio.create_task(self._enforce_deadlines()).cancel)
            return self._producer

    async def _enforce_deadlines(self) -> None:
        while True:
            if time.monotonic() > next(iter(self._deadlines_s.values()), math.inf):
                self._producer = None
                self._fail_all(f"has not taken a message for {self._timeout_s:g} s")
            await asyncio.sleep(_CHECK_INTERVAL_S)

    def _discard(self, producer: AIOKafkaProducer) -> None:
        if self._producer is producer:
            self._producer = None

    def _fail_all(self, failure: str) -> None:
        for receipt in list(self._deadlines_s):
            self._settle(receipt, failure)

    def _settle(self, receipt: asyncio.Future[None], failure: str | None) -> None:
        self._deadlines_s.pop(receipt, None)
        if receipt.done():
            return
        if failure is None:
            receipt.set_result(None)
        else:
            receipt.set_exception(TransportError(f"Kafka at {self._cluster.hosts} {failure}"))
            receipt.exception()  # Its sender may have left on an earlier one.
