"""Starts the processes that are measured, just as an operator would, and ends them again."""

import asyncio
import contextlib
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
import psutil

from heartwire.detectors.warm_up import warm_up
from heartwire.lab.benchmarks.load import KafkaTarget
from heartwire.stream.config import load_config
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.kafka.local_broker import last_lines, missing_programs, run_broker

_START_TIMEOUT_S = 120.0
_POLL_S = 0.05

_log = logging.getLogger(__name__)
_fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


Transport = Literal["one-process", "kafka"]


class Broker(NamedTuple):
    """``pid`` is None for one that the benchmark did not start."""

    hosts: str
    pid: int | None = None


class Setup(NamedTuple):
    """What is to be measured. Without a broker, one process does it all.

    Attributes:
        checkout: Runs the servers from this folder's code, and not from ours.
        other_checkout: Runs a second web node from this folder's code, on the same topics.
    """

    broker: Broker | None = None
    is_relay: bool = False
    workers: int = 1
    subscribers: int = 1
    has_history: bool = False
    checkout: Path | None = None
    other_checkout: Path | None = None

    @property
    def transport(self) -> str:
        return "kafka" if self.broker else "one process"

    @property
    def system(self) -> str:
        return "bare relay" if self.is_relay else "heartwire"


class Rig(NamedTuple):
    """A setup that is running.

    Attributes:
        url: Of its websockets.
        pids: By role. Two workers share theirs.
    """

    url: str
    target: KafkaTarget | str
    pids: dict[str, list[int]]
    other_url: str | None = None


class _Server(NamedTuple):
    process: subprocess.Popen[bytes]
    log_path: Path


@contextlib.contextmanager
def find_broker(hosts: str | None) -> Iterator[Broker | None]:
    """Give the broker at ``hosts``, or else start one, or else say why there is none."""
    if hosts is not None:
        yield Broker(hosts)
    elif missing := missing_programs():
        _log.warning("Leaving out Kafka: give --kafka, or install %s", " and ".join(missing))
        yield None
    else:
        with tempfile.TemporaryDirectory() as folder, run_broker(Path(folder)) as broker:
            yield Broker(broker.hosts, broker.process.pid)


@contextlib.contextmanager
def find_transports(hosts: str | None, only: Transport | None) -> Iterator[list[Setup]]:
    """Give the plain setup of each transport that is wanted and can be had."""
    with contextlib.nullcontext() if only == "one-process" else find_broker(hosts) as broker:
        if only == "kafka" and broker is None:
            raise ServiceError("there is no broker to measure with")
        yield [Setup(broker)] if only or broker is None else [Setup(), Setup(broker)]


@contextlib.contextmanager
def run_rig(setup: Setup) -> Iterator[Rig]:
    """Run ``setup`` with the default settings, on topics of its own that are deleted afterwards."""
    warm_up()  # Here, where the user hears of it if the kernels must be compiled.
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        # Only how to reach the broker is taken from the environment.
        environment = {
            name: value
            for name, value in os.environ.items()
            if name.startswith("HEARTWIRE_KAFKA_") or not name.startswith("HEARTWIRE_")
        }
        environment["HEARTWIRE_LIMITS_MESSAGES_PER_S"] = "1e6"  # One gateway carries all the load.
        environment["HEARTWIRE_LIMITS_HISTORY_HOURS"] = "24" if setup.has_history else "0"
        roles, kafka = ["all"], None
        if setup.broker:
            roles = ["web", *["worker"] * setup.workers]
            kafka = stack.enter_context(_own_topics(setup.broker.hosts))
            environment["HEARTWIRE_KAFKA_PREFIX"] = kafka.settings.prefix
        servers = [
            stack.enter_context(_serve(setup, role, folder / str(number), environment))
            for number, role in enumerate(roles)
        ]
        url, *worker_urls = map(_await_url, servers)
        if kafka and not setup.is_relay:
            _await_balance(worker_urls)
        pids = {"broker": [setup.broker.pid]} if setup.broker and setup.broker.pid else {}
        for role, server in zip(roles, servers, strict=True):
            pids.setdefault("worker" if role == "all" else role, []).append(server.process.pid)
        if setup.has_history:
            pids["history"] = [
                each.pid for each in psutil.Process(servers[0].process.pid).children()
            ]
        url, other_url = url.replace("http", "ws", 1), None
        if checkout := setup.other_checkout:
            theirs = setup._replace(checkout=checkout)
            other = stack.enter_context(_serve(theirs, "web", folder / "other", environment))
            other_url = _await_url(other).replace("http", "ws", 1)
            pids["other web"] = [other.process.pid]
        yield Rig(url, kafka or url, pids, other_url)


