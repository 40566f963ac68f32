"""A gateway that is cut off from its monitor."""

import asyncio
import contextlib
import functools
import sqlite3
import stat
import time
from types import SimpleNamespace

import numpy as np
import pytest

from heartwire import Publisher, subscribe
from heartwire.detectors.errors import InputError
from heartwire.stream.errors import ServiceError, TransportError
from heartwire.stream.gateway.forwarder import Forwarder
from heartwire.stream.gateway.spool import Spool
from heartwire.stream.messages import EndMessage, as_backlog, ecg_message, encode
from heartwire.stream.service import run_service
from heartwire.stream.tasks import cancel
from tests.faults.processes import free_port
from tests.stream.support import T0, eventually, metric_reaches, rr_message, take_until

BEATS = [rr_message("a", [1000], t=T0 + second) for second in range(1600)]
END = EndMessage(stream="a")


async def until(condition):
    await eventually(lambda: asyncio.sleep(0, condition()))


class Line:
    """A target that can be cut off, and that has taken a message once it is flushed."""

    def __init__(self):
        self.taken, self.is_up, self.holds_backlog, self.refuses = [], True, False, ()

    @contextlib.asynccontextmanager
    async def connect(self):
        sent = []

        async def send(message):
            sent.append(message)

        async def flush():
            await until(lambda: not (self.holds_backlog and sent and sent[0].backlog))
            if not self.is_up:
                raise TransportError("no route")
            batch, sent[:] = sent[:], []
            self.taken += [each for each in batch if each not in self.refuses]
            if any(each in self.refuses for each in batch):
                raise InputError("not this one")

        await flush()
        yield send, flush


@pytest.fixture
def line():
    return Line()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "spools" / "a.sqlite3"


@pytest.fixture
def gateway(line, path, monkeypatch):
    """Gives a function that sends messages a second apart, on a clock of its own."""
    clock = SimpleNamespace(now_t=time.time(), time=lambda: clock.now_t)
    monkeypatch.setattr("heartwire.stream.gateway.forwarder.time", clock)

    @contextlib.asynccontextmanager
    async def gateway(most_bytes=10**9):
        started = asyncio.Future()

        async def produce(send):
            started.set_result(send)
            await asyncio.Future()

        async def send_all(messages):
            for message in messages:
                clock.now_t += 1
                await (await started)(message)
                await asyncio.sleep(0)

        with contextlib.closing(Spool(path, most_bytes)) as spool:
            task = asyncio.create_task(Forwarder(line.connect, spool, retry_s=0.01).run(produce))
            try:
                await until(lambda: spool.has_been_reached)
                send_all.spool = spool
                yield send_all
            finally:
                await cancel(task)

    return gateway


async def test_after_a_long_outage_live_signal_goes_first_and_nothing_is_lost(gateway, line):
    async with gateway() as send:
        line.is_up = False
        await send(BEATS[:1500])
        line.is_up = line.holds_backlog = True
        await until(lambda: line.taken)
        await send(BEATS[1500:1510])
        await until(lambda: BEATS[1509] in line.taken)
        line.holds_backlog = False
        await until(lambda: as_backlog(END) in line.taken)
        assert send.spool.count() == 0
    assert line.taken == [*BEATS[1469:1510], *map(as_backlog, [*BEATS[:1469], END])]


async def test_a_real_monitor_finds_what_happened_while_it_was_down(path, tmp_path, monkeypatch):
    rr_ms = [800] * 900 + [400] * 100 + [800] * 1000
    starts_t = time.time() - 1560 + np.cumsum([0, *rr_ms[:-1]]) / 1000
    clock = SimpleNamespace(time=lambda: 0)
    monkeypatch.setattr("heartwire.stream.gateway.forwarder.time", clock)
    serve = functools.partial(run_service, port=free_port(), data_dir=tmp_path / "data")
    url, inbox = f"http://127.0.0.1:{serve.keywords['port']}", asyncio.Queue()

    @contextlib.asynccontextmanager
    async def connect():
        async with Publisher(url, reconnect_s=0) as publisher:
            yield publisher.send, publisher.flush

    async def produce(send):
        while True:
            number = await inbox.get()
            clock.time = lambda t=starts_t[number]: t
            await send(rr_message("a", [rr_ms[number]], t=float(starts_t[number])))
            inbox.task_done()

    async def beat(numbers):
        for number in numbers:
            inbox.put_nowait(number)
        await inbox.join()

    with contextlib.closing(Spool(path, 10**9)) as spool:
        async with serve() as service:
            task = asyncio.create_task(Forwarder(connect, spool, retry_s=0.05).run(produce))
            await beat(range(20))
            await metric_reaches(service, "heartwire_messages_total", 20)
        await beat(range(20, 2000))
        async with serve() as service, subscribe(url, types=["alert"], after=0) as alerts:
            events = await take_until(
                alerts, lambda x: (x.kind, x.state) == ("tachycardia", "cleared")
            )
            await until(lambda: not spool.count())
            await cancel(task)
    raised, cleared = (each for each in events if each.kind == "tachycardia")
    assert (raised.late, raised.background) == (True, True)
    assert starts_t[899] < raised.t < cleared.t < starts_t[1030]


