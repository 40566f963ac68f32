import contextlib
import functools
import secrets
import uuid

import pytest
import trustme
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    load_pem_private_key,
)
from msgspec.structs import replace

from heartwire.stream.config import KafkaSettings
from heartwire.stream.kafka import local_broker
from heartwire.stream.kafka.cluster import Cluster
from tests.faults.processes import free_port
from tests.faults.ward import Ward
from tests.stream.kafka_support import run_node


class RestartableBroker:
    """Has a second listener, which wants TLS and a password, and for a role's login ACLs."""

    def __init__(self, folder):
        self._folder, self._port, secured_port = folder, free_port(), free_port()
        self._running = contextlib.ExitStack()
        self.hosts, self.secured_hosts = f"127.0.0.1:{self._port}", f"127.0.0.1:{secured_port}"
        self.password, self.ca_file = secrets.token_hex(8), str(folder / "ca.pem")

        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        leaf = authority.issue_cert("127.0.0.1")
        key = load_pem_private_key(leaf.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (folder / "broker.pem").write_bytes(pkcs8 + leaf.cert_chain_pems[0].bytes())
        login = "org.apache.kafka.common.security.plain.PlainLoginModule"
        users = (
            f'user_{name}="{self.password}"' for name in ("heartwire", "publisher", "worker", "web")
        )
        self._properties = {
            "listeners": f"SASL_SSL://{self.secured_hosts}",
            "listener.security.protocol.map": (
                "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL"
            ),
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": (
                f"{login} required {' '.join(users)};"
            ),
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "broker.pem",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:heartwire",
            "transaction.state.log.num.partitions": 1,
            # So that a test need not wait long for retention or compaction.
            "log.initial.task.delay.ms": 0,
            "log.retention.check.interval.ms": 500,
            "log.cleaner.backoff.ms": 500,
        }

    def start(self):
        running = local_broker.run_broker(self._folder, self._port, self._properties)
        self.process = self._running.enter_context(running).process

    def stop(self):
        self._running.close()


@pytest.fixture(scope="package")
def broker(tmp_path_factory):
    if missing := local_broker.missing_programs():
        pytest.skip(f"needs {' and '.join(missing)} to start a Kafka broker")
    broker = RestartableBroker(tmp_path_factory.mktemp("kafka"))
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def kafka_settings():
    return KafkaSettings(prefix=f"test-{uuid.uuid4().hex[:8]}", partitions=4)


@pytest.fixture
def secured(broker, kafka_settings):
    return replace(
        kafka_settings,
        tls=True,
        ca_file=broker.ca_file,
        sasl_mechanism="PLAIN",
        username="heartwire",
        password=broker.password,
    )


@pytest.fixture
async def cluster(broker, kafka_settings):
    cluster = Cluster(broker.hosts, kafka_settings)
    await cluster.prepare(retention_days=1)
    return cluster


@pytest.fixture
def node(broker, kafka_settings):
    return functools.partial(run_node, broker.hosts, kafka_settings)


@pytest.fixture
def ward(data_dir):
    return Ward(data_dir, uuid.uuid4().hex[:8])


@pytest.fixture
def report(request, capsys):
    """Print a run's figures when the tests are verbose."""

    def report(figures):
        if request.config.getoption("verbose") > 0:
            with capsys.disabled():
                print(f"\n  {request.node.name}: {figures}")

    return report