@contextlib.contextmanager
def _own_topics(hosts: str) -> Iterator[KafkaTarget]:
    config = load_config(None)
    prefix = f"{config.kafka.prefix}.bench-{uuid.uuid4().hex[:8]}"
    cluster = Cluster(hosts, msgspec.structs.replace(config.kafka, prefix=prefix))

    async def delete() -> None:
        async with cluster.admin() as admin:
            await admin.delete_topics(list(cluster.topics))

    asyncio.run(cluster.prepare(config.limits.retention_days))
    try:
        yield KafkaTarget(hosts, cluster.settings)
    finally:
        try:
            asyncio.run(delete())
        except TransportError as error:  # It must not hide whatever ended the trial.
            _log.warning("The topics %s.* were not deleted: %s", prefix, error)


@contextlib.contextmanager
def _serve(setup: Setup, role: str, folder: Path, environment: dict[str, str]) -> Iterator[_Server]:
    if (checkout := setup.checkout) is not None:
        environment = environment | {"PYTHONPATH": str(checkout.resolve())}
        if "history_hours" not in (checkout / "stream" / "limits.py").read_text():
            del environment["HEARTWIRE_LIMITS_HISTORY_HOURS"]  # It would refuse the setting.
    hosts = [setup.broker.hosts] if setup.broker else []
    if setup.is_relay:
        arguments = ["heartwire.lab.benchmarks.relay", role, *hosts]
    else:
        arguments = ["heartwire", "serve", f"--role={role}", "--port=0", f"--data-dir={folder}"]
        arguments += [f"--kafka={each}" for each in hosts]
    log_path = folder.with_suffix(".log")
    with log_path.open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", *arguments],
            stdout=log,
            stderr=log,
            env=environment,
            cwd=checkout,
        )
    try:
        yield _Server(process, log_path)
    finally:
        children = psutil.Process(process.pid).children() if process.poll() is None else []
        process.kill()  # Asked to stop, it would first save thousands of streams.
        process.wait()
        psutil.wait_procs(children, _START_TIMEOUT_S)


def _await_url(server: _Server) -> str:
    deadline_s = time.monotonic() + _START_TIMEOUT_S
    while not (found := re.search(r"ready.* at (\S+)\n", log := server.log_path.read_text())):
        if server.process.poll() is not None or time.monotonic() > deadline_s:
            raise ServiceError(f"a server of the benchmark did not start:\n{last_lines(log)}")
        time.sleep(_POLL_S)
    return found[1]


def _await_balance(worker_urls: list[str]) -> None:
    """The first worker is ready with all partitions, and must have shared them with the second."""
    deadline_s = time.monotonic() + _START_TIMEOUT_S
    while not all(map(_is_working, worker_urls)):
        if time.monotonic() > deadline_s:
            raise ServiceError("the benchmark's workers did not share the partitions")
        time.sleep(_POLL_S)


def _is_working(worker_url: str) -> bool:
    with _fetch(f"{worker_url}/metrics", timeout=10) as response:
        metrics = response.read().decode()
    return "heartwire_ready 1.0" in metrics and "heartwire_partitions 0.0" not in metrics
