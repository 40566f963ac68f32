import asyncio
import random
import time

import numpy as np
import pytest
from playwright.async_api import expect

from heartwire.stream import checkpoint
from heartwire.stream.messages import EndMessage, ecg_message
from heartwire.stream.sensor_lag import SensorLag
from heartwire.stream.tasks import cancel
from tests.stream.browser import open_dashboard
from tests.stream.support import T0, becomes, only_alerts, racing, rr_message, worker_events

NOW_T = 1_800_000_000.0


def reports(arrivals, *, start_t=NOW_T, lag=None, length=50, fs=250):
    """Follow messages given as (start of signal, arrival), in seconds. Return the values."""
    lag, samples, values = lag or SensorLag(), np.zeros(length), []
    for start_s, arrival_s in arrivals:
        message, t = ecg_message("a", samples, t=start_t + start_s, fs=fs), NOW_T + arrival_s
        values += [each.values for each in lag.follow(message, message.t + length / fs, t, t)]
    return values


def paced(duration_s, *, pace=1.0, from_s=0.0, delay_s=0.0):
    steps = range(round(duration_s * 5))
    return [(from_s + n / 5, from_s + delay_s + (n + 1) / 5 / pace) for n in steps]


def delays_s(values):
    return [each["delay_s"] for each in values]


@pytest.mark.parametrize("start_t", [NOW_T, 0, T0, NOW_T + 3600])
def test_a_gateway_that_falls_ever_further_behind_is_measured_on_any_clock(start_t):
    *_, last = reports(paced(500, pace=0.8), start_t=start_t)
    assert last == {"delay_s": pytest.approx(125, abs=1.5), "fs_hz": 200}


def test_the_rate_is_found_through_jitter_an_outage_and_its_burst():
    rng, true_fs, arrivals = random.Random(1), 130.6, [(0, 0)]
    for number in range(1, 500):
        due_s = (number + 1) * 73 / true_fs + rng.expovariate(1 / 0.03)
        arrival_s = 108 if 100 < due_s < 108 else due_s
        arrivals.append((number * 73 / true_fs, max(arrival_s, arrivals[-1][1])))
    rates = [each["fs_hz"] for each in reports(arrivals[1:], length=73, fs=130)]
    assert rates[0] is None
    assert rates[9:] == pytest.approx([true_fs] * len(rates[9:]), abs=0.4)


@pytest.mark.parametrize("start_t", [NOW_T, 0, T0])
def test_a_fast_replay_has_no_delay_though_it_stalls(start_t):
    arrivals = paced(600, pace=20) + paced(600, pace=20, from_s=600, delay_s=60 - 600)
    assert reports(arrivals, start_t=start_t) == []


def test_a_replay_in_real_time_and_a_drifting_crystal_have_none_either():
    arrivals = [(n * 10, (n + 1) * 10 * (1 + 50e-6)) for n in range(5000)]
    assert set(delays_s(reports(arrivals, start_t=T0, length=1000, fs=100))) == {0}


def test_a_buffered_upload_is_old_at_first_and_live_at_the_end():
    upload = [(start_s, 600.0) for start_s, _ in paced(600)]
    delays = delays_s(reports(upload + paced(20, from_s=600)))
    assert (delays[0], delays[-1]) == (599.8, 0)
    assert delays == sorted(delays, reverse=True)


@pytest.mark.parametrize(("wrong_s", "silent_s"), [(3600, 0), (3600, 7200), (-NOW_T, 0), (-60, 0)])
def test_a_clock_that_is_put_right_leaves_no_delay(wrong_s, silent_s):
    lag = SensorLag()
    reports(paced(30), start_t=NOW_T + wrong_s, lag=lag)
    assert set(delays_s(reports(paced(30, from_s=30 + silent_s), lag=lag))) == {0}


@pytest.fixture
def now_t(monkeypatch):
    """The wall clock stands still."""
    monkeypatch.setattr(time, "time", lambda: NOW_T)
    return NOW_T


async def test_an_old_alert_is_late_and_no_fault(rig, now_t):
    await rig.send(racing("old", now_t - 155), racing("replay", T0), racing("ahead", now_t))
    assert {each.stream: each.late for each in only_alerts(rig.events)} == {
        "old": True,
        "replay": False,
        "ahead": False,
    }
    [old] = (each for each in rig.events if "delay_s" in getattr(each, "values", ()))
    assert old.values == {"delay_s": pytest.approx(125, abs=5), "fs_hz": None}
    assert rig.worker.why_not_ready() is None
    decided_at = [each.at for each in rig.events if each.stream == "old"]
    assert decided_at == sorted(decided_at)


async def test_a_delay_and_a_wait_add_up(rig, now_t):
    [raised] = only_alerts(worker_events([racing("a", 0)]))
    for name, delay_s, waited_s in ("delayed", 6, 0), ("waited", 0, 6), ("both", 6, 6):
        start_t = now_t - waited_s - delay_s - raised.at - 0.5
        count = int(raised.at / 0.46875) + 1
        await rig.send(rr_message(name, [468.75] * count, start_t), waited_s=waited_s)
    assert [each.late for each in only_alerts(rig.events)] == [False, False, True]


async def test_the_delay_outlasts_a_restart_and_not_the_stream(rig, now_t):
    for second in range(0, 60, 6):
        await rig.send(rr_message("a", [1000] * 6, second), waited_s=200 - second)
    await rig.worker.save_all()
    await rig.restart()
    rig.events.clear()
    await rig.send(racing("a", 60), EndMessage(stream="a"), racing("a", 95))
    assert [(each.state, each.late) for each in only_alerts(rig.events)] == [
        ("raised", True),
        ("cleared", True),
        ("raised", False),
    ]


def test_a_checkpoint_keeps_the_lag():
    reports(paced(30), lag=(lag := SensorLag()))
    saved = checkpoint.Checkpoint(stream="a", offset=0, snapshot=None, heard_t=0, lag=lag)
    assert checkpoint.unpack(saved.pack(), "a").lag == lag


async def test_a_tile_shows_the_delay_until_the_stream_catches_up(page, service):
    async def keep_sending():
        t = time.time() - 150
        while True:
            if (count := int(time.time() - delay_s - t)) > 0:
                await service.send(rr_message("a", [1000] * count, t))
                t += count
            await asyncio.sleep(0.1)

    await open_dashboard(page, service)
    delay_s, tile, sender = 120, page.locator(".tile"), asyncio.create_task(keep_sending())
    try:
        await expect(tile.locator(".delay")).to_have_text("2 min behind")
        await expect(tile).to_have_attribute("data-late", "true")
        await becomes(service, "ready")

        await tile.click()
        delay_s = 0
        await expect(page.locator("#monitor")).to_have_attribute("data-late", "false")
        await expect(page.locator("#monitor .bpm")).to_have_text("60")
        await expect(page.locator("#monitor .delay")).to_be_empty()
    finally:
        await cancel(sender)
