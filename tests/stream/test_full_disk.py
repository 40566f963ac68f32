"""Uploads to a single process. `tests/faults` has the same on a disk that is really small."""

import asyncio
import shutil
import time

import numpy as np
import pytest

from heartwire.stream.client import Publisher, subscribe
from heartwire.stream.limits import Limits
from heartwire.stream.load import load_of
from heartwire.stream.local.throttle import Throttle
from heartwire.stream.messages import as_backlog, ecg_message, encode
from heartwire.stream.service import run_service
from tests.stream.support import T0, eventually, metric, racing, rr_message, send_all, take_until


def long_messages(count):
    noise = np.random.default_rng(0).normal(0, 0.01, (count, 60_000)).astype("float32")
    return [ecg_message("patch", x, t=T0 + 300 * n, fs=200) for n, x in enumerate(noise)]


async def test_an_upload_leaves_the_journal_though_another_stream_is_unsaved(rig):
    await rig.send(rr_message("bed"))
    for message in long_messages(18):
        await rig.send(message)
        await rig.pass_time(0.1)
        assert rig.count("journal") <= 7
    rig.events.clear()
    await rig.restart()
    await rig.send(rr_message("bed", t=T0 + 1.6))
    assert next(each.rr_ms for each in rig.events if each.type == "beat") == 800


async def test_a_database_that_cannot_grow_stops_nothing_and_catches_up(rig):
    await rig.send(racing("bed"))
    rig.database.select("PRAGMA max_page_count = 1")
    await rig.send(*long_messages(1), racing("other"))
    await rig.worker.save_all()
    assert rig.disk.is_full
    assert not rig.journal.has_room()
    assert ("other", "tachycardia", "raised") in rig.take_steps()

    rig.database.select("PRAGMA max_page_count = 1000000")
    await rig.pass_time(1)
    assert rig.journal.has_room()
    await rig.restart()
    assert rig.metric("streams") == 3


@pytest.fixture
def free(monkeypatch):
    """Its ``bytes`` are what a disk of 60 MB is said to have left."""

    class Free:
        bytes = 50 << 20

    usage = shutil.disk_usage(".")._replace(total=60 << 20)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=Free.bytes))
    return Free


async def test_a_nearly_full_disk_holds_a_backlog_back_and_alerts_go_on(free, tmp_path, caplog):
    async def is_held():
        return "uploads are held back" in caplog.text

    async with (
        run_service(port=0, data_dir=tmp_path, limits=Limits(history_hours=0)) as service,
        subscribe(service.url, types=["alert"]) as alerts,
        Publisher(service.url) as uploader,
        Publisher(service.url) as live,
    ):
        free.bytes = 1 << 20
        upload = asyncio.create_task(send_all(uploader, map(as_backlog, long_messages(4))))
        await eventually(is_held)
        await live.send(racing("bed"))
        await take_until(alerts, lambda alert: alert.stream == "bed")
        assert not upload.done()
        assert await metric(service, "heartwire_messages_total") == 1
        free.bytes = 50 << 20
        await upload
        await uploader.flush()
        assert await metric(service, "heartwire_messages_total") == 5


async def test_only_a_slice_of_an_upload_is_let_in_before_live_input():
    async def admit(message, publisher="uploader"):
        await throttle.admit(message, load_of(encode(message), time.time()), publisher)

    throttle = Throttle(lambda: asyncio.sleep(0))
    uploads = [asyncio.create_task(admit(each)) for each in long_messages(3)]
    for done_count in 1, 2, 3:
        await uploads[done_count - 1]
        await admit(rr_message("bed"))
        await admit(ecg_message("patch", [0], t=time.time(), fs=200))
        await admit(ecg_message("patch", [0], t=0, fs=200), "gateway")
        await asyncio.sleep(0.01)
        assert sum(each.done() for each in uploads) == done_count
        throttle.renew()
