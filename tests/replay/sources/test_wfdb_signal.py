import numpy as np
import pytest
import wfdb

from heartwire.replay.sources import SourceError, open_source
from tests.wfdb_files import write_annotations, write_record

# Longer than one piece, odd in length, and exact at a gain of 200.
RAMP_MV = (np.arange(70_001) % 401 - 200) / 200
SHORT_MV = RAMP_MV[:1000]


@pytest.fixture
def record(tmp_path):
    return write_record(tmp_path / "rec", {"V5": SHORT_MV, "MLII": -SHORT_MV})


def edit_header(record, old, new):
    header = record.with_suffix(".hea")
    assert old in header.read_text()
    header.write_text(header.read_text().replace(old, new), encoding="utf-8")


def assert_reads(recording, expected_mv):
    np.testing.assert_allclose(recording.read_all(), expected_mv, atol=1e-6)


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_pieces_join_into_the_whole_lead_with_nan_for_invalid_samples(tmp_path, fmt):
    lead_mv = RAMP_MV.copy()
    lead_mv[[3, 65_535, 65_536]] = np.nan
    leads = {"V1": RAMP_MV, "II": lead_mv, "V2": RAMP_MV}
    recording = open_source(write_record(tmp_path / "rec", leads, fmt=fmt))
    assert (recording.name, recording.fs, recording.duration_s) == ("rec", 250, 70_001 / 250)
    assert [piece.dtype for piece in recording.pieces()] == [np.float32] * 2
    assert_reads(recording, lead_mv)


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_any_file_of_a_record_names_it(record, suffix):
    assert open_source(f"{record}{suffix}").name == "rec"


@pytest.mark.parametrize(("lead", "sign"), [(None, -1), ("V5", 1), ("v5", 1), (0, 1), ("1", -1)])
def test_a_lead_is_chosen_by_name_or_index(record, lead, sign):
    assert_reads(open_source(record, lead=lead), sign * SHORT_MV)


def test_without_lead_ii_the_first_is_taken(record):
    edit_header(record, "MLII", "V6")
    assert_reads(open_source(record), SHORT_MV)


@pytest.mark.parametrize("lead", ["aVR", "2", "-1"])
def test_an_unknown_lead_is_answered_with_those_there_are(record, lead):
    with pytest.raises(SourceError, match=rf"no lead {lead}; its leads are 0 \(V5\), 1 \(MLII\)"):
        open_source(record, lead=lead)


def test_the_declared_unit_and_rate_apply_unless_replaced(tmp_path):
    record = write_record(tmp_path / "rec", {"II": SHORT_MV * 1000}, unit="uV", gain=0.2)
    assert_reads(open_source(record), SHORT_MV)
    replaced = open_source(record, unit="mV", fs=500)
    assert (replaced.fs, replaced.duration_s) == (500, 2)
    assert replaced.read_all()[0] == -1000


def test_a_signal_that_is_not_a_voltage_is_refused(record):
    edit_header(record, "/mV", "/mmHg")
    with pytest.raises(SourceError, match=r"'mmHg' is not a unit of ECG.*--unit"):
        open_source(record)


@pytest.mark.parametrize("length", ["", " 0"])
@pytest.mark.parametrize("fmt", ["16", "212", "516"])
def test_a_header_may_leave_the_length_open(tmp_path, length, fmt):
    record = write_record(tmp_path / "rec", {"V5": SHORT_MV, "MLII": -SHORT_MV}, fmt=fmt)
    edit_header(record, " 250 1000", f" 250{length}")
    assert open_source(record).duration_s == 4
    assert_reads(open_source(record), -SHORT_MV)