async def test_a_short_outage_leaves_no_seam(gateway, line):
    async with gateway() as send:
        line.is_up = False
        await send(BEATS[:20])
        line.is_up = True
        await until(lambda: len(line.taken) == 20)
        assert send.spool.count() == 0
    assert line.taken == BEATS[:20]


async def test_a_restart_during_the_outage_loses_nothing(gateway, line, path, caplog):
    for part in BEATS[:100], BEATS[100:105]:
        async with gateway() as send:
            line.is_up = False
            await send([*part, END])
            modes = {stat.S_IMODE(each.stat().st_mode) for each in path.parent.iterdir()}
    assert modes == {0o600}
    assert "105 messages stay in" in caplog.text
    line.is_up = True
    async with gateway():
        await until(lambda: as_backlog(END) in line.taken)
    assert line.taken == [*map(as_backlog, [*BEATS[:105], END])]
    assert encode(BEATS[50]) not in path.read_bytes()


async def test_an_end_between_two_kinds_of_signal_stays_live(gateway, line):
    async with gateway() as send:
        line.is_up = False
        await send([BEATS[0], END, *BEATS[1:100]])
        line.is_up = True
        await until(lambda: as_backlog(END) in line.taken)
    assert line.taken[:2] == [END, BEATS[69]]
    assert len(line.taken) == 102


async def test_a_full_spool_keeps_its_bound_and_the_newest(gateway, line, path, caplog):
    messages = [ecg_message("a", [n] * 500, t=T0 + n, fs=500) for n in range(800)]
    async with gateway(10**6) as send:
        line.is_up = False
        for message in messages:
            await send([message])
            assert sum(each.stat().st_size for each in path.parent.iterdir()) <= 10**6
        line.is_up = True
        await until(lambda: as_backlog(END) in line.taken)
    times = sorted(each.t - T0 for each in line.taken[:-1])
    assert times == list(range(800 - len(times), 800))
    assert len(times) > 40
    assert caplog.text.count("is full, so the oldest signal is being dropped") == 1


async def test_live_signal_goes_on_when_the_disk_is_full(gateway, line, caplog):
    async with gateway() as send:
        send.spool._db.execute("PRAGMA max_page_count = 1")
        line.is_up = False
        await send(BEATS[:300])
        line.is_up = True
        await until(lambda: BEATS[299] in line.taken)
    assert "is lost: cannot use the spool" in caplog.text


async def test_a_backlog_that_is_refused_is_kept_for_the_next_start(gateway, line):
    async with gateway() as send:
        line.is_up = False
        await send(BEATS[:200])
    line.is_up, line.refuses = True, [as_backlog(BEATS[199])]
    async with gateway() as send:
        await until(lambda: as_backlog(END) in line.taken)
        assert 0 < send.spool.count() < 200
    line.refuses = []
    async with gateway():
        await until(lambda: as_backlog(BEATS[199]) in line.taken)


@pytest.mark.parametrize(("is_up", "error"), [(False, TransportError), (True, InputError)])
async def test_a_wrong_address_or_token_ends_it_at_once(line, path, is_up, error):
    async def produce(send):
        await send(BEATS[0])
        await asyncio.Future()

    line.is_up, line.refuses = is_up, BEATS[:1]
    with contextlib.closing(Spool(path, 10**6)) as spool, pytest.raises(error):
        await Forwarder(line.connect, spool).run(produce)


def test_a_file_that_is_not_ours_to_use_is_left_alone(path):
    with contextlib.closing(Spool(path, 10**6)), pytest.raises(ServiceError, match="another gate"):
        Spool(path, 10**6)
    for change, cause in (
        ("user_version = 2", "a newer release"),
        ("application_id = 0", "no spool"),
    ):
        with contextlib.closing(sqlite3.connect(path)) as db:
            db.execute(f"PRAGMA {change}")
        with pytest.raises(ServiceError, match=cause):
            Spool(path, 10**6)
    path.write_text(text := "my notes\n" * 100)
    with pytest.raises(ServiceError, match="not a database"):
        Spool(path, 10**6)
    assert path.read_text() == text
