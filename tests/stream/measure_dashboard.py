"""Measures the page: ``python -m tests.stream.measure_dashboard [crowd] [memory] [review]``."""

import asyncio
import contextlib
import itertools
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import msgspec
from playwright.async_api import async_playwright

from heartwire.replay.feed import make_feed
from heartwire.replay.simulator import Sinus
from heartwire.replay.ward import _REPEAT_S, _recordings
from heartwire.stream.limits import Limits
from heartwire.stream.service import run_service
from tests.stream.support import T0, ecg_messages, ended, rr_message, send_all

CROWD = 500
CROWD_S = 60
HOURS = 12
SPEED = 200
MESSAGE_S = 10

WATCH = """() => {
  window.seen = { frames: 0, tasksMs: [0], inputsMs: [], startMs: performance.now() };
  (function count() { seen.frames++; requestAnimationFrame(count); })();
  new PerformanceObserver((list) => seen.tasksMs.push(...list.getEntries().map((e) => e.duration)))
    .observe({ type: "longtask" });
  addEventListener("keydown", ({ timeStamp }) => requestAnimationFrame(
    () => setTimeout(() => seen.inputsMs.push(performance.now() - timeStamp))));
}"""

GO_TO = """async ([address, canvasId]) => {
  const startMs = performance.now();
  location.hash = address;
  const proto = CanvasRenderingContext2D.prototype;
  const stroke = proto.stroke;
  await new Promise((resolve) => (proto.stroke = function () {
    if (this.canvas.id === canvasId) resolve();
    stroke.call(this);
  }));
  proto.stroke = stroke;
  return performance.now() - startMs;
}"""


@contextlib.asynccontextmanager
async def dashboard(data_dir=None):
    async with (
        run_service(port=0, data_dir=data_dir, limits=Limits(no_data_s=3600)) as service,
        async_playwright() as playwright,
    ):
        browser = await playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu", "--disable-quic"]
        )
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        page.on("pageerror", print)
        await page.goto(service.url)
        yield service, page
        await browser.close()


async def crowd():
    """ECG streams in real time, one in ten alerting, while someone scrolls and searches."""
    calm = ecg_messages("calm", 3 * CROWD_S, script=[])
    hurried = ecg_messages("hurried", 3 * CROWD_S, script=[Sinus(0, 3 * CROWD_S, bpm=150)])

    async def send(service, number, start_s):
        for second, message in enumerate(calm if number % 10 else hurried):
            await asyncio.sleep(start_s + second + number / CROWD - time.monotonic())
            await service.send(msgspec.structs.replace(message, stream=f"bed-{number}"))

    async with dashboard() as (service, page):
        start_s = time.monotonic()
        senders = [asyncio.create_task(send(service, each, start_s)) for each in range(CROWD)]
        await page.locator(".tile").nth(CROWD - 1).wait_for(state="attached")
        await page.evaluate(WATCH)
        end_s = time.monotonic() + CROWD_S
        while time.monotonic() < end_s:
            for key in "/", "4", "2", "Backspace", "Backspace", "Tab", "Tab", *["PageDown"] * 5:
                await page.keyboard.press(key)
                await asyncio.sleep(0.5)
        seen = await page.evaluate("({ ...seen, endMs: performance.now() })")
        live = await page.locator('.tile[data-state="good"]').count()
        for sender in senders:
            sender.cancel()
    inputs_ms = seen["inputsMs"]
    print(f"{live} of {CROWD} tiles live")
    print(f"{1000 * seen['frames'] / (seen['endMs'] - seen['startMs']):.0f} frames a second")
    print(f"longest task {max(seen['tasksMs']):.0f} ms")
    print(
        f"key to frame: median {statistics.median(inputs_ms):.0f} ms, "
        f"worst {max(inputs_ms):.0f} ms, of {len(inputs_ms)}"
    )


async def memory():
    """The demo's ward for hours, going round the views. Each reading is of the ward view."""
    lap = []
    for recording in _recordings():
        cues = make_feed(recording, recording.name, start_t=T0, message_s=MESSAGE_S).cues
        lap += itertools.takewhile(lambda cue: cue.due_s <= _REPEAT_S, cues)
    lap.sort(key=lambda cue: cue.due_s)
    laps_per_hour = round(3600 / _REPEAT_S)
    tour = {4: "#/stream?id=bed-5", 14: "#/alerts", 18: "#/"}

    async with dashboard() as (service, page):
        tools = await page.context.new_cdp_session(page)
        start_s = time.monotonic()
        for number in range(HOURS * laps_per_hour):
            if address := tour.get(number % laps_per_hour):
                await page.goto(f"{service.url}/{address}")
            for due_s, message in lap:
                shift_s = number * _REPEAT_S
                await asyncio.sleep(start_s + (shift_s + due_s) / SPEED - time.monotonic())
                await service.send(msgspec.structs.replace(message, t=message.t + shift_s))
            if (number + 1) % laps_per_hour == 0:
                await tools.send("HeapProfiler.collectGarbage")
                heap = await tools.send("Runtime.getHeapUsage")
                nodes = (await tools.send("Memory.getDOMCounters"))["nodes"]
                print(
                    f"hour {(number + 1) // laps_per_hour}: heap {heap['usedSize'] / 1e6:.1f} MB, "
                    f"arrays {heap['backingStorageSize'] / 1e6:.1f} MB, {nodes} nodes, "
                    f"after {time.monotonic() - start_s:.0f} s",
                    flush=True,
                )


async def review():
    """From a change of address until a day's timeline is drawn, and a moment's ECG."""
    day = [rr_message("day", [800] * 75, T0 + 60 * minute) for minute in range(24 * 60)]
    steps = {"opening a day": [], "jumping to a moment": []}
    with tempfile.TemporaryDirectory() as data_dir:
        async with dashboard(Path(data_dir)) as (service, page):
            await send_all(service, [*ended(day), *ended(ecg_messages("hour", 3600))])
            await page.goto(f"{service.url}/#/review")
            await page.locator('#stored [data-ended="true"]').nth(1).wait_for(timeout=120_000)

            async def go_to(fields, canvas_id):
                await asyncio.sleep(1)
                return await page.evaluate(GO_TO, [f"#/review?{fields}", canvas_id])

            for number in range(1, 11):
                steps["opening a day"].append(await go_to("id=day", "timeline"))
                await go_to(f"id=hour&t={T0 + 10}", "paper")
                jump = f"id=hour&t={T0 + 300 * number}"
                steps["jumping to a moment"].append(await go_to(jump, "paper"))
    for name, times_ms in steps.items():
        print(f"{name}: median {statistics.median(times_ms):.0f} ms, worst {max(times_ms):.0f} ms")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("crowd", "memory", "review"):
        asyncio.run({"crowd": crowd, "memory": memory, "review": review}[name]())
