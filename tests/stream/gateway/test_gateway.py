import asyncio
import contextlib
import struct

import bleak
import pytest

from heartwire import Publisher, subscribe
from heartwire.detectors.errors import InputError
from heartwire.stream.gateway import polar
from heartwire.stream.gateway.gateway import Gateway, Patience, find_strap
from heartwire.stream.gateway.heart_rate import HeartRateMeasurement
from heartwire.stream.gateway.wear import Wear
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from heartwire.stream.tasks import cancel
from tests.stream.gateway.straps import Link, Strap, scanner_of
from tests.stream.support import eventually, metric_reaches

QUICK = Patience(scan_s=0.01, silence_s=30, retry_s=0.01)
H10_FEATURES, OPTICAL_FEATURES = b"\x0f\x05", b"\x0f\x6e"


@pytest.fixture
def straps(monkeypatch):
    straps = []
    monkeypatch.setattr(
        bleak, "get_platform_scanner_backend_type", lambda: (scanner_of(straps), "")
    )
    monkeypatch.setattr(bleak, "get_platform_client_backend_type", lambda: (Link, ""))
    return straps


@contextlib.asynccontextmanager
async def running(send, *, rr=False, patience=QUICK):
    async with asyncio.timeout(60):
        gateway = Gateway(await find_strap(None, patience), "run-7", rr=rr, patience=patience)
        task = asyncio.create_task(gateway.run(send))
        try:
            yield
        finally:
            await cancel(task)


async def test_intervals_reach_a_monitor_and_a_lost_strap_is_found_again(straps, service):
    straps.append(mine := Strap("HRM 1", "AA"))
    async with (
        subscribe(service.url, types=["beat", "end"]) as events,
        Publisher(service.url) as publisher,
    ):
        async with running(publisher.send):
            await mine.subscribed()
            mine.notify(b"\x16")  # Damaged, and left out.
            mine.beat(1024)
            assert [(await anext(events)).rr_ms for _ in range(2)] == [None, 1000]
            mine.leave()
            straps.append(other := Strap("HRM 2", "BB"))
            await asyncio.sleep(0.1)
            mine.in_range = True
            await mine.subscribed()
            mine.beat(512)
            await metric_reaches(service, "heartwire_messages_total", 2)
        last_beat, end = await anext(events), await anext(events)
    assert (last_beat.rr_ms, end.type) == (500, "end")
    assert (mine.link, other.link) == (None, None)


@pytest.mark.parametrize("how", [{}, {"needs_pairing": True}, {"status": 6}, {"status": None}])
async def test_a_polar_strap_is_asked_for_its_ecg_and_motion(straps, how):
    straps.append(strap := Strap("Polar H10", "AA", H10_FEATURES, **how))
    sent = asyncio.Queue()
    async with running(sent.put):
        await strap.subscribed(polar.DATA_UUID)
        strap.beat()
        strap.frame()
        ecg = await sent.get()
        strap.frame(polar.ACC, struct.pack("<6h", -990, 20, 35, -1000, 21, 36))
        acc = await sent.get()
    assert (ecg.to_array().tolist(), ecg.fs, ecg.unit) == ([-1, 2], 130, "uV")
    axes = [acc.unpacked(axis).tolist() for axis in acc.all_series]
    assert (axes, acc.fs, acc.unit) == ([[-990, -1000], [20, 21], [35, 36]], 50, "mg")
    assert acc.t + 1 / 50 == pytest.approx(ecg.t + 1 / 130, abs=1e-3)
    assert [each.hex() for each in strap.commands] == [
        "02000001820001010e00",
        "0202000132000101100002010800",
    ]


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"status": 10}, "MTU is too small"),
        ({"needs_pairing": True, "can_pair": False}, "pairing failed"),
        ({"status": None}, "it sends none when asked"),
        ({}, "it sends none when asked"),
    ],
)
async def test_a_strap_that_withholds_its_ecg_gives_its_intervals(straps, caplog, how, cause):
    straps.append(strap := Strap("Polar H10", "AA", H10_FEATURES, **how))
    sent = asyncio.Queue()
    async with running(sent.put, patience=QUICK._replace(answer_s=0.2)):
        await strap.subscribed()
        strap.beat(1024)
        assert (await sent.get()).rr_ms == [1000]
    assert cause in caplog.text
    assert "Falling back to RR intervals" in caplog.text


async def test_ecg_that_fails_after_a_reconnection_makes_way_for_intervals(straps, service):
    straps.append(strap := Strap("Polar H10", "AA", H10_FEATURES))
    async with subscribe(service.url, types=["beat"]) as events, running(service.send):
        await strap.subscribed(polar.DATA_UUID)
        strap.frame()
        await metric_reaches(service, "heartwire_messages_total", 1)
        strap.leave()
        strap.status, strap.in_range = 10, True
        await strap.subscribed(polar.DATA_UUID)
        strap.beat(1024)
        assert [(await anext(events)).rr_ms for _ in range(2)] == [None, 1000]


