"""Runs one Apache Kafka node on loopback, with only Java 17 and Maven."""

import base64
import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from heartwire.detectors.errors import HeartwireError

KAFKA_VERSION = "4.1.0"
_COPY_DEPENDENCIES = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_START_TIMEOUT_S = 120
_STOP_TIMEOUT_S = 20
_READY_LINE = "Kafka Server started"

# A small heap and the quick compiler: this node shares a laptop with the monitor.
_JVM_OPTIONS = ("-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")

_POM = f"""\
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>heartwire</groupId>
  <artifactId>local-kafka</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>{KAFKA_VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
"""


class LaunchError(HeartwireError):
    """The broker could not be fetched or started. The message says why."""


@dataclass(frozen=True)
class Broker:
    """A running node."""

    hosts: str
    log_path: Path
    process: subprocess.Popen[bytes]


def missing_programs() -> list[str]:
    """Return the programs that the launcher needs and cannot find."""
    needed = ["java"] if _jar_dir().is_dir() else ["java", "mvn"]
    return [name for name in needed if shutil.which(name) is None]


@contextlib.contextmanager
def run_broker(
    data_dir: Path,
    port: int = 0,
    properties: Mapping[str, object] | None = None,
    *,
    controller_port: int = 0,
    cluster_id: str | None = None,
) -> Iterator[Broker]:
    """Run a node that keeps its topics in ``data_dir``.

    Args:
        port: 0 picks a free one.
        properties: More broker settings. ``listeners`` are added to the usual ones.
        cluster_id: For one of several nodes, which must then be started side by side.
    """
    if missing := missing_programs():
        raise LaunchError(f"a local Kafka needs {' and '.join(missing)} on the PATH")
    port = _available_port(port)
    java = ["java", *_JVM_OPTIONS, "-cp", str(_resolve_jars() / "*")]

    data_dir.mkdir(parents=True, exist_ok=True)
    config_path, log_path = data_dir / "server.properties", data_dir / "broker.log"
    topics_dir = data_dir.resolve() / "topics"
    config_path.write_text(
        _server_properties(topics_dir, port, _available_port(controller_port), properties or {})
    )
    if not (topics_dir / "meta.properties").exists():
        cluster_id = cluster_id or new_cluster_id()
        format_storage = ["format", "--config", str(config_path), f"--cluster-id={cluster_id}"]
        _run("formatting Kafka's storage", [*java, "kafka.tools.StorageTool", *format_storage])

    with log_path.open("wb") as log:
        command = [*java, "kafka.Kafka", str(config_path)]
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
    try:
        broker = Broker(f"127.0.0.1:{port}", log_path, process)
        _wait_until_ready(broker)
        yield broker
    finally:
        process.terminate()
        try:
            process.wait(_STOP_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _jar_dir() -> Path:
    return platformdirs.user_cache_path("heartwire") / f"kafka-{KAFKA_VERSION}"


def _resolve_jars() -> Path:
    jar_dir = _jar_dir()
    if jar_dir.is_dir():
        return jar_dir
    print(f"Fetching Kafka {KAFKA_VERSION} with Maven into {jar_dir}", file=sys.stderr)
    jar_dir.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=jar_dir.parent) as scratch:
        pom_path, staged = Path(scratch, "pom.xml"), Path(scratch, "jars")
        pom_path.write_text(_POM)
        maven = [shutil.which("mvn") or "mvn", "--batch-mode", "--quiet", "--file", str(pom_path)]
        _run("fetching Kafka", [*maven, _COPY_DEPENDENCIES, f"-DoutputDirectory={staged}"])
        # Renamed last, so that an interrupted download never passes for a whole one.
        if not jar_dir.is_dir():
            staged.rename(jar_dir)
    return jar_dir


def _server_properties(
    topics_dir: Path, port: int, controller_port: int, extra: Mapping[str, object]
) -> str:
    properties: dict[str, object] = {
        "process.roles": "broker,controller",
        "node.id": 1,
        "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": f"1@127.0.0.1:{controller_port}",
        "log.dirs": topics_dir.as_posix(),
        "auto.create.topics.enable": "false",
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 3000,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        # The default of 128 MB would take a third of the heap.
        "log.cleaner.dedupe.buffer.size": 8 << 20,
    }
    for name, value in extra.items():
        properties[name] = f"{properties[name]},{value}" if name == "listeners" else value
    return "".join(f"{name}={value}\n" for name, value in properties.items())


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def _available_port(port: int) -> int:
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise LaunchError(f"cannot listen on port {port}: {cause}") from None


def _run(purpose: str, command: list[str]) -> None:
    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if result.returncode:
        raise LaunchError(f"{purpose} failed:\n{last_lines(result.stdout)}")


def _wait_until_ready(broker: Broker) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while _READY_LINE not in (log := broker.log_path.read_text(errors="replace")):
        if broker.process.poll() is not None or time.monotonic() > deadline:
            raise LaunchError(f"Kafka did not start:\n{last_lines(log)}")
        time.sleep(0.2)


def last_lines(text: str) -> str:
    return "\n".join(text.splitlines()[-20:])
