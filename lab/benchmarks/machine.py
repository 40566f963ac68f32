"""What a benchmark ran on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

import psutil

from heartwire.lab.report import Table


def describe_machine(data_dir: Path | None, *packages: str) -> Table:
    """Return the hardware, the source of the signal, and the versions of ours and ``packages``."""
    versions = {name: version(name) for name in ("heartwire", "numpy", "numba", *packages)}
    row = {
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "system": platform.system(),
        "signal": "simulated" if data_dir is None else "mitdb",
        "python": platform.python_version(),
    }
    return Table("machine", "Machine", [row | versions])


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
