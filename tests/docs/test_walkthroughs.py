"""Follows each walk-through as its reader would, in an empty folder and on a free port.

The words after a code block's opening fence say what to do with it:

    sh                 Run it on a terminal. It must succeed.
    sh fails           The same, but it must end with status 1.
    sh keep-running    Start it, and stop it at the end of the test.
    sh set-up          Pass it over, since the tests are running in what it makes.
    python file=NAME   Save it.
    text               What the block before it prints. Without one, that must print nothing.
    text from=COMMAND  What `heartwire COMMAND`, which was kept running, has printed since.

In output, `...` stands for any text, and neither spacing nor the time of day is compared.
"""

import asyncio
import contextlib
import os
import pty
import re
import shlex
import sys
from asyncio.subprocess import DEVNULL, PIPE, STDOUT
from pathlib import Path

from tests.docs.pages import DOCS, tokens
from tests.heartwire.cli.support import PATIENCE_S

SHOWN_ADDRESS = "127.0.0.1:8765"


def plain(output):
    # Whether the kernels have to be compiled depends on which tests ran before.
    output = re.sub(r"(?im)^.*compil.*$", "", output)
    return " ".join(re.sub(r"\d\d:\d\d:\d\d\.\d{3}", "TIME", output).split())


def matches(shown, output):
    pattern = ".*".join(re.escape(part.strip()) for part in plain(shown).split("..."))
    return re.fullmatch(pattern, plain(output)) is not None


class Reader:
    def __init__(self, folder, running):
        self.folder, self.running = folder, running
        self.address = SHOWN_ADDRESS
        self.started, self.kept = set(), {}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        terminal = {"TERM": "dumb", "NO_COLOR": "1", "COLUMNS": "200", "LINES": "50"}
        self.options = {
            "cwd": folder,
            "env": os.environ | terminal | {"PATH": path, "no_proxy": "127.0.0.1"},
            "stdin": DEVNULL,
            "stderr": STDOUT,
        }

    async def follow(self, page):
        blocks = [(each.info, each.content) for each in tokens(page) if each.type == "fence"]
        while blocks:
            mark, text = blocks.pop(0)
            shown = blocks.pop(0)[1] if blocks and blocks[0][0] == "text" else ""
            match mark.replace("=", " ").split():
                case ["sh"]:
                    await self.run(text, shown, status=0)
                case ["sh", "fails"]:
                    await self.run(text, shown, status=1)
                case ["sh", "keep-running"]:
                    await self.start(text, shown)
                case ["python", "file", name]:
                    (self.folder / name).write_text(self.addressed(text))
                case ["text", "from", command]:
                    await self.expect(self.kept[command], text)
                case _:
                    assert mark == "sh set-up"

    def addressed(self, text):
        assert SHOWN_ADDRESS not in text or self.address != SHOWN_ADDRESS, "no monitor is running"
        return text.replace(SHOWN_ADDRESS, self.address)

    async def run(self, script, shown, status):
        screen, terminal = pty.openpty()
        process = await asyncio.create_subprocess_exec(
            "bash", "-ec", self.addressed(script), stdout=terminal, **self.options
        )
        self.running.push_async_callback(stop, process)
        os.close(terminal)
        output = await asyncio.to_thread(read_screen, screen)
        assert await process.wait() == status, output
        assert matches(self.addressed(shown), output), f"{script}printed:\n{output}"

    async def start(self, line, shown):
        if line in self.started:  # By the page before.
            return
        self.started.add(line)
        is_monitor = SHOWN_ADDRESS not in line
        words = shlex.split(self.addressed(line)) + (["--port", "0"] if is_monitor else [])
        process = await asyncio.create_subprocess_exec(*words, stdout=PIPE, **self.options)
        self.running.push_async_callback(stop, process)
        self.kept[words[1]] = process
        await self.expect(process, shown)

    async def expect(self, process, shown):
        output = ""
        while not matches(shown, output.replace(self.address, SHOWN_ADDRESS)):
            line = (await process.stdout.readline()).decode()
            print(line, end="")  # For the report, if the wait times out.
            assert line, f"it ended after:\n{output}"
            output += line
            if found := re.search(r" at http://(127\.0\.0\.1:\d+)", line):
                self.address = found[1]


def read_screen(descriptor):
    output = b""
    # Linux ends a terminal's output with an error.
    with os.fdopen(descriptor, "rb", buffering=0) as screen, contextlib.suppress(OSError):
        while chunk := screen.read(4096):
            output += chunk
    return output.decode()


async def stop(process):
    if process.returncode is None:
        process.terminate()
    await process.communicate()


async def follow(folder, *names):
    async with contextlib.AsyncExitStack() as running, asyncio.timeout(PATIENCE_S):
        reader = Reader(folder, running)
        for name in names:
            await reader.follow(DOCS / "guides" / f"{name}.md")


async def test_replay_a_database(data_dir, tmp_path):
    (tmp_path / "mitdb").symlink_to(data_dir / "mitdb")  # In place of the download.
    await follow(tmp_path, "replay-a-database")


async def test_build_on_alerts_and_connect_a_device(tmp_path):
    """They share a monitor, since starting one takes longer than the rest of a page."""
    await follow(tmp_path, "build-on-alerts", "connect-a-device")


async def test_run_for_others(tmp_path):
    await follow(tmp_path, "run-for-others")


def test_other_output_is_noticed():
    shown = "10:00:00.000 raised\n...\n2 cleared\n"
    assert matches(shown, "23:59:01.250  raised\r\nupdated\r\n2 cleared\r\n")
    assert not matches(shown, "23:59:01.250 raised\n3 cleared\n")
    assert not matches(shown, "23:59:01.250 raised\n2 cleared\nerror\n")
    assert not matches("", "warning\n")
