import asyncio
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from playwright.async_api import expect

from heartwire.detectors.warm_up import warm_up
from heartwire.replay.simulator import simulate
from heartwire.stream.client import subscribe
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from tests.heartwire.cli.support import (
    PATIENCE_S,
    command,
    errors_in,
    events_in,
    heartwire,
    running,
    url_of,
)
from tests.stream.support import long_only


@pytest.fixture(autouse=True)
def patient_monitors(monkeypatch):
    """A recording at full speed can put a busy machine's monitor seconds behind."""
    for name in "LATE_S", "NO_DATA_S":
        monkeypatch.setenv(f"HEARTWIRE_LIMITS_{name}", "3600")


def analyzed(*arguments):
    """Return the events of `analyze`, less the summary, which a live stream does not have."""
    return [
        event for event in events_in(heartwire("analyze", *arguments)) if event.type != "summary"
    ]


async def replayed(url, count, *arguments):
    async with (
        subscribe(url, streams=["208", "sim"]) as subscription,
        running("replay", *arguments, "--speed", "max", "--start-time", 0) as replay,
    ):
        events = [await anext(subscription) for _ in range(count)]
        said, _ = await replay.communicate()
    assert replay.returncode == 0, said
    return events


def in_order_by_type(events):
    """Alerts have their own Kafka topic, so their order among other events is not kept."""
    return sorted(events, key=lambda event: event.type == "alert")


@pytest.fixture(scope="module")
def events_of_208(data_dir):
    events = analyzed(data_dir / "mitdb/208")
    assert sum(event.type == "beat" for event in events) == pytest.approx(2955, abs=40)
    return events


async def test_through_kafka_and_separate_processes_the_events_are_those_of_analyze(
    data_dir, events_of_208, kafka_hosts
):
    async with (
        running("serve", "--kafka", kafka_hosts, "--role", "worker") as worker,
        running("serve", "--kafka", kafka_hosts, "--role", "web", "--port", 0) as web,
    ):
        _, url = await asyncio.gather(url_of(worker), url_of(web))
        source = data_dir / "mitdb/208"
        events = await replayed(url, len(events_of_208), source, "--kafka", kafka_hosts)
    assert in_order_by_type(events) == in_order_by_type(events_of_208)


async def test_through_one_process_the_events_are_those_of_analyze(data_dir, events_of_208):
    async with running("serve", "--port", 0) as server:
        url = await url_of(server)
        events = await replayed(url, len(events_of_208), data_dir / "mitdb/208", "--to", url)
    assert events == events_of_208


async def test_so_are_those_of_an_rr_replay(record):
    expected = analyzed(record, "--rr")
    async with run_service(port=0, limits=Limits(late_s=3600, no_data_s=3600)) as service:
        events = await replayed(service.url, len(expected), record, "--rr", "--to", service.url)
    assert events == expected


async def test_a_loop_starts_now_runs_on_and_ends_its_stream_on_ctrl_c(record):
    started_t = time.time()
    async with (
        run_service(port=0) as service,
        subscribe(service.url, types=["beat", "end"]) as beats,
        running("replay", record, "--loop", "--speed", 200, "--to", service.url) as replay,
    ):
        first = await anext(beats)
        assert started_t < first.t < time.time() + 1
        while (await anext(beats)).t < first.t + 150:
            pass
        replay.send_signal(signal.SIGINT)
        while (last := await anext(beats)).type == "beat":
            pass
        said, _ = await replay.communicate()
    assert (last.stream, last.reason) == ("sim", "the stream ended")
    assert (replay.returncode, said) == (0, b"Playing sim\n")


async def test_a_browser_shows_a_replayed_record(data_dir, tmp_path, page):
    config = tmp_path / "ward.toml"
    config.write_text("tachycardia_bpm = 80")  # Record 208 opens at about 100 bpm.
    arguments = data_dir / "mitdb/208", "--port", 0, "--speed", 10, "--config", config
    async with running("replay", *arguments) as replay:
        await page.goto(await url_of(replay))
        await expect(page.locator(".tile .name")).to_have_text("208", timeout=60_000)
        await expect(page.locator(".tile .bpm")).to_have_text(re.compile(r"\d+"), timeout=60_000)
        await expect(page.locator("#alerts li").first).to_contain_text(
            "above the limit of 80", timeout=60_000
        )
        canvas = page.locator(".tile canvas")
        before = await canvas.evaluate("canvas => canvas.toDataURL()")
        while await canvas.evaluate("canvas => canvas.toDataURL()") == before:  # noqa: ASYNC110
            await asyncio.sleep(0.1)


def test_a_missing_source_sets_the_exit_status_while_the_rest_play(tmp_path, record):
    result = heartwire("replay", tmp_path / "absent", record, record, "--speed", "max", "--port", 0)
    assert result.returncode == 1
    assert len(errors_in(result)) == 1
    assert "Playing sim, sim-2" in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--speed", "0"], "above 0"),
        (["--start-time", "1736935200000"], "Unix seconds"),
        (["--to", "", "--kafka", ""], "not both"),
        (["--to", "", "--detector", "morse"], "--detector sets up replay's own monitor"),
    ],
)
def test_options_that_cannot_work_are_refused(record, options, cause):
    result = heartwire("replay", record, *options)
    assert result.returncode != 0
    assert cause in result.stderr


def write_day_in_format_212(header_path):
    """Fill the signal file that a three-lead header describes with simulated minutes."""
    _, leads, _, frames = header_path.read_text().split()[:4]
    minute = np.repeat(np.round(simulate(60).samples_mv * 200).astype(np.int16), int(leads))
    first, second = (minute & 0xFFF).reshape(-1, 2).T
    packed = np.column_stack([first & 0xFF, first >> 8 | second >> 8 << 4, second & 0xFF])
    with header_path.with_suffix(".dat").open("wb") as file:
        for _ in range(int(frames) // (60 * 250) + 1):
            file.write(packed.astype(np.uint8).tobytes())


@long_only
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux reports it")
def test_a_day_long_three_lead_record_replays_in_under_400_mb(data_dir, tmp_path):
    header_path = tmp_path / "s30691.hea"  # The longest with three leads: 23 h 51 min.
    shutil.copyfile(data_dir / "ltstdb" / header_path.name, header_path)
    write_day_in_format_212(header_path)
    warm_up()  # The compiler's memory is not the replay's.
    # A child's peak starts at the size of its parent, so a small process stands in between.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    replay = command("replay", header_path, "--speed", "max", "--port", 0)
    peak_kib = subprocess.check_output([sys.executable, "-c", measure, *replay], timeout=PATIENCE_S)
    header_path.with_suffix(".dat").unlink()
    print(f"peak memory: {int(peak_kib) * 1024 / 1e6:.0f} MB")
    assert int(peak_kib) * 1024 < 400e6
