"""What an offline library costs when it is used live."""

import time

from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, FS_HZ, Microvolts, chunk_start, looped
from heartwire.lab.peers import Detect

_WINDOW_SAMPLES = 10 * FS_HZ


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
