"""A simulated wearer's signals, and ways to send them."""

import itertools
import math

import numpy as np

from heartwire import Monitor, Settings
from heartwire.replay.simulator import Wearer

FS, PULSE_FS, MOTION_FS = 250, 64, 25


class Body:
    def __init__(self, duration_s, *script, seed=1):
        self.duration_s, self._wearer = duration_s, Wearer(seed=seed, script=script)
        beats = list(itertools.takewhile(lambda b: b.time_s < duration_s, self._wearer.beats()))
        self.beat_times_s = np.array([each.time_s for each in beats])
        self.beat_labels = [each.label for each in beats]

    def leads(self, *names):
        return {name: self._take(self._wearer.pieces(FS, name)) for name in names}

    def pulse(self, fs=PULSE_FS):
        return self._take(self._wearer.pulse_pieces(fs))

    def motion(self):
        return np.array([self._take(self._wearer.motion_pieces(MOTION_FS, i)) for i in range(3)])

    def _take(self, pieces):
        return np.concatenate(list(itertools.islice(pieces, self.duration_s)), dtype=float)


def push_leads(monitor, leads, start_s=0, stop_s=math.inf):
    span = slice(round(start_s * FS), round(min(stop_s, 1e6) * FS))
    (name, first), *others = ((name, each[span]) for name, each in leads.items())
    return monitor.push_ecg(first, t=start_s, fs=FS, lead=name, other_leads=dict(others))


def run_leads(leads, **settings):
    monitor = Monitor("test", Settings(**settings))
    return push_leads(monitor, leads) + monitor.flush()


def run_together(leads=None, pulse=None, motion=None, *, late_s=0, restore_s=(), **settings):
    """Send a second of each at a time, the pulse and the motion ``late_s`` behind the ECG."""
    monitor, events = Monitor("test", Settings(**settings)), []
    ecg_s = len(next(iter(leads.values()))) / FS if leads else 0
    duration_s = max(ecg_s, 0 if pulse is None else len(pulse) / PULSE_FS)
    duration_s = duration_s or motion.shape[1] / MOTION_FS
    for second in range(min(late_s, 0), math.ceil(duration_s) + max(late_s, 0)):
        if 0 <= second < ecg_s:
            events += push_leads(monitor, leads, second, second + 1)
        if 0 <= (t := second - late_s) < duration_s and motion is not None:
            axes = motion[:, t * MOTION_FS : (t + 1) * MOTION_FS]
            events += monitor.push_acc(*axes, t=t, fs=MOTION_FS)
        if 0 <= t < duration_s and pulse is not None:
            events += monitor.push_ppg(pulse[t * PULSE_FS : (t + 1) * PULSE_FS], t=t, fs=PULSE_FS)
        if second in restore_s:
            monitor = Monitor.restore(monitor.snapshot())
    return [*events, *monitor.flush(), monitor.summary()]


def series(events, name):
    """Return a feature's values by their second."""
    found = [e for e in events if e.type == "features" and name in e.values]
    return {round(e.t): e.values[name] for e in found}


def kinds(events):
    return [e.kind for e in events if e.type == "alert" and e.state == "raised"]
