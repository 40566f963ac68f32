"""What an offline library costs when it is used live."""

import time

from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, FS_HZ, Microvolts, chunk_start, looped
from heartwire.lab.peers import Detect

USES = {"every 250 ms": 1, "every second": CHUNKS_PER_S, "in bulk": None}
"""How often a library is called on the last 10 s, in chunks. In bulk it sees each sample once."""

_WINDOW_SAMPLES = 10 * FS_HZ


def peer_cpu_s(detect: Detect, ecg_uv: list[Microvolts], seconds: range, hop: int | None) -> float:
    """Return what these seconds of one stream cost.

    Only the detector's call is timed: keeping the window and merging the beats are left out.
    """
    if hop is None:
        lead_mv = ecg_uv[seconds.start % len(ecg_uv)] / 1000
        started_s = time.process_time()
        detect(lead_mv, FS_HZ)
        return (time.process_time() - started_s) * len(seconds) * FS_HZ / len(lead_mv)
    total_s = 0.0
    chunks = range(CHUNKS_PER_S * seconds.start, CHUNKS_PER_S * seconds.stop, hop)
    for lead_uv in ecg_uv:
        starts = map(chunk_start, chunks)
        windows_mv = [looped(lead_uv, start, start + _WINDOW_SAMPLES) / 1000 for start in starts]
        started_s = time.process_time()
        for window_mv in windows_mv:
            detect(window_mv, FS_HZ)
        total_s += time.process_time() - started_s
    return total_s / len(ecg_uv)
