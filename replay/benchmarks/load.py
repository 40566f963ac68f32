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

from replay.benchmarks.schedule import Schedule, stream_name
from replay.benchmarks.signals import FS_HZ, Microvolts, chunk_start, looped
from stream.config import KafkaSettings
from stream.errors import ServiceError
from stream.kafka import KafkaPublisher
from stream.messages import EcgMessage, encode
from stream.tasks import run

_GATEWAYS = 4
_LEAD_S = 0.5
_APART_SAMPLES = 9_377  # Between streams that play the same recording.

_Send = Callable[[int, EcgMessage], Awaitable[None]]


class KafkaTarget(NamedTuple):
    hosts: str
    settings: KafkaSettings


class Load(NamedTuple):
    """A load that is being sent."""

    schedule: Schedule
    pid: int


@contextlib.contextmanager
def run_load(
    target: KafkaTarget | str, ecg_uv: list[Microvolts], streams: int, duration_s: float
) -> Iterator[Load]:
    """Send to Kafka or to a server's websocket URL, for ``duration_s`` or until the block ends."""
    context = get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(
        target=_main, args=(target, ecg_uv, streams, duration_s, theirs), daemon=True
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
    duration_s: float,
    parent: Connection,
) -> None:
    async def send_all() -> None:
        async with _connect(target) as send:
            gc.freeze()
            parent.send(schedule := Schedule(streams, time.time() + _LEAD_S))
            origins_t = schedule.origins_t().tolist()
            for planned_t, due in schedule.steps(duration_s):
                await asyncio.sleep(planned_t - time.time())
                for stream, chunk in due:
                    await send(stream, _message(ecg_uv, stream, chunk, origins_t[stream]))

    run(send_all())


def _message(ecg_uv: list[Microvolts], stream: int, chunk: int, origin_t: float) -> EcgMessage:
    copy, wearer = divmod(stream, len(ecg_uv))
    skipped, start = copy * _APART_SAMPLES, chunk_start(chunk)
    return EcgMessage(
        stream=stream_name(stream),
        t=origin_t + start / FS_HZ,
        fs=FS_HZ,
        unit="uV",
        samples=looped(ecg_uv[wearer], skipped + start, skipped + chunk_start(chunk + 1)).tobytes(),
        dtype="int16",
    )


@contextlib.asynccontextmanager
async def _connect(target: KafkaTarget | str) -> AsyncIterator[_Send]:
    async with contextlib.AsyncExitStack() as stack:
        if isinstance(target, KafkaTarget):
            publisher = await stack.enter_async_context(KafkaPublisher(*target))
            yield lambda stream, message: publisher.send(message)
        else:
            gateways = [
                await stack.enter_async_context(
                    connect(f"{target}/v1/publish", compression=None, proxy=None)
                )
                for _ in range(_GATEWAYS)
            ]
            yield lambda stream, message: gateways[stream % _GATEWAYS].send(encode(message))
