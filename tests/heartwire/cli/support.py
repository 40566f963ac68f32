"""Runs the real command line."""

import asyncio
import contextlib
import re
import subprocess
import sys
from asyncio.subprocess import DEVNULL, PIPE, STDOUT

import msgspec

from heartwire.detectors.events import AnyEvent

# Long enough to compile every kernel on a busy machine.
PATIENCE_S = 240


def command(*arguments):
    return [sys.executable, "-m", "heartwire", *map(str, arguments)]


def heartwire(*arguments):
    return subprocess.run(
        command(*arguments), stdin=DEVNULL, capture_output=True, text=True, timeout=PATIENCE_S
    )


def events_in(result):
    return msgspec.json.Decoder(AnyEvent).decode_lines(result.stdout)


def errors_in(result):
    assert "Traceback" not in result.stderr
    return [line for line in result.stderr.splitlines() if line.startswith("error: ")]


@contextlib.asynccontextmanager
async def running(*arguments):
    """Give the process, with both its outputs on ``stdout``, and stop it afterwards."""
    process = await asyncio.create_subprocess_exec(
        *command(*arguments), stdin=DEVNULL, stdout=PIPE, stderr=STDOUT
    )
    try:
        async with asyncio.timeout(PATIENCE_S):
            yield process
    finally:
        if process.returncode is None:
            process.terminate()
            try:
                await asyncio.wait_for(process.communicate(), 30)
            except TimeoutError:
                process.kill()
                raise


async def url_of(process):
    """Wait until the process says where it is ready."""
    said = ""
    while line := (await process.stdout.readline()).decode():
        said += line
        if found := re.search(r" at (http://\S+)", line):
            return found[1]
    raise AssertionError(f"it ended without serving:\n{said}")
