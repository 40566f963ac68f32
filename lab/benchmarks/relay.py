"""The floor under the monitor's latency: the same hops and libraries, and nothing else.

Each chunk becomes one event, which is about as many as the monitor sends. Nothing is checked,
analysed, stored or committed, and no acknowledgement is waited for.

    python -m heartwire.lab.benchmarks.relay all|worker|web [KAFKA_HOSTS]
"""

import asyncio
import contextlib
import gc
import sys
from collections.abc import AsyncIterator, Iterable

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord
from websockets.asyncio.server import ServerConnection, broadcast, serve
from websockets.exceptions import ConnectionClosed

from heartwire.detectors.events import Beat, event_id
from heartwire.stream.config import load_config
from heartwire.stream.kafka.batches import queue_batches
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.tasks import run

EVENT_NAME = "relayed"


class _Chunk(msgspec.Struct, gc=False):
    stream: str
    t: float


_chunk_decoder = msgspec.msgpack.Decoder(_Chunk)


class _WebRelay:
    def __init__(self) -> None:
        self._subscribers: set[ServerConnection] = set()

    def hand_out(self, events: Iterable[bytes]) -> None:
        broadcast(self._subscribers, (b"[%s]" % b",".join(events)).decode())

    async def serve(self, connection: ServerConnection) -> None:
        assert connection.request is not None
        if connection.request.path == "/v1/subscribe":
            self._subscribers.add(connection)
        with contextlib.suppress(ConnectionClosed):
            while True:
                self.hand_out([_to_event(await connection.recv(decode=False))])
        self._subscribers.discard(connection)


def _to_event(message: bytes) -> bytes:
    chunk = _chunk_decoder.decode(message)
    name = event_id(chunk.stream, EVENT_NAME, chunk.t)
    return msgspec.json.encode(Beat(stream=chunk.stream, id=name, t=chunk.t, at=chunk.t, rr_ms=0))


async def _batches(consumer: AIOKafkaConsumer) -> AsyncIterator[list[ConsumerRecord]]:
    while True:
        if batch := await consumer.getmany(timeout_ms=1000):
            yield [record for records in batch.values() for record in records]


async def _main(role: str, hosts: str | None = None) -> None:
    web = _WebRelay()
    async with contextlib.AsyncExitStack() as stack:
        server = await stack.enter_async_context(serve(web.serve, "127.0.0.1", 0, compression=None))
        if hosts is not None:
            config = load_config(None)
            cluster = Cluster(hosts, config.kafka)
            await cluster.prepare(config.limits.retention_days)
            producer = await stack.enter_async_context(cluster.producer())
            consumer = await stack.enter_async_context(cluster.consumer())
            topics = cluster.topics
            consumer.assign(cluster.partitions(topics.input if role == "worker" else topics.events))
        gc.freeze()
        port = next(iter(server.sockets)).getsockname()[1]
        print(f"The relay is ready at http://127.0.0.1:{port}", flush=True)
        if hosts is None:
            await asyncio.Future()
        async for records in _batches(consumer):
            if role == "web":
                web.hand_out(record.value for record in records)
            else:
                events = ((record.key, _to_event(record.value)) for record in records)
                await queue_batches(producer, topics.events, events)


if __name__ == "__main__":
    run(_main(*sys.argv[1:]))
