import socket
import subprocess
import sys
from pathlib import Path

import pytest
from aiokafka.admin import AIOKafkaAdminClient

from heartwire.stream.kafka import local_broker


async def test_the_broker_is_one_node_on_loopback(kafka_hosts):
    admin = AIOKafkaAdminClient(bootstrap_servers=kafka_hosts)
    await admin.start()
    try:
        [broker] = (await admin.describe_cluster())["brokers"]
    finally:
        await admin.close()
    assert f"{broker['host']}:{broker['port']}" == kafka_hosts
    assert broker["host"] == "127.0.0.1"


def test_a_taken_port_takes_one_line():
    if missing := local_broker.missing_programs():
        pytest.skip(f"needs {' and '.join(missing)}")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = subprocess.run(
            [sys.executable, "-m", "deploy.kafka", "--port", str(port)],
            cwd=Path(__file__).parents[2],
            capture_output=True,
            text=True,
        )
    assert result.returncode == 1
    assert result.stderr == f"error: cannot listen on port {port}: Address already in use\n"


def test_a_missing_java_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.raises(local_broker.LaunchError, match="needs java"),
        local_broker.run_broker(tmp_path),
    ):
        pass
