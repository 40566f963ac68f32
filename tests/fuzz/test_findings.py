"""The fuzzing targets take their seeds, and the damage that once broke a reader no longer does."""

import math

import numpy as np
import pytest

from heartwire.detectors.errors import SnapshotError
from heartwire.detectors.monitor import Monitor
from heartwire.replay.sources import SourceError, open_source
from heartwire.stream import checkpoint
from tests.fuzz.targets import TARGETS
from tests.wfdb_files import write_annotations, write_record

HUGE = "9" * 400


def table(header, row):
    return header + "\n" + "".join(row.format(number) + "\n" for number in range(50))


def read(path, **options):
    recording = open_source(path, **{"rr": False} | options)
    return list(recording.pieces())


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_seeds(name):
    seeds = TARGETS[name].seeds()
    assert seeds
    for seed in seeds:
        TARGETS[name].read(seed)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("t [s],ecg [mV]", "{}00000,1"), "cannot be its sampling rate"),
        (table(f"# fs {HUGE}\necg [mV]", "{}"), "cannot be its sampling rate"),
        (table("t,ecg [mV]", "{}e-323,1"), "does not give its sampling rate"),
        ("9" * 200_000 + "x\n7\n8\n", "does not give its sampling rate"),
        ("a" + "," * 100_000 + "x\n7\n8\n", "does not give its sampling rate"),
        ("1," * 20_000, "does not give its sampling rate"),
        ('{"data":[{"ecg":' + "[" * 3000, "nests over 500 levels"),
        ('{"data":[{"\\udc00":1}]}', "bad JSON"),
        ('# OpenSignals Text File\n# {"a":{"b":' + "[" * 99_000 + "}", "unusable"),
    ],
    ids=range(9),
)
def test_a_damaged_export_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(SourceError, match=cause):
        read(tmp_path / "a.csv")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", ["1e39", "-1e308", "1e999"])
def test_an_absurd_number_is_a_missing_one(tmp_path, number):
    path = tmp_path / "a.csv"
    path.write_text(table("Timestamp,Count", "{}0,7").replace("\n30,7", f"\n30,{number}"))
    assert np.flatnonzero(np.isnan(np.concatenate(read(path)))).tolist() == [3]
    path.write_text(f"rr\n0.8\n0.8\n{number}\n0.8\n")
    assert [piece.rr_ms.tolist() for piece in read(path)] == [[800, 800], [800]]


@pytest.mark.parametrize(
    ("sound", "damaged", "cause"),
    [
        (b"-32768  ", b"        ", "no usable range"),
        (b"768     ", b"99999999", "damaged EDF"),
        (b"800     ", b"1e999   ", "no usable range"),
        (b"802     ", b"1e308   ", "no usable range"),
        (b"3       1       ", b"3       1e-320  ", "cannot be its sampling rate"),
    ],
)
def test_a_damaged_edf_header_gives_no_intervals(tmp_path, sound, damaged, cause):
    (tmp_path / "a.edf").write_bytes(TARGETS["edf"].seeds()[0].replace(sound, damaged))
    with pytest.raises(SourceError, match=cause):
        read(tmp_path / "a.edf", rr=True)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (f"a 1 {HUGE} 40\nb.dat 16\n", "not a valid WFDB header"),
        ("a/0 1 250 40\n", "not a valid WFDB header"),
        ("a/1 1 250 40\na 40\n", "a segment cannot have segments"),
        ("a/1 1 250 40\n~ 40\n", "has no signal"),
        ("a/3 1 250 99\nb 49\n~ 10\nb 40\n", "cut short or damaged"),
    ],
    ids=range(5),
)
def test_a_damaged_wfdb_header_is_refused_with_the_cause(tmp_path, header, cause):
    write_record(tmp_path / "b", {"II": np.zeros(40)})
    (tmp_path / "a.hea").write_text(header)
    with pytest.raises(SourceError, match=cause):
        read(tmp_path / "a")


def test_a_note_that_wfdb_would_loop_on_is_refused_and_another_is_not(tmp_path):
    record = write_annotations(tmp_path / "a", [(1, "N"), (2, '"', "## a remark"), (2, "N")])
    assert read(record, rr=True)[0].rr_ms.tolist() == [1000]
    path = tmp_path / "a.atr"
    path.write_bytes(b"\0\x58\x04\xfc## a" + path.read_bytes())
    with pytest.raises(SourceError, match="not a WFDB annotation file"):
        read(record, rr=True)


@pytest.mark.parametrize("field", ["heard_t", "end_t", "no_data_t"])
@pytest.mark.parametrize("t", [math.nan, 1e308])
def test_a_checkpoint_whose_time_could_stop_the_worker_is_unreadable(field, t):
    saved = checkpoint.Checkpoint(stream="a", offset=0, snapshot=None, heard_t=0)
    setattr(saved, field, t)
    with pytest.raises(SnapshotError, match="not a finite number"):
        checkpoint.unpack(saved.pack(), "a")


def test_a_snapshot_with_a_rate_that_no_input_can_have_is_refused():
    monitor = Monitor("a")
    monitor.push_ecg(np.zeros(360), t=0, fs=360)
    [track] = monitor._signals.tracks()
    track.intake.leads.main.conditioner.fs = 1e5  # At 1e10 its table took all memory.
    with pytest.raises(SnapshotError, match="unsupported sampling rate"):
        Monitor.restore(monitor.snapshot())
