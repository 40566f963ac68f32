"""Files as people have them, each of which stands for a kind that once went wrong."""

import numpy as np
import pytest

from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import SourceError, SourceOptions, open_all, open_source
from tests.export_files import lines, moment
from tests.heartwire.cli.support import events_in, heartwire


@pytest.fixture
def field(data_dir):
    return data_dir / "field"


def intervals_ms(path):
    return np.concatenate([piece.rr_ms for piece in open_source(path, rr=False).pieces()])


def summary_of(recording):
    return list(Analysis(recording).events())[-1]


@pytest.mark.parametrize(
    ("name", "fs", "duration_s"),
    [("counts_one_column.txt", 360, 30), ("real_counts_one_column.txt", 1000, 12)],
)
def test_raw_counts_are_no_intervals(field, name, fs, duration_s):
    with pytest.raises(SourceError, match="add --fs"):
        open_source(field / name, rr=False)
    summary = summary_of(open_source(field / name, fs=fs, unit="uV"))
    assert summary.duration_s == duration_s
    assert 50 < summary.hr_bpm < 110


@pytest.mark.parametrize(
    "name",
    [
        *("rr_thousands_comma.csv", "rr_thousands_point.csv", "rr_thousands_space.csv"),
        *("rr_unit_in_cells.csv", "rr_after_time.txt", "beat_times.txt"),
    ],
)
def test_intervals_read_alike_however_they_are_written(field, name):
    expected_ms = intervals_ms(field / "rr_plain.csv")
    np.testing.assert_allclose(intervals_ms(field / name), expected_ms, atol=1.001)


@pytest.mark.parametrize(
    ("name", "count"),
    [("real_rr_after_time.csv", 620), ("real_rr_no_header.txt", 910), ("real_polar.hrm", 4117)],
)
def test_real_intervals_need_no_flag(field, name, count):
    assert len(intervals_ms(field / name)) == count


def test_a_line_of_samples_reads_like_a_column_and_a_lead_off_is_missing(field):
    column, line, off = (
        open_source(field / f"counts_{name}.txt", fs=360, unit="uV").read_all()
        for name in ("one_column", "one_line", "lead_off")
    )
    np.testing.assert_array_equal(line, column)
    marks = [each == "!" for each in (field / "counts_lead_off.txt").read_text().split()]
    np.testing.assert_array_equal(off, np.where(marks, np.nan, column))


def test_two_kilohertz(field):
    fast, slow = (summary_of(open_source(field / f"stamped_{hz}hz.csv")) for hz in (2000, 200))
    assert (fast.duration_s, fast.alerts) == (12, {})
    assert fast.hr_bpm == pytest.approx(slow.hr_bpm, abs=4)


def test_withings_has_a_recording_in_each_row(field):
    recordings = list(open_all(str(field / "withings_signal.csv"), SourceOptions()))
    assert [(x.name, x.fs, x.duration_s) for x in recordings] == [
        (f"withings_signal-{number}", 300, 30) for number in (1, 2)
    ]
    assert recordings[1].read_all()[0] == pytest.approx(-0.069)


def test_empaticas_missing_beats_are_gaps(field):
    events = list(Analysis(open_source(field / "real_empatica_IBI.csv", rr=False)).events())
    assert sum(e.type == "beat" and e.rr_ms is not None for e in events) == 570
    assert events[-1].hr_bpm == pytest.approx(108, abs=0.5)
    assert "pause" not in events[-1].alerts


def test_the_reading_and_a_contradicted_rate_are_told_and_reported(field, tmp_path):
    result = heartwire("analyze", field / "stamped_200hz.csv", "--fs", 1000, "--out", tmp_path)
    for text in result.stderr, (tmp_path / "stamped_200hz.html").read_text():
        assert "ECG at 1000 Hz, in mV" in text
        assert "read at 1000 Hz, but its timestamps show 200 Hz" in text


def read(field, name, **options):
    (source,) = open_all(str(field / "files" / name), SourceOptions(**options))
    return source


def test_an_e4_session_has_its_motion_however_the_start_is_spelled(field):
    signals = read(field, "e4_session.zip")
    assert (signals.ppg.fs, [axis.fs for axis in signals.acc]) == (64, [32] * 3)
    assert "poor_signal" not in summary_of(signals).alerts


def test_intervals_in_256ths_of_a_second(field):
    summary = summary_of(read(field, "rr_in_256ths.csv"))
    assert (summary.hr_bpm, summary.duration_s) == pytest.approx((50, 240), abs=1)


def test_intervals_that_the_device_blocks_are_a_gap(field):
    recording = read(field, "polar_PPI_blocked.txt")
    assert [len(piece.rr_ms) for piece in recording.pieces()] == [105, 94]
    summary = summary_of(recording)
    assert summary.alerts.keys() <= {"signal_lost"}
    assert summary.duration_s == pytest.approx(300, abs=3)


def test_what_a_holter_marks_as_unreadable_is_no_beat(field):
    recording = read(field, "holter_beats_marked.txt")
    assert next(recording.pieces()).start_s == pytest.approx(60.358)
    summary = summary_of(recording)
    assert (summary.beats, summary.alerts) == (426, {})


@pytest.mark.parametrize(
    ("name", "column", "fs", "hr_bpm"),
    [
        ("watch_rows_in_turn.csv", "PPG_r", 24.4, 81),
        ("shimmer_pulse_beside_mv.csv", "PPG_A13_CAL", 128, 81),
        ("shimmer_named_s.csv", "PPG_A13_UNCAL", 128, 74),
        ("pulse_named_hr.csv", "hr", 100.6, 102),
        ("sub-01_task-rest_physio.tsv.gz", "cardiac", 50, 60),
    ],
)
def test_a_pulse_is_found_with_no_flag(field, name, column, fs, hr_bpm):
    signals = read(field, name)
    assert f"{column} as a pulse" in signals.reading
    assert (signals.ppg.fs, signals.warnings) == (pytest.approx(fs, abs=0.1), ())
    assert not np.isnan(signals.ppg.read_all()).any()
    summary = summary_of(signals)
    assert summary.hr_bpm == pytest.approx(hr_bpm, abs=1.5)
    assert summary.alerts.keys() <= ({"tachycardia"} if hr_bpm > 100 else set())


def test_the_flags_that_an_error_names_run(field):
    path = field / "files" / "pulse_among_columns.csv"
    flags = "--lead ir --signals pulse"
    assert flags in str(read(field, path.name, signals="ir"))
    result = heartwire("analyze", path, *flags.split())
    assert "ir as a pulse at 100 Hz; not used: red" in result.stderr
    assert events_in(result)[-1].hr_bpm == pytest.approx(81, abs=1)


def test_the_beats_that_a_strap_stored(field):
    assert summary_of(read(field, "strap_stored_beats.fit")).beats == 369


def test_a_vt_after_a_gap_of_14_hours_is_reported_at_its_time(data_dir, open_file):
    mv = open_source(data_dir / "mitdb" / "205").read_all()[270 * 360 : 315 * 360]
    times_s = np.arange(len(mv)) / 360 + 14 * 3600 * (np.arange(len(mv)) >= 3600)
    rows = map("{},{:.3f}".format, map(moment, times_s), mv)
    events = list(Analysis(open_file(lines(["time,ecg [mV]"], rows))).events())
    vt = next(e for e in events if e.type == "alert" and e.kind == "vt")
    assert vt.t == pytest.approx(14 * 3600 + 28, abs=4)
