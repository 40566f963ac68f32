"""The load: a process of its own that sends by the clock, whatever becomes of what it sent."""

import asyncio
import contextlib
import gc
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import NamedTuple

from websockets.asyncio.client import connect

from heartwire.lab.benchmarks.schedule import Schedule, stream_name
from heartwire.lab.benchmarks.signals import FS_HZ, Microvolts, chunk_start, looped
from heartwire.stream.config import KafkaSettings
from heartwire.stream.errors import ServiceError
from heartwire.stream.kafka.batches import queue_batches
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.messages import EcgMessage, encode
from heartwire.stream.tasks import run

_LEAD_S = 0.5
_MOST_AT_ONCE = 2000
_APART_SAMPLES = 9_377

_Due = list[EcgMessage]
_Send = Callable[[_Due], Awaitable[object]]


class KafkaTarget(NamedTuple):
    hosts: str
    settings: KafkaSettings


class Load(NamedTuple):
    """A load that is being sent."""

    schedule: Schedule
    pid: int


@contextlib.contextmanager
def run_load(
    target: KafkaTarget | str,
    ecg_uv: list[Microvolts],
    streams: int,
    ramp_s: int,
    duration_s: float,
) -> Iterator[Load]:
    """Send to Kafka or to a server's websocket URL, for ``duration_s`` or until the block ends."""
    context = get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(
        target=_main, args=(target, ecg_uv, streams, ramp_s, duration_s, theirs), daemon=True
    )
    process.start()
    theirs.close()
    try:
        try:
            schedule = ours.recv()
        except EOFError:
            raise ServiceError("the benchmark's load could not start") from None
        assert process.pid is not None
        yield Load(schedule, process.pid)
    finally:
        process.kill()
        process.join()
        ours.close()


def _main(
    target: KafkaTarget | str,
    ecg_uv: list[Microvolts],
    streams: int,
    ramp_s: int,
    duration_s: float,
    parent: Connection,
) -> None:
    async def send_all() -> None:
        async with _to_websocket(target) if isinstance(target, str) else _to_kafka(target) as send:
            gc.freeze()
            parent.send(schedule := Schedule(streams, time.time() + _LEAD_S, ramp_s))
            origins_t = schedule.origins_t().tolist()
            due: _Due = []
            for planned_t, chunks in schedule.steps(duration_s):
                # When behind, all that is due goes together.
                if due and (planned_t > time.time() or len(due) >= _MOST_AT_ONCE):
                    await send(due)
                    due = []
                if (wait_s := planned_t - time.time()) > 0:
                    await asyncio.sleep(wait_s)
                due += [
                    make_message(ecg_uv, each, chunk, origins_t[each]) for each, chunk in chunks
                ]

    run(send_all())


def make_message(ecg_uv: list[Microvolts], stream: int, chunk: int, origin_t: float) -> EcgMessage:
    """Streams take the recordings in turn, and each round starts further into them."""
    copy, wearer = divmod(stream, len(ecg_uv))
    skipped, start = copy * _APART_SAMPLES, chunk_start(chunk)
    return EcgMessage(
        stream=stream_name(stream),
        t=origin_t + start / FS_HZ,
        fs=float(FS_HZ),
        unit="uV",
        samples=looped(ecg_uv[wearer], skipped + start, skipped + chunk_start(chunk + 1)).tobytes(),
        dtype="int16",
    )


@contextlib.asynccontextmanager
async def _to_kafka(target: KafkaTarget) -> AsyncIterator[_Send]:
    cluster = Cluster(*target)
    async with cluster.producer() as producer:

        async def send(due: _Due) -> None:
            records = ((message.stream.encode(), encode(message)) for message in due)
            # aiokafka sends no request before the last is answered, so waiting delays nothing.
            await asyncio.gather(*await queue_batches(producer, cluster.topics.input, records))

        await producer.partitions_for(cluster.topics.input)
        yield send


@contextlib.asynccontextmanager
async def _to_websocket(url: str) -> AsyncIterator[_Send]:
    async with connect(f"{url}/v1/publish", compression=None, proxy=None) as gateway:

        async def send(due: _Due) -> None:
            for message in due:
                await gateway.send(encode(message))

        yield send
