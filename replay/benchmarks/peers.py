"""The offline libraries' beat detectors, with their default settings."""

import logging
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

from detectors.kernel import Floats
from replay.benchmarks.signals import CHUNKS_PER_S, FS_HZ, Signals, chunk_start, looped

Detect = Callable[[Floats, float], object]

_WINDOW_SAMPLES = 10 * FS_HZ

_log = logging.getLogger(__name__)


def installed_peers() -> dict[str, Detect]:
    """Return each by the name of its package, and say which are absent."""
    peers: dict[str, Detect] = {"sleepecg": _sleepecg, "neurokit2": _neurokit2}
    if absent := [name for name in peers if find_spec(name) is None]:
        _log.warning("Leaving out %s: install the bench extra to compare", " and ".join(absent))
    return {name: detect for name, detect in peers.items() if name not in absent}


def live_cpu_us(detect: Detect, signals: Signals, seconds: int) -> float:
    """Return what a second of a stream costs, if each chunk has the last 10 s analysed again.

    Only the detector's call is timed: keeping the window and merging the beats are left out.
    """
    detect(looped(signals.ecg_uv[0], 0, _WINDOW_SAMPLES) / 1000, FS_HZ)  # Imports and warms it.
    cpu_s = 0.0
    for ecg_uv in signals.ecg_uv:
        starts = map(chunk_start, range(CHUNKS_PER_S * seconds))
        windows_mv = [looped(ecg_uv, start, start + _WINDOW_SAMPLES) / 1000 for start in starts]
        started_s = time.process_time()
        for window_mv in windows_mv:
            detect(window_mv, FS_HZ)
        cpu_s += time.process_time() - started_s
    return 1e6 * cpu_s / (len(signals.ecg_uv) * seconds)


def _sleepecg(ecg_mv: Floats, fs: float) -> object:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(ecg_mv, fs)


def _neurokit2(ecg_mv: Floats, fs: float) -> object:
    from neurokit2 import ecg_clean, ecg_findpeaks

    with warnings.catch_warnings(action="ignore"):  # It warns of every window with few beats.
        return ecg_findpeaks(ecg_clean(ecg_mv, fs), fs)
