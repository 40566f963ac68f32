"""Drives monitors for the tests."""

import numpy as np

from heartwire.detectors.monitor import Monitor
from heartwire.detectors.settings import Settings
from heartwire.lab.scoring.matching import match_beats


def run_ecg(samples_mv, fs=250, settings=None, **changes):
    monitor = Monitor("test", settings or Settings(**changes))
    return monitor.push_ecg(samples_mv, t=0, fs=fs) + monitor.flush()


def run_rr(rr_ms, **changes):
    monitor = Monitor("test", Settings(**changes))
    return monitor.push_rr(rr_ms, t=0) + monitor.flush()


def of_type(events, name):
    return [event for event in events if event.type == name]


def beat_times(events):
    return np.array([event.t for event in of_type(events, "beat")])


def alerts(events, kind=None, state="raised"):
    return [e for e in of_type(events, "alert") if e.state == state and kind in (None, e.kind)]


def mistakes(reference_s, events):
    """Return the times of the missed beats and of the false ones."""
    detected_s = beat_times(events)
    references, detections = match_beats(reference_s, detected_s)
    return np.delete(reference_s, references).tolist(), np.delete(detected_s, detections).tolist()


def faults(events):
    return [event for event in of_type(events, "finding") if event.kind == "stage"]
