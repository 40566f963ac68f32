"""How long a user waits: for ``--help``, and for the first beat of ``demo``."""

import re
import statistics
import subprocess
import sys
import time

from websockets.sync.client import connect

from heartwire.detectors.warm_up import warm_up
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.report import Row, Table
from heartwire.stream.errors import ServiceError

_HEARTWIRE = (sys.executable, "-m", "heartwire")
_BEAT_TIMEOUT_S = 60.0


def measure(repeats: int) -> list[Table]:
    """Time each in new processes. An untimed run comes first, to fill the disk cache."""
    warm_up()
    rows: list[Row] = []
    for name, wait in (("--help", _help_s), ("first beat of demo", _first_beat_s)):
        wait()
        waits_s = [wait() for _ in range(repeats)]
        median_s, max_s = round(statistics.median(waits_s), 2), round(max(waits_s), 2)
        rows.append({"until": name, "median_s": median_s, "max_s": max_s})
    return [Table("startup", "From the start of the process", rows), describe_machine(None)]


def _help_s() -> float:
    started_s = time.perf_counter()
    subprocess.run([*_HEARTWIRE, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started_s


def _first_beat_s() -> float:
    started_s = time.perf_counter()
    command = [*_HEARTWIRE, "demo", "--port=0", "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as demo:
        try:
            line = ""
            for line in demo.stderr or ():
                if found := re.search(r"Dashboard at http(\S+)", line):
                    with connect(f"ws{found[1]}/v1/subscribe?types=beat", proxy=None) as beats:
                        beats.recv(_BEAT_TIMEOUT_S)
                        return time.perf_counter() - started_s
            raise ServiceError(f"the demo did not start: {line.strip()}")
        finally:
            demo.kill()
