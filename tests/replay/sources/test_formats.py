"""Watches' files, researchers' arrays, and whatever lies in an archive."""

import gc
import tempfile
from datetime import datetime, timedelta

import numpy as np
import pytest

from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import SourceError, SourceOptions, archives, open_all
from heartwire.replay.sources.exports import edf
from tests import binary_files as binary
from tests import export_files as files
from tests.export_files import ecg_uv, lines, rr_ms
from tests.wfdb_files import write_record

UV, TIME_S = ecg_uv(250), np.arange(3000) / 250
FLAGS = {"fs": 250, "unit": "uV"}
START = "1736935200.000000"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "export").write_bytes(
            content if type(content) is bytes else content.encode()
        )
        return list(open_all(str(path), SourceOptions(**options)))

    return read


def intervals_ms(recording):
    return np.concatenate([piece.rr_ms for piece in recording.pieces()])


def stamped_rows():
    start = datetime(2025, 1, 15, 10)
    return [[start + timedelta(seconds=s), int(uv)] for s, uv in zip(TIME_S, UV, strict=True)]


ECG = {
    "npy": (lambda: binary.npy(UV.astype(">i2")), FLAGS),
    "npy with time": (lambda: binary.npy(np.array([TIME_S, UV])), {"unit": "uV"}),
    "npy of leads": (lambda: binary.npy(np.c_[-UV, UV]), FLAGS | {"lead": "1"}),
    "npy of records": (lambda: binary.npy(np.rec.fromarrays([TIME_S, UV], names="t,ecg_uv")), {}),
    "npz": (lambda: binary.npz(ecg=UV, fs=250, unit="uV", peaks=[3, 200, 410]), {}),
    "mat": (lambda: binary.mat(val=UV, Fs=250.0, units="uV"), {}),
    "mat struct": (lambda: binary.mat(data={"ECG": UV / 1000, "time": TIME_S}), {"unit": "mV"}),
    "xlsx": (lambda: binary.xlsx([["Morning"], [], ["Time", "ECG (µV)"], *stamped_rows()]), {}),
    "gzip": (lambda: binary.gzipped(files.table()), {}),
    "zip": (
        lambda: binary.zipped(
            {"a/ecg.csv": files.table(), "__MACOSX/a/._ecg.csv": "x", "README": "At rest."}
        ),
        {},
    ),
    "nested": (lambda: binary.zipped({"../../e.npy.gz": binary.gzipped(binary.npy(UV))}), FLAGS),
    "a lead a line": (lambda: f"I,{str((-UV).tolist())[1:-1]}\nII,{str(UV.tolist())[1:-1]}", FLAGS),
}


@pytest.mark.parametrize("kind", ECG)
def test_ecg_comes_back_as_it_was_saved(read, kind):
    write, options = ECG[kind]
    (recording,) = read(write(), **options)
    assert recording.fs == pytest.approx(250)
    np.testing.assert_allclose(1000 * recording.read_all(), UV, atol=0.01)


@pytest.mark.parametrize("fs", [2048, 4096])
def test_bdf_at_a_laboratorys_rate_gives_the_same_beats(read, fs, monkeypatch):
    monkeypatch.setattr(edf, "_PIECE_BYTES", 40_000)
    (slow,) = read(binary.gzipped(files.table()))
    (fast,) = read(binary.bdf(fs))
    np.testing.assert_allclose(1000 * fast.read_all(), ecg_uv(fs), atol=0.01)
    beats_s = ([e.t for e in Analysis(each).events() if e.type == "beat"] for each in (fast, slow))
    np.testing.assert_allclose(*beats_s, atol=0.004)


@pytest.mark.parametrize("every_s", [1, 7, 1000])
def test_fit_gives_its_intervals_however_seldom_it_notes_the_time(read, every_s):
    (recording,) = read(binary.fit(rr_ms(), record_every_s=every_s))
    (piece,) = recording.pieces()
    np.testing.assert_allclose(piece.rr_ms, rr_ms())


def test_fit_has_a_gap_where_the_strap_was_lost_and_counts_up_to_a_cut(read):
    (recording,) = read(binary.fit(rr_ms(), lost=range(40, 70)))
    _, second = recording.pieces()
    assert second.start_s == pytest.approx(rr_ms()[:70].sum() / 1000, abs=1)
    (cut,) = read(binary.fit(rr_ms())[:-5])
    assert (len(intervals_ms(cut)), "cut off" in cut.warnings[0]) == (len(rr_ms()) - 1, True)


