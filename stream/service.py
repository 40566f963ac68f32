"""Puts a running monitor together from a bus, a worker and a web node."""

import asyncio
import contextlib
import functools
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from pathlib import Path
from typing import Any, Literal, NoReturn, get_args

from heartwire.detectors import compiling
from heartwire.detectors.catalogue import catalogue
from heartwire.detectors.errors import InputError
from heartwire.detectors.settings import Settings
from heartwire.stream.admission import check_message
from heartwire.stream.backend import Output, Sender, WorkerBackend
from heartwire.stream.bus import Bus
from heartwire.stream.config import KafkaSettings, WebSettings
from heartwire.stream.database import Database
from heartwire.stream.errors import ServiceError
from heartwire.stream.history.recorder import Recorder, discard
from heartwire.stream.limits import Limits
from heartwire.stream.local import LocalBus
from heartwire.stream.local.disk import Disk
from heartwire.stream.messages import Message, SignalMessage
from heartwire.stream.metrics import Metrics
from heartwire.stream.replies import Rejection, WorkerReply
from heartwire.stream.store import AlertStore
from heartwire.stream.tasks import cancel, run
from heartwire.stream.web.access import is_loopback
from heartwire.stream.web.dashboard import load_assets
from heartwire.stream.web.heartbeat import Heartbeat
from heartwire.stream.web.hub import Hub
from heartwire.stream.web.past import Past
from heartwire.stream.web.route import Node
from heartwire.stream.web.server import WebServer

__all__ = ["DEFAULT_PORT", "Role", "Service", "run", "run_service"]

Role = Literal["all", "worker", "web"]
DEFAULT_PORT = 8765
_DAY_S = 86_400
_PRUNE_INTERVAL_S = 60.0
_PAST_REST_S = 0.001  # Lets a live message go all its way, which takes several turns of the loop.

_Loop = Callable[[Callable[[], None]], Coroutine[Any, Any, None]]


