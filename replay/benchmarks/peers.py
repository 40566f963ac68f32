"""The offline libraries' beat detectors, with their default settings."""

import logging
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec

from detectors.kernel import Floats
from replay.benchmarks.signals import CHUNKS_PER_S, FS_HZ, Microvolts, chunk_start, looped

Detect = Callable[[Floats, float], object]

_WINDOW_SAMPLES = 10 * FS_HZ

_log = logging.getLogger(__name__)


def installed_peers() -> dict[str, Detect]:
    """Return each by the name of its package, and say which are absent."""
    peers: dict[str, Detect] = {"sleepecg": _sleepecg, "neurokit2": _neurokit2}
    if absent := [name for name in peers if find_spec(name) is None]:
        _log.warning("Leaving out %s: install the bench extra to compare", " and ".join(absent))
    return {name: detect for name, detect in peers.items() if name not in absent}


def live_cpu_s(detect: Detect, ecg_uv: list[Microvolts], seconds: range) -> float:
    """Return what these seconds of one stream cost, if each chunk has its last 10 s analysed.

    Only the detector's call is timed: keeping the window and merging the beats are left out.
    """
    chunks = range(CHUNKS_PER_S * seconds.start, CHUNKS_PER_S * seconds.stop)
    cpu_s = 0.0
    for lead_uv in ecg_uv:
        starts = map(chunk_start, chunks)
        windows_mv = [looped(lead_uv, start, start + _WINDOW_SAMPLES) / 1000 for start in starts]
        started_s = time.process_time()
        for window_mv in windows_mv:
            detect(window_mv, FS_HZ)
        cpu_s += time.process_time() - started_s
    return cpu_s / len(ecg_uv)


def _sleepecg(ecg_mv: Floats, fs: float) -> object:
    from sleepecg import detect_heartbeats

    return detect_heartbeats(ecg_mv, fs)


def _neurokit2(ecg_mv: Floats, fs: float) -> object:
    from neurokit2 import ecg_clean, ecg_findpeaks

    with warnings.catch_warnings(action="ignore"):  # It warns of every window with few beats.
        return ecg_findpeaks(ecg_clean(ecg_mv, fs), fs)
