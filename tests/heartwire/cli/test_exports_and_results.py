import asyncio
import os
import subprocess
import sys

import pytest

from heartwire import subscribe
from heartwire.stream.service import run_service
from tests import export_files as files
from tests.heartwire.cli.support import PATIENCE_S, command, errors_in, heartwire


def test_on_a_terminal_an_export_gets_a_summary_and_the_files_asked_for(tmp_path):
    export = tmp_path / "[bold]run.txt"
    export.write_text(files.elite_hrv() + "\n5000\n800")
    screen, terminal = os.openpty()
    arguments = ("analyze", export, "--out", tmp_path / "out", "--format", "html")
    subprocess.run(command(*arguments), stdout=terminal, timeout=PATIENCE_S, check=True)
    shown = os.read(screen, 1 << 16).decode()
    os.close(screen)
    os.close(terminal)
    assert all(text in shown for text in ("[bold]run", "Mean rate", "no beat for 5.0 s"))
    assert "{" not in shown
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["_bold_run.html"]


async def test_replay_publishes_standard_input_while_it_is_still_open():
    async with (
        asyncio.timeout(PATIENCE_S),
        run_service(port=0) as service,
        subscribe(service.url, types=["beat"]) as beats,
    ):
        process = await asyncio.create_subprocess_exec(
            *command("replay", "-", "--rr", "--to", service.url), stdin=subprocess.PIPE
        )
        try:
            process.stdin.write(b"812\n798\n")
            assert [(await anext(beats)).rr_ms for _ in range(3)] == [None, 812, 798]
        finally:
            process.terminate()
            assert await process.wait() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only BlueZ can be pointed at an absent bus")
async def test_the_gateway_says_so_when_there_is_no_bluetooth(tmp_path, monkeypatch):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/absent")
    async with run_service(port=0) as service:
        result = await asyncio.to_thread(heartwire, "gateway", "--to", service.url)
    assert result.returncode == 1
    assert "Bluetooth" in errors_in(result)[0]
