"""A worker on a real journal, with a clock and crashes that the test decides."""

import time

from heartwire.detectors.settings import Settings
from heartwire.stream.backend import NOBODY, Sender
from heartwire.stream.database import Database
from heartwire.stream.limits import Limits
from heartwire.stream.local.disk import Disk
from heartwire.stream.local.journal import PARTITION, Journal
from heartwire.stream.messages import encode
from heartwire.stream.metrics import Metrics
from heartwire.stream.replies import Rejection
from heartwire.stream.worker import Worker


class Rig:
    def __init__(self, data_dir):
        self.disk = Disk(data_dir)
        self.database = Database(data_dir)
        self.limits = Limits(checkpoint_s=20, idle_s=50, forget_s=100)
        self.settings = Settings()
        self.metrics = Metrics()
        self.now_s = 0.0
        self.events, self.replies, self.placements = [], [], []

    async def restart(self):
        """Lose all that is in memory, and recover."""
        self.journal = journal = Journal(self.database, self.disk, self._collect)
        self.worker = Worker(journal, self.settings, self.limits, self.metrics, lambda: self.now_s)
        await self.worker.take_over(
            PARTITION, journal.progress, journal.checkpoints(), journal.end_offset
        )
        for records in journal.unsaved_input(64):
            await self.worker.analyse(records)
        return self

    async def send(self, *messages, waited_s=0, sender=NOBODY):
        await self.send_raw([(each.stream, encode(each)) for each in messages], waited_s, sender)

    async def send_raw(self, records, waited_s=0, sender=NOBODY):
        received_t = time.time() - waited_s
        await self.worker.analyse(
            self.journal.append((*each, received_t, sender) for each in records)
        )

    async def ask(self, request):
        """Return the worker's answer or refusal."""
        record = request.stream, encode(request), time.time(), Sender("reviewer")
        await self.worker.analyse(self.journal.append([record]))
        return self.replies.pop().body

    async def pass_time(self, seconds):
        self.now_s += seconds
        await self.worker.keep_up()
        await self.worker.commit(self.worker.progress)
        await self.worker.check_silence(PARTITION, self.now_s)

    def take_steps(self):
        """Return what the alerts since the last call did."""
        alerts = [each for each in self.events if each.type == "alert"]
        self.events.clear()
        return [(each.stream, each.kind, each.state) for each in alerts]

    def once_each(self, stream):
        first = {}
        for event in self.events:
            if event.stream == stream:
                first.setdefault(event.id, event)
        return list(first.values())

    def count(self, table):
        return self.database.select(f"SELECT count(*) FROM {table}")[0][0]

    def metric(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"heartwire_{name}", labels)

    @property
    def reasons(self):
        return [body.reason for body, _ in self.replies if isinstance(body, Rejection)]

    def _collect(self, output):
        self.events += output.events
        self.replies += output.replies
        self.placements += output.placements
