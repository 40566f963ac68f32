"""Real processes on a real broker. The tests share them, and each leaves two workers running."""

import asyncio
import random
import signal

import pytest

from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.config import KafkaSettings
from heartwire.stream.kafka.cluster import Cluster
from tests.faults.processes import Server
from tests.stream.support import LONG, becomes, eventually, metric

ROUNDS = 3 if LONG else 1
PATIENT_S = 300


class Deployment:
    def __init__(self, broker):
        self.broker = broker
        self.outages_s = [45, 0, 0] if LONG else [0]
        self.rng = random.Random(6)
        self.web = self._serve("web")
        self.workers = [self._serve("worker"), self._serve("worker")]

    async def settled(self):
        """Wait until every worker has its share."""
        await asyncio.gather(*(each.ready() for each in (self.web, *self.workers)))
        await self._owned_by(self.workers)

    async def nothing(self):
        await asyncio.sleep(1)

    async def kill_a_worker(self):
        await asyncio.sleep(self.rng.uniform(0, 2))
        victim = self.rng.choice(self.workers)
        victim.kill()
        victim.start()

    async def add_a_worker_and_remove_another(self):
        self.workers.append(self._serve("worker"))
        await self.settled()
        await asyncio.sleep(self.rng.uniform(0, 1))
        assert await self.workers[0].terminate() == 0
        del self.workers[0]

    async def freeze_a_worker(self):
        await asyncio.sleep(self.rng.uniform(0, 1))
        frozen, other = self.rng.sample(self.workers, 2)
        frozen.process.send_signal(signal.SIGSTOP)
        try:
            await self._owned_by([other])
            await asyncio.sleep(1)
        finally:
            frozen.process.send_signal(signal.SIGCONT)

    async def restart_the_broker(self):
        await asyncio.sleep(self.rng.uniform(0, 1))
        await asyncio.to_thread(self.broker.stop)
        for server in self.web, self.workers[0]:
            await becomes(server, "Kafka is not answering")
        # Once for longer than any timeout, so that the workers give up and start again.
        await asyncio.sleep(self.outages_s.pop(0))
        await asyncio.to_thread(self.broker.start)

    async def kill_the_web_node(self):
        await asyncio.sleep(self.rng.uniform(0, 1))
        self.web.kill()
        self.web.start()

    def _serve(self, role):
        return Server(f"--kafka={self.broker.hosts}", f"--role={role}")

    async def _owned_by(self, workers):
        async def shared():
            counts = [await metric(each, "heartwire_partitions") for each in workers]
            return sum(counts) == KafkaSettings().partitions and max(counts) == min(counts)

        await eventually(shared)


@pytest.fixture(scope="module")
def deployment(broker):
    deployment = Deployment(broker)
    yield deployment
    for server in deployment.web, *deployment.workers:
        server.kill()


@pytest.mark.parametrize(
    "fault",
    [
        *(["nothing"] if LONG else []),
        "kill_a_worker",
        "add_a_worker_and_remove_another",
        "freeze_a_worker",
        "restart_the_broker",
        "kill_the_web_node",
    ],
)
async def test_the_same_alerts_once_each_and_the_same_events(deployment, ward, fault, report):
    async def disturb():
        for _ in range(ROUNDS):
            await getattr(deployment, fault)()
            await deployment.settled()

    await deployment.settled()
    cluster, url = Cluster(deployment.broker.hosts, KafkaSettings()), deployment.web.url
    await cluster.prepare(retention_days=1)
    async with (
        subscribe(url, types=["alert"], reconnect_s=PATIENT_S) as alerts,
        Publisher(url, reconnect_s=PATIENT_S) as publisher,
    ):
        await ward.play(publisher, disturb())
        report(await ward.check_through_kafka(cluster, publisher, alerts))
    for worker in deployment.workers:
        assert await metric(worker, "heartwire_lost_states_total") == 0
