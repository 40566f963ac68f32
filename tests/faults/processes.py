"""`heartwire serve` as a process that can be killed, frozen and started again."""

import asyncio
import os
import signal
import socket
import subprocess
import sys

from tests.faults.ward import RATE_LIMITS
from tests.stream.support import PATIENCE_S, fetch

SESSION_TIMEOUT_S = 3
_ENVIRONMENT = {
    **{f"HEARTWIRE_{name.upper()}": str(value) for name, value in RATE_LIMITS.items()},
    # `no_data` follows the wall clock, so no two runs would agree on it.
    "HEARTWIRE_LIMITS_NO_DATA_S": "3600",
    "HEARTWIRE_LIMITS_CHECKPOINT_S": "2",
    "HEARTWIRE_KAFKA_SESSION_TIMEOUT_S": str(SESSION_TIMEOUT_S),
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Server:
    """Its log goes to standard error, which pytest shows after a failure.

    ``code`` is a folder that holds another release, and ``within`` a command that runs it.
    """

    def __init__(self, *arguments, code=None, within=(), **environment):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        command = sys.executable, "-m", "heartwire", "serve", f"--port={port}", *arguments
        self._command = [*within, *command]
        self._environment = os.environ | _ENVIRONMENT | environment
        self.code = code
        self.start()

    def start(self):
        path = {"PYTHONPATH": str(self.code)} if self.code else {}
        self.process = subprocess.Popen(self._command, env=self._environment | path, cwd=self.code)

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def terminate(self):
        self.process.send_signal(signal.SIGTERM)
        return await asyncio.to_thread(self.process.wait, PATIENCE_S)

    async def readiness(self):
        try:
            return (await fetch(self.url, "/readyz"))[1].strip()
        except ConnectionError:
            return "not listening"

    async def ready(self):
        # The first process on a machine compiles the kernels.
        async with asyncio.timeout(5 * PATIENCE_S):
            while await self.readiness() != "ready":
                assert self.process.poll() is None
                await asyncio.sleep(0.1)
