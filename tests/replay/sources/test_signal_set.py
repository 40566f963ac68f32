"""Several signals of a file, read as one wearer's."""

import edfio
import numpy as np
import pytest
import wfdb

from heartwire.replay.analysis import Analysis
from heartwire.replay.feed import make_feed
from heartwire.replay.sources import SourceError, open_signals
from tests.detectors.signals.support import FS, Body, kinds
from tests.detectors.support import mistakes

BODY = Body(20)
LEADS = BODY.leads("V1", "II")
COLUMNS = [*LEADS.values(), BODY.pulse(FS), *(1000 * BODY.motion().repeat(10, axis=1)), LEADS["II"]]
NAMES = ["V1", "II", "PLETH", "ACC_X", "ACC_Y", "ACC_Z", "RESP"]
UNITS = ["mV", "mV", "NU", "mg", "mg", "mg", "mV"]


def as_wfdb(folder, names=NAMES):
    signals = np.column_stack(COLUMNS)
    wfdb.wrsamp("bed", FS, UNITS, names, signals, fmt=["16"] * 7, write_dir=str(folder))
    return folder / "bed"


def as_edf(folder):
    labels = [
        "ECG V1",
        "ECG II",
        "Pleth",
        "Accelerometer_X",
        "Accelerometer_Y",
        "Accelerometer_Z",
        "EEG",
    ]
    signals = [
        edfio.EdfSignal(values, FS, label=label, physical_dimension=unit)
        for values, label, unit in zip(COLUMNS, labels, UNITS, strict=True)
    ]
    edfio.Edf(signals).write(folder / "bed.edf")
    return folder / "bed.edf"


def as_csv(folder, axes="acc x [mg],acc y [mg],acc z [mg]", per_mg=1.0):
    columns = [np.arange(20 * FS) / FS, *COLUMNS[:3], *(per_mg * each for each in COLUMNS[3:6])]
    header = f"time (s),V1 (mV),II (mV),ppg,{axes}"
    np.savetxt(folder / "bed.csv", np.transpose(columns), "%.4f", ",", header=header, comments="")
    return folder / "bed.csv"


def as_counts(folder):
    return as_csv(folder, "ax,ay,az", per_mg=16.384)


@pytest.mark.parametrize("write", [as_wfdb, as_edf, as_csv, as_counts])
def test_all_gives_the_leads_the_pulse_and_the_motion(tmp_path, write):
    signals = open_signals(write(tmp_path))
    assert list(signals.leads) == ["II", "V1"]
    assert signals.leads["V1"].read_all() == pytest.approx(LEADS["V1"], abs=1e-3)
    assert signals.ppg.read_all() == pytest.approx(COLUMNS[2], abs=0.1)
    assert signals.g_per_unit * signals.acc[1].read_all().mean() == pytest.approx(1, abs=0.01)
    events = list(Analysis(signals).events())
    assert mistakes(BODY.beat_times_s, events) == ([], [])
    assert {e.signals for e in events[:-1]} == {("II", "V1"), ("acc",)}
    assert not kinds(events)


def test_names_choose_and_order_the_signals(tmp_path):
    signals = open_signals(as_wfdb(tmp_path), "v1, 1,RESP")
    assert (list(signals.leads), signals.ppg, signals.acc) == (["V1", "II", "RESP"], None, ())
    assert open_signals(tmp_path / "bed", "PLETH").leads == {}


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [("II,V7", "has no lead V7; its leads are"), ("ACC_X,ACC_Y", "three axes"), ("", "no lead")],
)
def test_a_wrong_choice_is_named(tmp_path, wanted, cause):
    with pytest.raises(SourceError, match=cause):
        open_signals(as_wfdb(tmp_path), wanted)


def test_a_replay_at_any_speed_sends_the_same_turns_and_loops_in_step(tmp_path):
    signals = open_signals(as_wfdb(tmp_path))
    slow, fast = (list(make_feed(signals, "s", message_s=s).cues) for s in (0.2, 10))
    assert slow == fast
    assert [cue.message.type for cue in slow[:5]] == ["ecg", "acc", "ppg", "acc", "ppg"]
    cues = make_feed(signals, "s", loop=True).cues
    second_lap = [next(cues).message for _ in range(len(slow) + 3)][-3:]
    assert [each.t for each in second_lap] == [21.0] * 3
