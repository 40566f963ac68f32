"""One broker of three fails under a web node and two workers, all at their default timeouts."""

import asyncio
import signal
import time

import pytest
from msgspec.structs import replace

from heartwire.stream.config import KafkaSettings
from heartwire.stream.kafka import local_broker
from heartwire.stream.kafka.backend import KafkaBackend
from heartwire.stream.kafka.cluster import Cluster
from tests.faults.brokers import NODES, Brokers
from tests.faults.processes import Server
from tests.faults.wearers import PATIENT_S, Wearers
from tests.stream.kafka_support import read_config, wait_until_delivered
from tests.stream.support import LONG, becomes, eventually, metric

LONGEST_SILENCE_S = 30
KNOWN_WITHIN_S = 15

__test__ = LONG


@pytest.fixture(scope="module")
def brokers(tmp_path_factory):
    if missing := local_broker.missing_programs():
        pytest.skip(f"needs {' and '.join(missing)} to start Kafka brokers")
    with Brokers(tmp_path_factory.mktemp("brokers")).running() as brokers:
        yield brokers


def serve(hosts, role, **environment):
    defaults = {"HEARTWIRE_KAFKA_SESSION_TIMEOUT_S": "10", "HEARTWIRE_LIMITS_CHECKPOINT_S": "60"}
    return Server(f"--kafka={hosts}", f"--role={role}", **defaults | environment)


@pytest.fixture(scope="module")
def servers(brokers):
    servers = [serve(brokers.hosts, role) for role in ("web", "worker", "worker")]
    yield servers
    for server in servers:
        server.kill()


async def whole(cluster):
    """Wait until every replica is in sync, and each partition led by its first."""
    async with asyncio.timeout(PATIENT_S):
        while True:
            async with cluster.admin() as admin:
                topics = await admin.describe_topics()
            partitions = [each for topic in topics for each in topic["partitions"]]
            if all(
                len(each["isr"]) == len(NODES) and each["leader"] == each["replicas"][0]
                for each in partitions
            ):
                return
            await asyncio.sleep(1)


@pytest.mark.parametrize("node", [*NODES, "controller"])
@pytest.mark.parametrize("fault", ["frozen", "killed", "cut_off"])
async def test_no_stream_is_silent_for_long_and_no_alert_is_lost(
    brokers, servers, fault, node, report
):
    web, *workers = servers
    cluster = Cluster(brokers.hosts, KafkaSettings())
    await asyncio.gather(*(each.ready() for each in servers))
    await whole(cluster)
    node = brokers.controller if node == "controller" else node
    async with cluster.admin() as admin:
        coordinator = await admin.find_coordinator(cluster.group_id)
    roles = ["coordinator"] * (node == coordinator) + ["controller"] * (node == brokers.controller)

    async with Wearers().watched(web.url) as wearers:
        async with getattr(brokers, fault)(node):
            failed_s, known_s = time.monotonic(), None
            recovered = asyncio.create_task(wearers.all_heard(for_s=5))
            while not recovered.done():
                if known_s is None and await web.readiness() != "ready":
                    known_s = round(time.monotonic() - failed_s, 1)
                await asyncio.wait([recovered], timeout=0.5)
            await recovered
            silence_s = wearers.silence_s(failed_s)
            back_s = time.monotonic()
        await whole(cluster)
        await wearers.all_heard(for_s=5)
        silence_on_return_s = wearers.silence_s(back_s)
    report(
        {
            "it was": roles,
            "silence_s": silence_s,
            "not ready after s": known_s,
            "silence on its return_s": silence_on_return_s,
            "alerts": wearers.alert_count,
        }
    )
    assert max(silence_s, silence_on_return_s) <= LONGEST_SILENCE_S
    assert (known_s or silence_s) <= KNOWN_WITHIN_S
    for worker in workers:
        assert await metric(worker, "heartwire_lost_states_total") == 0


async def test_a_new_client_is_not_misled_by_a_broker_that_is_cut_off(brokers, servers):
    """Its offsets are old, and a worker would take them for those of a new topic."""

    async def brokers_known_through(hosts):
        async with Cluster(hosts, KafkaSettings()).consumer() as consumer:
            return {each.nodeId for each in consumer._client.cluster.brokers()}

    async def dropped():
        return await brokers_known_through(brokers.host_of(2)) == {2, 3}

    await asyncio.gather(*(each.ready() for each in servers))
    await whole(Cluster(brokers.hosts, KafkaSettings()))
    async with Wearers().watched(servers[0].url) as wearers, brokers.cut_off(1):
        await eventually(dropped)
        await wearers.all_heard(for_s=5)
        for _ in range(10):
            assert await brokers_known_through(brokers.host_of(1)) == {2, 3}
        assert await servers[1].terminate() == 0
        servers[1].start()
        await servers[1].ready()


async def test_frozen_workers_are_known_of_in_time(servers, report):
    web, *workers = servers
    await asyncio.gather(*(each.ready() for each in servers))
    async with Wearers().watched(web.url):
        frozen_s = time.monotonic()
        for worker in workers:
            worker.process.send_signal(signal.SIGSTOP)
        try:
            await becomes(web, "no heartbeat")
            known_s = time.monotonic() - frozen_s
        finally:
            for worker in workers:
                worker.process.send_signal(signal.SIGCONT)
    report({"not ready after s": round(known_s, 1)})
    assert known_s <= KNOWN_WITHIN_S


async def test_a_former_coordinators_error_is_not_taken_for_no_offsets(brokers, servers):
    await asyncio.gather(*(each.ready() for each in servers))
    cluster = Cluster(brokers.hosts, KafkaSettings())
    await cluster.prepare(retention_days=1)
    async with Wearers().watched(servers[0].url):
        await wait_until_delivered(cluster)
    async with cluster.admin() as admin:
        right = await admin.find_coordinator(cluster.group_id)
        answers = [right, right % len(NODES) + 1]

        async def find_coordinator(group_id):
            return answers.pop()

        admin.find_coordinator = find_coordinator
        commits = await KafkaBackend(cluster, admin, None, None, None).read_commits(range(12))
    assert all(each.progress.delivered > 0 for each in commits.values())
    assert not answers


async def test_processes_start_and_make_whole_topics_while_a_broker_is_frozen(
    brokers, kafka_settings, report
):
    """One set of topics is made before Kafka has dropped the broker, and one after."""
    cluster = Cluster(brokers.hosts, kafka_settings)
    later = Cluster(brokers.hosts, replace(kafka_settings, prefix="later"))
    await whole(cluster)
    async with brokers.frozen(1):
        frozen_s = time.monotonic()
        server = serve(brokers.hosts, "all", HEARTWIRE_KAFKA_PREFIX=kafka_settings.prefix)
        try:
            await server.ready()
            report({"ready after s": round(time.monotonic() - frozen_s, 1)})
            async with Wearers().watched(server.url) as wearers:
                await wearers.all_heard(for_s=5)
        finally:
            server.kill()
        await later.prepare(retention_days=1)
    await whole(cluster)
    await cluster.prepare(retention_days=1)
    assert {each.replicas for each in [*cluster.found.values(), *later.found.values()]} == {3}

    chosen = replace(kafka_settings, prefix="chosen", replicas=3, min_insync_replicas=3)
    await Cluster(brokers.hosts, chosen).prepare(retention_days=1)
    async with cluster.admin() as admin:
        for topic, count in (cluster.topics.alerts, "2"), ("chosen.alerts", "3"):
            assert (await read_config(admin, topic))["min.insync.replicas"] == count
