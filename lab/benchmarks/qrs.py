"""Bulk QRS detection: whole records in, beats out, beside the peers."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from heartwire.detectors.kernel import Floats
from heartwire.detectors.monitor import Monitor
from heartwire.detectors.qrs import DETECTOR_NAMES
from heartwire.detectors.settings import Settings
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.benchmarks.signals import FS_HZ, load_signals
from heartwire.lab.corpus import find_records
from heartwire.lab.peers import Detect, installed_peers
from heartwire.lab.report import Row, Table

_REPEATS = 3


def measure(data_dir: Path | None) -> list[Table]:
    peers = installed_peers()
    return [measure_bulk(data_dir, peers), describe_machine(data_dir, *peers)]


def measure_bulk(data_dir: Path | None, peers: dict[str, Detect]) -> Table:
    """Time each detector on every record, taking turns and keeping the best of three."""
    contenders = peers | {name: partial(_find_beats, name) for name in DETECTOR_NAMES}
    seconds, samples = dict.fromkeys(contenders, 0.0), 0
    for ecg_mv, fs in _records(data_dir):
        samples += len(ecg_mv)
        for name, detect in contenders.items():
            seconds[name] += min(_cpu_s(partial(detect, ecg_mv, fs)) for _ in range(_REPEATS))
    rows: list[Row] = [
        {
            "detector": name,
            "ns_per_sample": round(1e9 * spent / samples, 1),
            "against_sleepecg": round(spent / seconds["sleepecg"], 2)
            if "sleepecg" in peers
            else None,
        }
        for name, spent in seconds.items()
    ]
    return Table("bulk", "QRS detection on whole records, at their own rate", rows)


def _records(data_dir: Path | None) -> Iterator[tuple[Floats, float]]:
    if data_dir is None:
        yield from ((ecg_uv / 1000, FS_HZ) for ecg_uv in load_signals(None).ecg_uv)
        return
    for record in find_records(data_dir, "mitdb"):
        yield record.recording.read_all().astype(float), record.recording.fs


def _find_beats(detector: str, ecg_mv: Floats, fs: float) -> object:
    monitor = Monitor("bench", Settings(detector=detector), only=())
    return monitor.push_ecg(ecg_mv, t=0.0, fs=fs) + monitor.flush()


def _cpu_s(run: Callable[[], object]) -> float:
    started_s = time.process_time()
    run()
    return time.process_time() - started_s
