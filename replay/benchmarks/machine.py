"""What a benchmark ran on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

from replay.report import Table


def describe_machine(*packages: str) -> Table:
    """Return the hardware, and the versions of Heartwire, its core libraries and ``packages``."""
    versions = {name: version(name) for name in ("heartwire", "numpy", "numba", *packages)}
    row = {"cpu": _processor(), "cores": os.cpu_count(), "python": platform.python_version()}
    return Table("machine", "Machine", [row | versions])


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