@pytest.mark.parametrize("unit", ["a.u.", "°C", "l/min²", "(none)"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_any_unit_is_read_as_it_stands(tmp_path, unit, encoding):
    np.arange(30, dtype="<i2").tofile(tmp_path / "rec.dat")
    signals = f"rec.dat 16 1/{unit} 16 4 0 0 0 Skin temp\nrec.dat 16 1/µV 16 1 0 0 0 II\n"
    (tmp_path / "rec.hea").write_text(f"rec 2 250 15\n{signals}", encoding)
    assert_reads(open_source(tmp_path / "rec"), np.arange(0, 30, 2) / 1000)
    assert_reads(open_source(tmp_path / "rec", lead="Skin temp", unit="mV"), np.arange(-4, 26, 2))


@pytest.mark.parametrize("length", ["", " 0", " 2500"])
@pytest.mark.parametrize("layout", ["", "layout 0\n"], ids=["fixed", "variable"])
def test_each_segment_has_its_own_unit_and_a_gap_may_come_first(tmp_path, length, layout):
    write_record(tmp_path / "one", {"II": SHORT_MV})
    write_record(tmp_path / "two", {"II": SHORT_MV * 1000}, unit="uV", gain=0.2)
    (tmp_path / "layout.hea").write_text("layout 1 250 0\n~ 0 200/mV 16 0 0 0 0 II\n")
    segments = f"{layout}~ 200\none 1000\n~ 300\ntwo 1000\n"
    (tmp_path / "rec.hea").write_text(f"rec/{4 + bool(layout)} 1 250{length}\n{segments}")
    expected_mv = np.concatenate([[np.nan] * 200, SHORT_MV, [np.nan] * 300, SHORT_MV])
    assert_reads(open_source(tmp_path / "rec"), expected_mv)


def test_a_lead_with_several_samples_a_frame_keeps_them_all(tmp_path):
    np.arange(3000, dtype="<i2").tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text(
        "rec 2 125 1000\nrec.dat 16x2 1/mV 16 0 0 0 0 II\nrec.dat 16 1/mmHg 16 0 0 0 0 ABP\n"
    )
    recording = open_source(tmp_path / "rec")
    assert (recording.fs, recording.duration_s) == (250, 8)
    assert recording.read_all()[:5].tolist() == [0, 1, 3, 4, 6]


def test_a_signal_stored_as_differences_is_summed_from_its_start(tmp_path):
    np.ones(70_000, dtype="i1").tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text("rec 1 250 70000\nrec.dat 8 1/mV 8 0 0 0 0 II\n")
    assert_reads(open_source(tmp_path / "rec"), np.arange(1, 70_001))


def test_segments_are_joined_and_a_span_without_the_lead_is_missing(tmp_path):
    write_record(tmp_path / "one", {"II": SHORT_MV})
    write_record(tmp_path / "two", {"V": SHORT_MV})
    (tmp_path / "layout.hea").write_text(
        "layout 2 250 0\n~ 0 200/mV 16 0 0 0 0 V\n~ 0 200/mV 16 0 0 0 0 II\n"
    )
    (tmp_path / "rec.hea").write_text(
        "rec/5 2 250 143000\nlayout 0\none 1000\n~ 140000\none 1000\ntwo 1000\n"
    )
    expected_mv = np.concatenate([SHORT_MV, [np.nan] * 140_000, SHORT_MV, [np.nan] * 1000])
    assert_reads(open_source(tmp_path / "rec"), expected_mv)


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
@pytest.mark.parametrize("kept", [slice(0), slice(2001), slice(-3)])
def test_a_cut_off_signal_file_is_found_on_opening(tmp_path, fmt, kept):
    record = write_record(tmp_path / "rec", {"II": RAMP_MV}, fmt=fmt)
    signal = record.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[kept])
    with pytest.raises(SourceError, match=r"rec\.dat is cut short"):
        open_source(record)


def test_what_is_missing_is_named(tmp_path, record):
    record.with_suffix(".dat").unlink()
    (tmp_path / "notes.txt").touch()
    for source, message in {
        record: r"rec\.dat: the signal file is missing",
        write_annotations(tmp_path / "beats", [(1, "N")]): "has no signal; add --rr",
        tmp_path / "other": r"other\.hea: no such file",
        tmp_path / "notes.txt": r"notes\.txt is empty",
        tmp_path: "is a folder",
    }.items():
        with pytest.raises(SourceError, match=message):
            open_source(source)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 250 ", " 250,5 ", "line 1 has '250,5' for the sampling rate"),
        (" 250 ", " 0 ", "sampling rate is 0"),
        (" 1000", " 1,000", "'1,000' for the number of samples"),
        ("200(0)", "200,5(0)", "line 2 has '200,5"),
        ("rec 2", "rec 3", "declares 3 signals and describes 2"),
        (".dat 16 ", ".dat 17 ", "format 17 is not supported"),
    ],
)
def test_a_header_that_would_be_misread_is_refused(record, old, new, message):
    edit_header(record, old, new)
    with pytest.raises(SourceError, match=message):
        open_source(record)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_header_saved_on_windows_is_read(record, encoding):
    header = record.with_suffix(".hea")
    header.write_text(f"# Größe\n{header.read_text()}\n\n", encoding=encoding, newline="\r\n")
    assert_reads(open_source(record), -SHORT_MV)


@pytest.mark.parametrize(("content", "message"), [(b"", "empty"), ("r 0".encode("utf-16"), "UTF")])
def test_a_header_that_is_not_plain_text_is_refused(record, content, message):
    record.with_suffix(".hea").write_bytes(content)
    with pytest.raises(SourceError, match=message):
        open_source(record)


@pytest.mark.parametrize(("name", "channel"), [("mitdb/114", 1), ("cudb/cu01", 0)])
def test_real_records_read_as_they_do_in_one_go(data_dir, name, channel):
    whole = wfdb.rdrecord(str(data_dir / name), channels=[channel])
    assert_reads(open_source(data_dir / name), whole.p_signal[:, 0])
