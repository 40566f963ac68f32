"""A user's code that hangs."""

import contextlib
import time

import pytest

from heartwire import Monitor, Publisher, Settings, TransportError, subscribe
from heartwire.detectors import plugin_calls
from heartwire.detectors.warm_up import warm_up
from heartwire.replay.simulator import simulate
from heartwire.stream.watchdog import watching_plugins
from tests.detectors.support import alerts, faults, mistakes
from tests.heartwire.cli.support import running, url_of
from tests.stream.hanging import Stuck, StuckDetector
from tests.stream.support import racing

WITH_STAGE = Settings(stages=(Stuck,))
TIMEOUT_S = 0.5


def run(stream, settings=WITH_STAGE):
    monitor = Monitor(stream, settings)
    events = monitor.push_rr([450] * 10, t=0)
    monitor = Monitor.restore(monitor.snapshot(), settings)
    return events + monitor.push_rr([450] * 60, t=4.5)


@pytest.mark.parametrize(
    "stream",
    [
        *(f"work.{way}" for way in ("loop", "sleep", "lock", "regex", "swallow", "pause")),
        *(f"{place}.sleep" for place in ("init", "load")),
    ],
)
def test_a_stage_that_hangs_is_switched_off_for_its_stream_alone(stream, caplog):
    with watching_plugins(WITH_STAGE, TIMEOUT_S):
        events, others = run(stream), run("well")
    [fault] = faults(events)
    assert fault.reason == "stuck is switched off, as it failed (it hung for 0.5 s)"
    assert f"{stream}: {fault.reason}" in caplog.text
    assert alerts(events, "tachycardia")
    assert others == run("well")


def test_a_stage_that_hangs_while_it_is_stored_is_left_out_of_the_snapshot(caplog):
    with watching_plugins(WITH_STAGE, TIMEOUT_S):
        assert alerts(run("save.sleep"), "tachycardia")
    assert caplog.text.count("save.sleep: stuck is switched off") == 1


@pytest.mark.parametrize("place", ["init", "work", "save", "load"])
def test_perception_takes_over_from_a_detector_that_hangs(place, caplog):
    warm_up(settings := Settings(detector=StuckDetector))
    signal = simulate(20, seed=1)
    with watching_plugins(settings, TIMEOUT_S):
        monitor = Monitor(f"{place}.sleep", settings)
        events = monitor.push_ecg(signal.samples_mv[:10], t=0, fs=250)
        monitor = Monitor.restore(monitor.snapshot(), settings)
        events += monitor.push_ecg(signal.samples_mv[10:], t=0.04, fs=250) + monitor.flush()
    assert "perception finds the beats (it hung" in caplog.text
    assert mistakes(signal.beat_times_s, events) == ([], [])


def test_the_next_process_does_not_meet_the_hang_again(tmp_path, monkeypatch):
    def reason(settings=WITH_STAGE):
        with watching_plugins(settings, TIMEOUT_S, tmp_path / "hangs"):
            return faults(run("work.sleep", settings))[0].reason

    assert "it hung for" in reason()
    assert "it has hung on this stream before" in reason()
    [mark] = (tmp_path / "hangs").iterdir()
    assert "sleep" not in mark.name
    assert "it hung for" in reason(Settings(stages=(type("New", (Stuck,), {"version": 2}),)))
    monkeypatch.setattr(time, "time", lambda: mark.stat().st_mtime + 90_000)
    assert "it hung for" in reason()


def test_a_stage_that_hangs_everywhere_is_soon_given_up():
    with watching_plugins(WITH_STAGE, TIMEOUT_S):
        reasons = [faults(run(f"work.sleep.{n}"))[0].reason for n in range(6)]
    assert ["it has hung on 3 other streams" in each for each in reasons] == [0, 0, 0, 1, 1, 1]


def test_built_in_stages_are_not_watched():
    calls = []
    with plugin_calls.watched_by(lambda *call: calls.append(call)):
        Monitor("a").push_ecg(simulate(10).samples_mv, t=0, fs=250)
    assert calls == []


async def test_a_hang_that_cannot_be_broken_ends_the_monitor_once(tmp_path):
    (config := tmp_path / "settings.toml").write_text('stages = ["tests.stream.hanging:Stuck"]')
    serve = "serve", "--port=0", "--config", config, "--data-dir", tmp_path, "--plugin-timeout=1"
    async with running(*serve) as process:
        with contextlib.suppress(TransportError):
            async with Publisher(await url_of(process), reconnect_s=0) as publisher:
                await publisher.send(racing("work.spin"))
        log = (await process.stdout.read()).decode()
        assert await process.wait() != 0
    assert "stage stuck on stream work.spin cannot be interrupted" in log
    assert "in hang_if" in log
    async with running(*serve) as process:
        url = await url_of(process)
        async with subscribe(url, types=["alert"], after=0) as events, Publisher(url) as publisher:
            await publisher.send(racing("well"))
            streams = {(await anext(events)).stream for _ in range(2)}
    assert streams == {"work.spin", "well"}
