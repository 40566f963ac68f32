"""How long a user waits: for ``--help``, the first beat of ``demo``, and the very first result."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

from websockets.sync.client import connect

from heartwire.detectors.errors import InputError
from heartwire.detectors.warm_up import warm_up
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.report import Row, Table
from heartwire.stream.errors import ServiceError

_HEARTWIRE = (sys.executable, "-m", "heartwire")
_BEAT_TIMEOUT_S = 60.0


def measure(repeats: int, first_of: str | None = None) -> list[Table]:
    """Time each in new processes. An untimed run comes first, to fill the disk cache.

    Args:
        first_of: A recording to analyse too, both with the kernels compiled and with none.
    """
    warm_up()
    rows: list[Row] = []
    waits: dict[str, Callable[[], float]] = {"--help": _help_s, "first beat of demo": _first_beat_s}
    if first_of is not None:
        waits["analyze"] = partial(_analysis_s, first_of, {})
    for wait in waits.values():
        wait()
    if first_of is not None:
        waits["analyze, first start"] = partial(_first_analysis_s, first_of)
    for name, wait in waits.items():
        waits_s = [wait() for _ in range(repeats)]
        median_s, max_s = round(statistics.median(waits_s), 2), round(max(waits_s), 2)
        rows.append({"until": name, "median_s": median_s, "max_s": max_s})
    return [Table("startup", "From the start of the process", rows), describe_machine(None)]


def _help_s() -> float:
    started_s = time.perf_counter()
    subprocess.run([*_HEARTWIRE, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started_s


def _analysis_s(source: str, environment: dict[str, str]) -> float:
    started_s = time.perf_counter()
    analysis = subprocess.run(
        [*_HEARTWIRE, "analyze", "--", source],
        env=os.environ | environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        check=False,
    )
    if analysis.returncode:
        raise InputError(analysis.stderr.strip().rpartition("error: ")[2])
    return time.perf_counter() - started_s


def _first_analysis_s(source: str) -> float:
    with tempfile.TemporaryDirectory(prefix="heartwire-") as empty:
        return _analysis_s(source, {"NUMBA_CACHE_DIR": empty})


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
