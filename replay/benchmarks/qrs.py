"""Bulk QRS detection: whole records in, beats out, beside SleepECG."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from detectors.errors import HeartwireError
from detectors.kernel import Floats
from detectors.settings import DETECTOR_NAMES, DetectorName, Settings
from replay.benchmarks.machine import describe_machine
from replay.corpus import find_records
from replay.held_out import BeatsOnly
from replay.report import Row, Table

_REPEATS = 3


def measure(data_dir: Path) -> list[Table]:
    """Time each detector on every ``mitdb`` record, taking turns and keeping the best of three."""
    try:
        from sleepecg import detect_heartbeats
    except ImportError as error:
        raise HeartwireError("this needs SleepECG: install heartwire's bench extra") from error

    contenders: dict[str, Callable[[Floats, float], object]] = {"sleepecg": detect_heartbeats}
    contenders |= {name: partial(_find_beats, name) for name in DETECTOR_NAMES}
    seconds, samples = dict.fromkeys(contenders, 0.0), 0
    for record in find_records(data_dir, "mitdb"):
        signal_mv = record.recording.read_all().astype(float)
        samples += len(signal_mv)
        for name, detect in contenders.items():
            run = partial(detect, signal_mv, record.recording.fs)
            seconds[name] += min(_cpu_seconds(run) for _ in range(_REPEATS))
    rows: list[Row] = [
        {
            "detector": name,
            "ns_per_sample": round(1e9 * spent / samples, 1),
            "against_sleepecg": round(spent / seconds["sleepecg"], 2),
        }
        for name, spent in seconds.items()
    ]
    return [Table("qrs", "Bulk QRS detection on mitdb", rows), describe_machine("sleepecg")]


def _find_beats(detector: DetectorName, signal_mv: Floats, fs: float) -> object:
    monitor = BeatsOnly("bench", Settings(detector=detector))
    return monitor.push_ecg(signal_mv, t=0.0, fs=fs) + monitor.flush()


def _cpu_seconds(run: Callable[[], object]) -> float:
    start = time.process_time()
    run()
    return time.process_time() - start
