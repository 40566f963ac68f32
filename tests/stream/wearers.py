"""The simulated wearers in the released fixtures: python -m tests.stream.wearers FOLDER

Once a version has been released, its fixtures are never made again.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from heartwire import Monitor, Settings
from heartwire.replay import simulator as sim
from heartwire.stream.checkpoint import Checkpoint
from heartwire.stream.messages import apply
from tests.stream.support import every_signal

T0, FS = 1_736_935_200.0, 250
AFTER_S = 90


class Wearer(NamedTuple):
    saved_s: int
    script: tuple
    detector: str = "perception"
    has_ecg: bool = True
    has_every_signal: bool = False

    def push(self, monitor, start_s, stop_s):
        if self.has_every_signal:
            messages = every_signal(monitor.stream, self.saved_s + AFTER_S, self.script)
            return [e for each in messages[3 * start_s : 3 * stop_s] for e in apply(each, monitor)]
        signal = sim.simulate(self.saved_s + AFTER_S, fs=FS, seed=5, script=self.script)
        if self.has_ecg:
            samples = signal.samples_mv[start_s * FS : stop_s * FS]
            return monitor.push_ecg(samples, t=T0 + start_s, fs=FS)
        beats_s = signal.beat_times_s.round(3)
        first, last = np.searchsorted(beats_s[:-1], [start_s, stop_s])
        return monitor.push_rr(1000 * np.diff(beats_s[first : last + 1]), t=T0 + beats_s[first])

    def carry_on(self, monitor):
        return self.push(monitor, self.saved_s, self.saved_s + AFTER_S) + monitor.flush()


EARLIER = (sim.Sinus(10, 25, bpm=150), sim.LostContact(50, 5))
WEARERS = {
    "taught-beats": Wearer(150, (*EARLIER, sim.Bigeminy(80, 120))),
    "taught-cluster": Wearer(150, (*EARLIER, sim.Pvcs(70, 170, every=4))),
    "taught-rhythm": Wearer(1800, (sim.Pacs(1500, 390, every=2),), has_ecg=False),
    "open-af": Wearer(400, (*EARLIER, sim.AtrialFibrillation(200, 230))),
    "open-st": Wearer(560, (sim.StShift(420, 170),)),
    "open-vt": Wearer(100, (*EARLIER, sim.VentricularTachycardia(90, 20)), detector="morse"),
    "open-asystole": Wearer(100, (sim.Pause(92, 15),)),
    "open-signal-lost": Wearer(100, (sim.LostContact(92, 15),)),
    "every-signal": Wearer(
        100, (sim.Steps(30, 90), sim.Sinus(70, 50, bpm=140)), has_every_signal=True
    ),
}


def teach(name, monitor, events):
    ventricular = [each for each in events if each.type == "label" and each.label == "V"]
    if name == "taught-beats":
        for beat in ventricular[-12:]:
            monitor.feedback("F", t=beat.t)
    elif name == "taught-cluster":
        monitor.feedback("Q", cluster=ventricular[-1].cluster)
    elif name == "taught-rhythm":
        for window in [each for each in events if each.type == "rhythm"][-4:]:
            monitor.feedback("PACE", t=window.t)


def write(folder):
    """Store each wearer's checkpoint and snapshot, and what the release said of them."""
    folder.mkdir()
    said = {}
    for name, wearer in WEARERS.items():
        monitor = Monitor(name, Settings(detector=wearer.detector))
        events = wearer.push(monitor, 0, wearer.saved_s)
        teach(name, monitor, events)
        steps = {each.episode: each for each in events if each.type == "alert"}.values()
        open_alerts = [
            msgspec.structs.replace(a, strip=None) for a in steps if a.state != "cleared"
        ]
        snapshot, end_t = monitor.snapshot(), monitor.end_t
        (folder / f"{name}.snapshot").write_bytes(snapshot)
        if name == "taught-beats":
            saved = Checkpoint(
                stream=name,
                offset=0,
                snapshot=snapshot,
                heard_t=end_t,
                end_t=end_t,
                open_alerts=open_alerts,
            )
            (folder / f"{name}.checkpoint").write_bytes(saved.pack())
        clusters = monitor.clusters() if wearer.has_ecg else []
        said[name] = {
            "open": [alert.episode for alert in open_alerts],
            "summary": monitor.summary(),
            "clusters": [(each.cluster, each.count, each.label, each.taught) for each in clusters],
        }
        later = wearer.carry_on(monitor)
        said[name] |= {
            "later_alerts": [each.id for each in later if each.type == "alert"],
            "later_labels": "".join(each.label for each in later if each.type == "label"),
            "later_rhythms": " ".join(each.label for each in later if each.type == "rhythm"),
        }
    (folder / "wearers.json").write_bytes(msgspec.json.format(msgspec.json.encode(said), indent=0))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
