"""The wheel as a user has it. `.ci/run` names this file, and its command in HEARTWIRE_COMMAND."""

import asyncio
import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.async_api import expect

from heartwire import subscribe
from tests.faults.processes import free_port
from tests.stream.support import PATIENCE_S, eventually, fetch, take_until

EXAMPLES = Path(__file__).parents[2] / "examples"
SETTINGS = """
stages = ["my_ward.couplets:Couplets"]
learner = "my_ward.learner:Witness"

[limits]
checkpoint_s = 1
no_data_s = 3600

[kafka]
partitions = 2
session_timeout_s = 3
"""
LEARNER = """
import os
from pathlib import Path

from river import naive_bayes


class Witness(naive_bayes.GaussianNB):
    def predict_proba_one(self, x):
        Path(f"asked-{os.getpid()}").touch()
        return super().predict_proba_one(x)
"""

expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture
def start(tmp_path):
    """Start the installed command in a folder of its own, which holds the user's package."""
    with contextlib.ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [os.environ["HEARTWIRE_COMMAND"], *map(str, arguments)],
                cwd=tmp_path,
                env=os.environ | {"PYTHONPATH": str(tmp_path)},
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


async def serve(start, *arguments):
    port = free_port()
    process, url = start(*arguments, "--port", port), f"http://127.0.0.1:{port}"

    async def is_ready():
        assert process.poll() is None
        with contextlib.suppress(ConnectionError):
            return (await fetch(url, "/readyz"))[0] == 200

    await eventually(is_ready)
    return process, url


async def test_the_demo_serves_its_dashboard_and_finds_beats(start, page):
    missing = []
    page.on("response", lambda response: response.ok or missing.append(response.url))
    demo, url = await serve(start, "demo", "--no-browser")
    await page.goto(url)
    await expect(page.locator("#notice")).to_contain_text("Synthetic data")
    await expect(page.locator(".tile .bpm", has_text="7").first).to_be_visible()
    demo.terminate()
    assert (await asyncio.to_thread(demo.wait), missing) == (0, [])


async def test_a_users_alert_and_learner_survive_kill_9(
    start, page, kafka_hosts, data_dir, tmp_path
):
    (package := tmp_path / "my_ward").mkdir()
    shutil.copy(EXAMPLES / "couplets.py", package)
    (package / "learner.py").write_text(LEARNER)
    (tmp_path / "settings.toml").write_text(SETTINGS)
    kafka = "--kafka", kafka_hosts
    common = "--config", "settings.toml", *kafka
    worker, _ = await serve(start, "serve", "--role", "worker", *common)
    _, url = await serve(start, "serve", "--role", "web", *common)
    await page.goto(url)
    badge = page.locator(".tile .active-alerts", has_text="Ventricular couplets")

    async def replay(start_t, speed, fault):
        async with subscribe(url, types=["alert", "label", "finding", "end"]) as events:
            timing = "--start-time", start_t, "--speed", speed
            start("replay", data_dir / "mitdb/208", "--teach", 100, *timing, *kafka)
            received, _ = await asyncio.gather(take_until(events, is_end), fault())
            # Alerts have a topic of their own, so on a busy machine the last can follow the end.
            if [each for each in received if is_couplet(each)][-1].state != "cleared":
                received += await take_until(events, is_couplet)
        assert "stage" not in [each.kind for each in received if each.type == "finding"]
        # A restarted worker sends the labels since its checkpoint again, under the same ids.
        labels = {each.id: each.label for each in received if each.type == "label"}
        return list(labels.values()), [
            (each.state, round(each.t - start_t, 2)) for each in received if is_couplet(each)
        ]

    async def kill_the_worker():
        await expect(badge).to_be_visible()
        await asyncio.sleep(3)  # So that a checkpoint holds the open alert and the teaching.
        worker.kill()
        await serve(start, "serve", "--role", "worker", *common)

    labels, alerts = await replay(1_000_000, 100, kill_the_worker)
    assert alerts[0][0] == "raised"
    assert len(list(tmp_path.glob("asked-*"))) == 2  # By both workers.
    assert (labels, alerts) == await replay(2_000_000, "max", lambda: asyncio.sleep(0))


def is_couplet(event):
    return event.type == "alert" and event.kind == "couplet"


def is_end(event):
    return event.type == "end"