class Service:
    """A running monitor, as given by :func:`run_service`.

    Attributes:
        url: Where it listens, as ``http://host:port``.
    """

    url: str

    def __init__(self, bus: Bus, hub: Hub | None) -> None:
        self._bus = bus
        self._hub = hub
        self._loops: list[asyncio.Task[None]] = []
        self._phase: str | None = "starting"

    async def send(self, message: Message) -> None:
        """Publish ``message``, and wait until it is analysed or, with Kafka, on the broker.

        Raises:
            InputError: If the message is rejected in that time.
        """
        check_message(message)
        await self._unless_crashed(self._send(message))

    async def remember(self, message: SignalMessage | None, output: Output) -> None:
        """Store signal from before the service began, with its output. Nobody is alerted."""
        assert self._hub and self._hub.history, "this needs a data folder"
        await self._hub.history.room()
        self._hub.on_past(message, output)
        await asyncio.sleep(_PAST_REST_S)

    async def wait(self) -> NoReturn:
        """Wait until cancelled, or raise the error with which a part of the service crashed."""
        while True:
            await self._unless_crashed(asyncio.Future())

    async def _send(self, message: Message) -> None:
        replies: list[WorkerReply] = []
        with self._hub.origin(replies.append) if self._hub else contextlib.nullcontext() as origin:
            receipt = await self._bus.send(message, Sender(origin))
            await receipt
        if rejections := [each for each in replies if isinstance(each, Rejection)]:
            raise InputError(str(rejections[0]))

    async def _unless_crashed(self, awaitable: Awaitable[object]) -> None:
        task = asyncio.ensure_future(awaitable)
        try:
            await asyncio.wait([task, *self._loops], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                self._raise_any_crash()
                raise ServiceError("the service has stopped")
            task.result()
        finally:
            task.cancel()

    def _raise_any_crash(self) -> None:
        for loop in self._loops:
            if loop.done() and not loop.cancelled():
                loop.result()

    async def _start(self, loop: _Loop) -> None:
        ready = asyncio.Event()
        self._loops.append(asyncio.create_task(loop(ready.set)))
        await self._unless_crashed(ready.wait())

    async def _stop(self) -> None:
        # The worker stops first, so that its last events still reach the store and subscribers.
        self._phase = "stopping"
        for loop in reversed(self._loops):
            await cancel(loop)

    def _why_not_ready(self) -> str | None:
        if any(loop.done() for loop in self._loops):
            return "stopping"
        return self._phase or self._bus.why_not_ready()


@contextlib.asynccontextmanager
async def run_service(
    *,
    role: Role = "all",
    kafka: str | None = None,
    host: str = "127.0.0.1",
    port: int = DEFAULT_PORT,
    data_dir: Path | None = None,
    settings: Settings = Settings(),  # noqa: B008 (frozen)
    limits: Limits = Limits(),  # noqa: B008 (frozen)
    web: WebSettings = WebSettings(),  # noqa: B008 (frozen)
    kafka_settings: KafkaSettings = KafkaSettings(),  # noqa: B008 (frozen)
    notice: str | None = None,
    allow_unauthenticated: bool = False,
    quick_start: bool = False,
) -> AsyncIterator[Service]:
    """Run a monitor for the length of the block, which is entered once it is ready.

    Args:
        role: With Kafka, a process may be only a ``worker`` or only a ``web`` node.
        kafka: The brokers, as ``host:port,...``. Without them, all stays in this process.
        port: 0 picks a free one.
        data_dir: Where alerts and history are stored, and without Kafka the monitors too.
            Without it, alerts last as long as the block, and there is no history.
        notice: A line for the dashboard to show.
        allow_unauthenticated: Permit a ``host`` that other machines can reach, without tokens.
        quick_start: Be ready a second sooner, and stall for that second when first learning.

    Raises:
        ServiceError: If the options conflict, or the port or folder cannot be used.
        TransportError: If Kafka cannot be reached.
    """
    _check_options(role, kafka, host, may_be_open=allow_unauthenticated or bool(web.tokens))
    metrics = Metrics()
    async with contextlib.AsyncExitStack() as resources:
        hub = history = None
        if role != "worker":
            disk = Disk(data_dir)
            metrics.disk_full.set_function(lambda: disk.is_full)
            database = resources.enter_context(contextlib.closing(Database(data_dir)))
            if data_dir is not None and limits.history_hours:
                history = Recorder(data_dir, limits, metrics)
            elif data_dir is not None:
                discard(data_dir)
            store, records = AlertStore(database), kafka is None
            hub = Hub(store, metrics, idle_s=limits.idle_s, history=history, records=records)
        bus: Bus
        if kafka is None:
            assert hub is not None
            bus = LocalBus(database, disk, hub)
        else:
            from heartwire.stream.kafka import KafkaBus

            bus = await resources.enter_async_context(
                KafkaBus.connect(kafka, kafka_settings, limits, role)
            )
        service = Service(bus, hub)
        node = None
        try:
            if history is not None:
                await service._start(history.run)
            if hub is not None:
                past = Past(hub, catalogue(settings))
                node = Node(bus, hub, Heartbeat(bus, hub, metrics), limits, metrics, past)
                await service._start(functools.partial(bus.run_listener, hub))
                prune = functools.partial(_prune, hub.store, disk, limits.retention_days)
                await service._start(prune)
            # Listening comes before the slow warm-up: a taken port shows at once, and so does life.
            server = WebServer(
                node=node,
                assets={} if hub is None else load_assets(notice, settings, limits),
                settings=web,
                limits=limits,
                metrics=metrics,
                why_not_ready=service._why_not_ready,
            )
            service.url = await resources.enter_async_context(server.listen(host, port))
            if role != "web":
                await service._unless_crashed(_warm_up(settings, quick_start))
                await service._start(functools.partial(_work, bus, settings, limits, metrics))
            if node is not None:
                await service._start(node.heartbeat.run)
            service._phase = None
            yield service
        finally:
            await service._stop()
        service._raise_any_crash()


def _check_options(role: Role, kafka: str | None, host: str, *, may_be_open: bool) -> None:
    if role not in get_args(Role):
        raise ServiceError(f"role must be one of {', '.join(get_args(Role))}, not {role!r}")
    if role != "all" and kafka is None:
        raise ServiceError(f"--role {role} needs --kafka: only a broker joins separate processes")
    # A worker serves only its health and metrics.
    if role != "worker" and not is_loopback(host) and not may_be_open:
        raise ServiceError(
            f"refusing to listen on {host!r}: anyone who can reach it could read and publish "
            "every stream. Set tokens, or pass --allow-unauthenticated if the network is trusted"
        )


async def _prune(
    store: AlertStore, disk: Disk, retention_days: float, on_ready: Callable[[], None]
) -> None:
    on_ready()
    while True:
        has_more = False
        # Pruning gives up the write-ahead log's room, which a full disk might not give back.
        if not disk.is_full:
            with disk.unless_full():
                has_more = store.prune(time.time() - retention_days * _DAY_S)
        await asyncio.sleep(0 if has_more else _PRUNE_INTERVAL_S)


async def _warm_up(settings: Settings, quick_start: bool) -> None:
    """Compiling on the first message would stall the heartbeats that keep a worker in its group."""
    is_wanted = True

    def stop_if_unwanted(share: float | None) -> None:
        if not is_wanted and share is not None:
            raise asyncio.CancelledError  # Or Ctrl-C would wait for the last kernel.

    def prepare() -> None:
        # Imported here because a web node has no use for numba.
        from heartwire.detectors.warm_up import import_learners, warm_up

        with compiling.watching(stop_if_unwanted):
            warm_up(settings)
        if not quick_start:
            import_learners()

    try:
        await asyncio.to_thread(prepare)
    finally:
        is_wanted = False


async def _work(
    bus: Bus, settings: Settings, limits: Limits, metrics: Metrics, on_ready: Callable[[], None]
) -> None:
    from heartwire.stream.worker import Worker

    def new_worker(backend: WorkerBackend) -> Worker:
        return Worker(backend, settings, limits, metrics)

    await bus.run_worker(new_worker, on_ready)