@pytest.mark.parametrize(("features", "rr"), [(H10_FEATURES, True), (OPTICAL_FEATURES, False)])
async def test_intervals_are_published_on_request_or_for_want_of_ecg(straps, features, rr):
    straps.append(strap := Strap("Polar", "AA", features))
    sent = asyncio.Queue()
    async with running(sent.put, rr=rr):
        await strap.subscribed()
        strap.beat(1024)
        assert (await sent.get()).rr_ms == [1000]
    assert strap.commands == []


@pytest.mark.parametrize("beats", [0, 3])
@pytest.mark.parametrize("rate_0", ["00 00", "06 00", "10 00 00 00"])
async def test_a_strap_that_finds_no_heart_raises_no_data(straps, rate_0, beats):
    straps.append(strap := Strap("HRM", "AA"))

    async def go_on():
        while True:
            strap.notify(bytes.fromhex(rate_0))
            await asyncio.sleep(0.02)

    async with (
        run_service(port=0, limits=Limits(no_data_s=0.3)) as service,
        subscribe(service.url, types=["alert"]) as alerts,
        running(service.send),
    ):
        await strap.subscribed()
        for _ in range(beats):
            strap.beat()
        task = asyncio.create_task(go_on())
        assert (await anext(alerts)).kind == "no_data"
        await cancel(task)


async def streaming(strap, measurement, until):
    """Send a measurement and a frame again and again, as a strap does, until the condition."""

    async def step():
        strap.notify(bytes.fromhex(measurement))
        if strap.commands[-1:] in ([polar.START_ECG], [polar.START_ACC]):
            strap.frame()
        return until()

    await strap.subscribed()
    await eventually(step)


@pytest.mark.parametrize(("off", "on"), [("04 00", "06 00"), ("00 00", "10 4B 34 03")])
async def test_an_h10_off_the_body_stops_streaming_until_it_is_worn(straps, off, on):
    straps.append(strap := Strap("Polar H10", "AA", H10_FEATURES))
    start, stop = [polar.START_ECG, polar.START_ACC], [b"\x03\x00", b"\x03\x02"]
    sent = asyncio.Queue()
    async with running(sent.put, patience=QUICK._replace(no_contact_s=0.1, no_rate_s=0.1)):
        await streaming(strap, on, lambda: strap.commands == start)
        await streaming(strap, off, lambda: strap.commands == start + stop)
        await streaming(strap, on, lambda: strap.commands == start + stop + start)
        await streaming(strap, off, lambda: strap.commands == 2 * (start + stop))
        strap.leave()  # It falls asleep, and a knock wakes it.
        strap.in_range, turns = True, iter(range(4))
        await streaming(strap, off, lambda: next(turns) == 3)
        assert strap.commands == 2 * (start + stop)
        count = sent.qsize()
        await streaming(strap, on, lambda: sent.qsize() > count)
    assert {sent.get_nowait().type for _ in range(sent.qsize())} == {"ecg", "end"}


@pytest.mark.parametrize(
    ("contact", "off_s"),
    [(False, 60), (None, 1800), (True, None)],
    ids=["off", "unknown", "arrest"],
)
def test_a_rate_of_0_is_not_soon_taken_for_a_strap_that_is_off(contact, off_s):
    wear = Wear(no_contact_s=QUICK.no_contact_s, no_rate_s=QUICK.no_rate_s)

    def is_off(now_s):
        wear.follow(HeartRateMeasurement(0, contact, []), now_s)
        return wear.is_off

    assert next(filter(is_off, range(4000)), None) == off_s


async def test_a_silent_strap_is_connected_anew(straps, caplog):
    straps.append(strap := Strap("HRM", "AA"))
    links = set()
    async with running(asyncio.Queue().put, patience=QUICK._replace(silence_s=0.05)):
        while len(links) < 2:
            await strap.subscribed()
            links.add(strap.link)
            await asyncio.sleep(0.01)
    assert "it has sent nothing for 0.05 s" in caplog.text


async def test_among_several_straps_one_has_to_be_chosen(straps):
    straps += [Strap("Polar H10 1A", "AA:01"), Strap("Polar H10 2B", "AA:02")]
    with pytest.raises(InputError, match=r"choose with --device: 'Polar H10 1A' at AA:01, "):
        await find_strap("polar", QUICK)
    assert (await find_strap("2b", QUICK)).address == "AA:02"
    assert (await find_strap("aa:01", QUICK)).address == "AA:01"
