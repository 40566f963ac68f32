"""Whatever a release stored opens whole, and no stored layout changes in silence."""

import json
import time
from pathlib import Path

import msgspec
import numpy as np
import pytest

from heartwire import Monitor, Settings
from heartwire.detectors import snapshot, state
from heartwire.detectors.alerts.episode import Episodes
from heartwire.stream import checkpoint
from heartwire.stream.backend import Output, Progress
from heartwire.stream.limits import Limits
from heartwire.stream.metrics import Metrics
from heartwire.stream.worker.partition import Partition
from heartwire.stream.worker.processor import Processor
from tests.detectors.support import alerts, of_type
from tests.stream.wearers import WEARERS

RELEASES = sorted(Path(__file__).with_name("fixtures").glob("v*"), key=lambda f: int(f.name[1:]))
every_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)


# What reading a version 3 has to make up, and so is no record of a layout.
MADE_UP = {"notices", "acc.reporter", "acc.totals"} | {
    prefix + name for prefix in ("", "ppg.", "acc.") for name in ("timeline", "router", "wearings")
}


def wearers_of(folder):
    return json.loads((folder / "wearers.json").read_text())


def said_of(folder, name):
    return wearers_of(folder)[name]


def restored(folder, name):
    return Monitor.restore((folder / f"{name}.snapshot").read_bytes())


def assert_whole(monitor, name, said):
    assert msgspec.to_builtins(monitor.summary()) == said["summary"]
    clusters = monitor.clusters() if WEARERS[name].has_ecg else []
    assert [[c.cluster, c.count, c.label, c.taught] for c in clusters] == said["clusters"]
    later = WEARERS[name].carry_on(monitor)
    assert not [each for each in of_type(later, "finding") if each.kind == "stage"]
    for episode in said["open"]:
        kind = episode.split("/")[1]
        assert [each.episode for each in alerts(later, kind, "cleared")] == [episode]
        assert not alerts(later, kind)
    return later


@pytest.mark.parametrize(
    ("folder", "name"),
    [(folder, name) for folder in RELEASES for name in wearers_of(folder)],
    ids=lambda each: getattr(each, "name", each),
)
def test_a_snapshot_keeps_its_episodes_totals_and_clusters(folder, name):
    assert_whole(restored(folder, name), name, said_of(folder, name))


@every_release
@pytest.mark.parametrize(
    ("name", "event_type", "taught"),
    [
        ("taught-beats", "label", "F"),
        ("taught-cluster", "label", "Q"),
        ("taught-rhythm", "rhythm", "PACE"),
    ],
)
def test_what_was_taught_still_holds(folder, name, event_type, taught):
    monitor = Monitor.restore(restored(folder, name).snapshot())
    labels = [each.label for each in of_type(WEARERS[name].carry_on(monitor), event_type)]
    then = said_of(folder, name)[f"later_{event_type}s"].count(taught)
    assert then > 15
    assert labels.count(taught) == pytest.approx(then, rel=0.15)


@every_release
def test_a_checkpoint(folder):
    name, output = "taught-beats", Output()
    data = (folder / f"{name}.checkpoint").read_bytes()
    processor = Processor(Settings(), Limits(), Metrics(), time.monotonic)
    stream = processor.restore(Partition(Progress(0, 0), 0), name, data, output)
    assert output == Output()
    said = said_of(folder, name)
    assert [a.episode for a in checkpoint.unpack(processor.save(stream), name).open_alerts] == said[
        "open"
    ]
    assert_whole(stream.monitor, name, said)


def parts_of(data):
    saved = snapshot.unpack(data)
    parts = saved.core | saved.stages
    if saved.pulse:
        parts |= {f"ppg.{name}": x for name, x in (saved.pulse.core | saved.pulse.stages).items()}
        parts |= {f"acc.{name}": x for name, x in saved.acc.core.items()} if saved.acc else {}
    return {name: (v, state.decode(body)) for name, (v, body) in parts.items()}


def differences(new, old, path):
    """Compare a new monitor's state with a fixture's. What is still empty has no layout."""
    if isinstance(new, np.ndarray) and new.size:
        return [] if (new.dtype, new.shape) == (old.dtype, old.shape) else [path]
    if not (isinstance(new, dict) and new):
        return []
    names = [f"{path}.{name}" for name in new.keys() ^ old.keys()]
    return names or [d for name in new for d in differences(new[name], old[name], f"{path}.{name}")]


@pytest.mark.parametrize("name", ["open-af", "open-vt", "taught-rhythm", "every-signal"])
def test_a_new_layout_has_a_new_version(name):
    """The fixtures above then prove that the new version has a migration, too."""
    monitor = Monitor(name, Settings(detector=WEARERS[name].detector))
    WEARERS[name].push(monitor, 0, 40 if name == "every-signal" else 2)  # Motion's past fills up.
    released = parts_of((RELEASES[-1] / f"{name}.snapshot").read_bytes())
    for part, (version, new) in parts_of(monitor.snapshot()).items():
        released_version, old = released.get(part, (None, None))
        if version == released_version and part not in MADE_UP:
            assert not differences(new, old, part), f"raise the version of {part}, and migrate"
    for episode in released["alerts"][1]["episodes"].values():
        assert episode.keys() - {"priority"} == set(Episodes.stored)


def test_the_layout_test_sees_a_renamed_value_and_a_new_field():
    old = {"run": 0, "inner": {"array": np.zeros(1, [("a", "f8")])}}
    assert not differences(old, old, "s")
    assert differences({"count": 0, "inner": old["inner"]}, old, "s")
    wider = {"array": np.zeros(1, [("a", "f8"), ("b", "f8")])}
    assert differences(old | {"inner": wider}, old, "s") == ["s.inner.array"]
