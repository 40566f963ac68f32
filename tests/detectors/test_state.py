"""State by name and version, stage by stage."""

import gc
import weakref
from collections import Counter, deque

import numpy as np
import pytest

from heartwire import Monitor, Settings, SnapshotError
from heartwire.detectors import snapshot
from heartwire.detectors.plan import plan
from heartwire.detectors.state import Stateful, decode, encode, restore, store
from heartwire.lab.battery import eventful_ecg, eventful_leads, eventful_pulse, eventful_rr
from tests.detectors.support import alerts, faults, of_type

FS = 250


def part(stored=("value",), version=1, **values):
    made = type("Part", (Stateful,), {"stored": stored, "version": version})()
    vars(made).update(values)
    return made


@pytest.mark.parametrize(
    ("initial", "value"),
    [
        (0, 2.5),
        (None, "text"),
        ("text", None),
        ((), (1, 2)),
        (set(), {1, 2}),
        (deque(maxlen=2), deque([1, 2], 2)),
        (Counter(), Counter(V=3)),
        ({}, {1: [2.0, b"3"]}),
    ],
)
def test_a_value_comes_back_as_what_it_was(initial, value):
    restore(new := part(value=initial), store(part(value=value)))
    assert (new.value, type(new.value)) == (value, type(value))


def test_an_attribute_may_be_renamed_behind_its_stored_name():
    restore(new := part({"run": "_length"}, _length=0), store(part({"run": "_run"}, _run=3)))
    assert new._length == 3


def test_arrays_are_matched_by_field_name():
    old = np.array([(1.5, (2, 3))], [("level", "f4"), ("inner", [("a", "i4"), ("b", "i4")])])
    new = np.ones(
        1, [("inner", [("b", "i8"), ("c", "i8"), ("a", "i8")]), ("added", "f8"), ("level", "f8")]
    )
    restore(restored := part(value=new), store(part(value=old)))
    assert restored.value.tolist() == [((3, 1, 2), 1.0, 1.5)]


def test_an_array_that_starts_empty_may_have_grown():
    restore(new := part(value=np.zeros(0)), store(part(value=np.arange(3.0))))
    assert new.value.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (part(("run",), run=1), part(value=0), "does not store 'run'"),
        (part(value="1"), part(value=0), "value is a int"),
        (part(value=np.zeros(2)), part(value=np.zeros(3)), "shape"),
        (
            part(value=np.zeros(1, "f8,f8")),
            part(value=np.zeros(1, [("f0", "f8")])),
            "no field 'f1'",
        ),
        (part(version=2, value=0), part(value=0), "version 2"),
        (part(value=0), part(version=2, value=0), "no migration from version 1"),
    ],
)
def test_nothing_is_lost_in_silence(old, new, cause):
    with pytest.raises(SnapshotError, match=cause):
        restore(new, store(old))


def test_migrations_run_one_after_another():
    new = part(version=3, value=[])
    new.migrate = lambda state, version: {"value": [*state["value"], version]}
    restore(new, store(part(value=[])))
    assert new.value == [1, 2]


def with_state(monitor, name, change):
    saved = snapshot.unpack(monitor.snapshot())
    saved.stages[name] = change(*saved.stages[name])
    return Monitor.restore(snapshot.pack(saved))


def renamed(version, body):
    return version, encode({f"old_{name}": value for name, value in decode(body).items()})


@pytest.mark.parametrize(
    "damage", [renamed, lambda v, body: (v + 1, body), lambda v, body: (v, body[:-3])]
)
def test_a_stage_that_cannot_be_read_starts_afresh_alone_and_clears_its_alert(damage):
    monitor = Monitor("bed-4")
    [raised] = alerts(monitor.push_rr([400] * 75, t=0))
    monitor = with_state(monitor, "tachycardia", damage)
    monitor = Monitor.restore(monitor.snapshot())  # What it has to say is not lost on the way.
    events = monitor.push_rr([400] * 75, t=30) + monitor.flush()
    [fault] = faults(events)
    assert (fault.label, fault.reason.split()[0]) == ("restarted", "tachycardia")
    steps = [(each.state, each.episode == raised.episode) for each in of_type(events, "alert")]
    assert steps == [("cleared", True), ("raised", False), ("cleared", False)]
    assert not of_type(events, "quality")
    assert (monitor.summary().beats, monitor.summary().counts) == (151, {"stage_faults": 1})


@pytest.mark.parametrize(
    "name", ["perception", *(each.name for each in plan(Settings().stage_classes, "ecg"))]
)
def test_the_stream_carries_on_whichever_stage_starts_afresh(name):
    signal, monitor = eventful_ecg(FS), Monitor("bed-4")
    signal.push(monitor, 0, 34 * FS)
    monitor = with_state(monitor, name, lambda version, body: (version, b""))
    events = signal.push(monitor, 34 * FS, len(signal.values)) + monitor.flush()
    assert len(faults(events)) == 1
    assert {"signal_lost", "asystole", "bigeminy"} <= {each.kind for each in alerts(events)}
    rates = [
        each.values["hr_bpm"] for each in of_type(events, "features") if "hr_bpm" in each.values
    ]
    assert any(rates[:3])


def test_a_lost_signal_is_reported_again_by_a_quality_stage_that_starts_afresh():
    signal, monitor = eventful_ecg(FS), Monitor("bed-4")
    signal.push(monitor, 0, 5 * FS)
    missing, end_t = np.full(10 * FS, np.nan), monitor.end_t
    assert alerts(monitor.push_ecg(missing, t=end_t, fs=FS), "signal_lost")
    monitor = with_state(monitor, "quality", renamed)
    steps = of_type(monitor.push_ecg(missing, t=end_t + 10, fs=FS), "alert")
    assert [(each.kind, each.state) for each in steps] == [
        ("signal_lost", "cleared"),
        ("signal_lost", "raised"),
    ]
    assert steps[0].episode != steps[1].episode


@pytest.mark.parametrize(
    "signal", [eventful_leads(FS), eventful_rr(), eventful_pulse(25)], ids=["ecg", "rr", "ppg"]
)
def test_a_monitor_is_freed_without_the_collector(signal):
    monitor = Monitor("bed-4", Settings(stages=("tests.detectors.plugins:LongCycle",)))
    signal.push(monitor, 0, len(signal.values))
    track = monitor._signals.tracks()[0]
    parts = [*track._core.values(), *track.components.values(), track, monitor]
    references = [weakref.ref(each) for each in parts]
    gc.disable()
    try:
        del monitor, track, parts
        assert not [each() for each in references if each() is not None]
    finally:
        gc.enable()
