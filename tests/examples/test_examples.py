import ast
import asyncio
import re
import sys
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import wfdb

import heartwire
from examples.couplets import Couplets
from examples.detector import Threshold
from heartwire import Monitor, Settings, check_stages, subscribe
from heartwire.replay.simulator import Pacs, Pause, simulate
from heartwire.replay.sources.annotations import read_annotations
from heartwire.stream.service import run_service
from tests.stream.browser import PATIENT
from tests.stream.support import PATIENCE_S, eventually, racing

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def record(data_dir):
    """The first two minutes of record 208, and their reference beats."""
    path = data_dir / "mitdb" / "208"
    reference = read_annotations(path)
    early = reference.beat_times_s < 120
    ecg_mv = wfdb.rdrecord(path, channels=[0], sampto=120 * 360).p_signal[:, 0]
    return ecg_mv, reference.beat_times_s[early], reference.beat_labels[early]


def analyse(ecg_mv, **settings):
    monitor = Monitor("208", Settings(**settings))
    return monitor.push_ecg(ecg_mv, t=0, fs=360) + monitor.flush()


def start(name, *arguments, **pipes):
    return asyncio.create_subprocess_exec(sys.executable, EXAMPLES / name, *arguments, **pipes)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_each_is_short_and_uses_only_the_public_names(path):
    source = path.read_text("utf-8")
    assert len(source.splitlines()) < 60
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("heartwire"):
            assert node.module == "heartwire"
            assert {each.name for each in node.names} <= set(heartwire.__all__)
        elif isinstance(node, ast.Import):
            assert not any(each.name.startswith("heartwire") for each in node.names)


def test_the_stage_raises_its_alert_at_a_true_couplet(record):
    ecg_mv, times_s, labels = record
    events = analyse(ecg_mv, stages=("examples.couplets:Couplets",))
    alerts = [each for each in events if each.type == "alert" and each.kind == "couplet"]
    assert [each.state for each in alerts] == ["raised", "cleared"]
    first = np.argmin(abs(times_s - alerts[0].t))
    assert "".join(labels[first : first + 2]) == "VV"
    assert any(each.values.get("couplets_per_minute") for each in events if each.type == "features")


def test_the_detector_finds_the_beats(record):
    ecg_mv, times_s, _ = record
    events = analyse(ecg_mv, detector="examples.detector:Threshold")
    found_s = np.array([each.t for each in events if each.type == "beat"])
    matches = abs(found_s[:, None] - times_s) < 0.15
    assert min(matches.any(axis=0).mean(), matches.any(axis=1).mean()) > 0.9
    assert "stage" not in [each.kind for each in events if each.type == "finding"]


def test_the_stage_and_the_detector_keep_the_promises(record):
    check_stages(Couplets, settings=Settings(detector=Threshold), ecg_mv=record[0], fs=360)


async def test_the_gateway_publishes_and_the_subscriber_resumes(tmp_path):
    lines = [b"%d" % (1000 * mv) for mv in simulate(30, fs=250, script=[Pause(15, 2.8)]).samples_mv]
    lines[100] = b"\xff garbled"
    cursor_file = tmp_path / "cursor.txt"

    async def follow(count):
        subscriber = await start("subscriber.py", service.url, cursor_file, stdout=PIPE)
        try:
            said = [(await subscriber.stdout.readline()).decode() for _ in range(count)]
            await eventually(is_saved)
        finally:
            subscriber.kill()
            await subscriber.wait()
        return [line.partition(" (")[0] for line in said]

    async def is_saved():
        return (
            cursor_file.exists() and int(cursor_file.read_text()) == service._hub.store.last_cursor
        )

    async with asyncio.timeout(3 * PATIENCE_S), run_service(port=0, limits=PATIENT) as service:
        async with subscribe(service.url, types=["end"]) as ends:
            gateway = await start("gateway.py", service.url, "bed-4", "250", stdin=PIPE)
            await gateway.communicate(b"\n".join(lines))
            assert gateway.returncode == 0
            await anext(ends)
        assert await follow(2) == ["bed-4: pause raised", "bed-4: pause cleared"]
        await service.send(racing("strap"))
        assert await follow(1) == ["strap: tachycardia raised"]


def test_the_manuals_stage_passes_the_manuals_check():
    page = (EXAMPLES.parent / "docs/guides/extending.md").read_text("utf-8")
    names = {"__name__": "manual"}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, names)
    names["test_my_stage"]()
    ecg_mv = simulate(40, fs=360, script=[Pacs(15, 25, every=2)]).samples_mv
    events = analyse(ecg_mv, stages=(names["Bigeminal"],))
    assert "atrial_bigeminy" in [each.kind for each in events if each.type == "alert"]
