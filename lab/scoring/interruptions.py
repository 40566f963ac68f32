"""Stops the beats, or the signal, in the middle of real records, and times the alert."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from heartwire.detectors.kernel import Samples
from heartwire.detectors.monitor import Monitor
from heartwire.lab.corpus import find_records
from heartwire.lab.report import Row
from heartwire.lab.scoring.episodes import detections
from heartwire.replay.sources import open_source

_LEAD_IN_S, _CUT_S = 60.0, 20.0
_AFTER_BEAT_S = 0.45
# The noise recordings were made with provocation. At these shares they are as on a still patient.
_WANDER_SHARE, _MUSCLE_SHARE = 0.3, 0.1


def time_to_alert(data_dir: Path, new_monitor: Callable[[set[str]], Monitor]) -> list[Row]:
    """Return, for each way of cutting a record short, how often and how soon its alert came."""
    wander, muscle = (open_source(data_dir / "nstdb" / name).read_all() for name in ("bw", "ma"))
    baseline = _WANDER_SHARE * wander + _MUSCLE_SHARE * muscle
    cases: dict[str, tuple[str, Callable[[float, Samples], Samples]]] = {
        "live baseline": ("asystole", lambda level, noise: level + noise - noise[0]),
        "constant": ("signal_lost", lambda level, noise: np.full_like(noise, level)),
        "railed": ("signal_lost", lambda level, noise: np.full_like(noise, 5.12)),
        "missing": ("signal_lost", lambda level, noise: np.full_like(noise, np.nan)),
    }
    delays_s: dict[str, list[float]] = {case: [] for case in cases}
    records = find_records(data_dir, "mitdb")
    for number, record in enumerate(records):
        fs, times_s = record.recording.fs, record.reference.beat_times_s
        last = np.searchsorted(times_s, 120 + _LEAD_IN_S)
        cut_s = min(times_s[last] + _AFTER_BEAT_S, times_s[last + 1] - 0.15)
        lead_in = record.recording.read_all()[int(120 * fs) : int(cut_s * fs)]
        noise = np.roll(baseline, -number * int(30 * fs))[: int(_CUT_S * fs)]
        for case, (kind, make) in cases.items():
            monitor = new_monitor(record.origins)
            samples_mv = np.concatenate([lead_in, make(lead_in[-1], noise)])
            events = monitor.push_ecg(samples_mv, t=120.0, fs=fs) + monitor.flush()
            began_s = times_s[last] if kind == "asystole" else cut_s
            raised_s = [d.raised_s for d in detections(events, kind) if d.raised_s > cut_s]
            delays_s[case] += [raised_s[0] - began_s] if raised_s else []
    return [
        {
            "then": case,
            "alert": cases[case][0],
            "records": len(records),
            "raised": len(some),
            "median_delay_s": round(float(np.median(some)), 1) if some else None,
            "longest_delay_s": round(max(some), 1) if some else None,
        }
        for case, some in delays_s.items()
    ]