def hrm(interval):
    return lines(["[Params]", f"Interval={interval}", "", "[HRData]"], [*rr_ms(), "[Note]", "5"])


def test_hrm_ends_at_its_next_section(read):
    np.testing.assert_array_equal(intervals_ms(*read(hrm(238))), rr_ms())


def test_apple_health_gives_every_ecg_and_a_bad_one_spoils_no_other(read):
    folder = "apple_health_export/electrocardiograms"
    bad, *good = read(
        binary.zipped(
            {
                "apple_health_export/export.xml": "<HealthData/>",
                f"{folder}/ecg_1.csv": files.apple_watch() + "oops\n1\n",
                f"{folder}/ecg_2.csv": files.apple_watch(),
                f"{folder}/ecg_3.csv": files.apple_watch(),
            }
        )
    )
    assert f"export/{folder}/ecg_1.csv, line" in str(bad)
    assert [(each.name, each.fs) for each in good] == [("ecg_2", 512.75), ("ecg_3", 512.75)]


def test_an_empatica_session_is_one_wearer(read):
    session = binary.zipped(
        {
            "BVP.csv": lines([START, "64.000000"], np.sin(np.arange(640) / 8).round(2)),
            "ACC.csv": lines([", ".join([START] * 3), "32.0, 32.0, 32.0"], ["0,-32,64"] * 320),
            "EDA.csv": lines([START, "4.000000"], [0.3] * 40),
            "IBI.csv": lines([f"{START}, IBI"], ["2.0,0.75", "2.75,0.75", "4.25,0.75"]),
        }
    )
    (signals,) = read(session)
    assert (signals.leads, signals.ppg.fs, signals.duration_s) == ({}, 64, 10)
    assert [x.read_all()[0] * signals.g_per_unit for x in signals.acc] == [0, -0.5, 1]
    (intervals,) = read(session, rr=True)
    assert [piece.start_s for piece in intervals.pieces()] == [1.25, 3.5]


def test_empatica_after_a_spreadsheet(read):
    (signals,) = read(lines(["Session 4", "1,7369352E+09", "64,0"], ["-3,25", "1,5"] * 64))
    assert (signals.ppg.duration_s, signals.ppg.read_all()[0]) == (2, -3.25)


def test_a_wfdb_record_in_a_zip(read, tmp_path):
    write_record(tmp_path / "db" / "rec", {"II": UV / 1000}, gain=1000)
    (recording,) = read(binary.zipped({x.name: x.read_bytes() for x in tmp_path.glob("db/*")}))
    np.testing.assert_allclose(1000 * recording.read_all(), UV, atol=0.01)


def test_an_archive_is_bounded_and_leaves_nothing_behind(read, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(archives, "MAX_EXPANDED_BYTES", 1 << 20)
    large = bytes(2 << 20)
    for content in binary.gzipped(large), binary.zipped({"a": large}), binary.npz(a=large):
        assert "expands to over" in str(*read(content))
    assert read(binary.gzipped(files.table()))[0].duration_s == 12
    gc.collect()
    assert not list(scratch.iterdir())


REFUSED = {
    "is HDF5; save": b"\x89HDF\r\n\x1a\n",
    "with '-v7'": b"MATLAB 7.3 MAT-file",
    "ISHNE Holter file; export": b"ISHNE1.0\0\0",
    "Kardia ATC file; convert": b"ALIVE\0\0\0\2",
    "Polar Flow's csv": "Name,Sport\nA,RUN\nSample rate,Time,HR (bpm)\n1,00:00:00,85\n",
    "Interval=5, so it holds a heart rate": hrm(5),
    "without hrv messages": binary.fit([800], lost=[0]),
    "damaged FIT": binary.fit([800, 810])[:-2] + b"no",
    "holds Python objects": binary.npy(np.array([{}])),
    "cannot be read as MAT": binary.mat(ecg=UV)[:-40],
    "cannot be unpacked": binary.gzipped(files.table())[:-40],
    "has no ECG": binary.zipped({"apple_health_export/export_cda.xml": "<a/>"}),
    "export/notes.txt holds no rows": binary.zipped({"notes.txt": "Nothing here"}),
    "give BVP.csv": lines([START, "1.000000"], [70.0] * 30),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_read_is_named_with_what_to_do(read, cause):
    (error,) = read(REFUSED[cause])
    assert isinstance(error, SourceError)
    assert cause in str(error)
