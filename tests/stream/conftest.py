import functools
import uuid

import pytest

from heartwire.stream.config import KafkaSettings
from heartwire.stream.kafka.cluster import Cluster
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from tests.stream.kafka_support import run_node
from tests.stream.rig import Rig


@pytest.fixture
async def service():
    async with run_service(port=0, limits=Limits(no_data_s=3600)) as service:
        yield service


@pytest.fixture
async def rig(tmp_path):
    rig = await Rig(tmp_path).restart()
    yield rig
    rig.database.close()


@pytest.fixture
def kafka_settings():
    """Topics of the test's own, on the shared broker."""
    return KafkaSettings(prefix=f"test-{uuid.uuid4().hex[:8]}", partitions=4)


@pytest.fixture
async def cluster(kafka_hosts, kafka_settings):
    cluster = Cluster(kafka_hosts, kafka_settings)
    await cluster.prepare(retention_days=2)
    return cluster


@pytest.fixture
def node(kafka_hosts, kafka_settings):
    return functools.partial(run_node, kafka_hosts, kafka_settings)
