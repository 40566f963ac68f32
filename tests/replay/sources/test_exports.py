"""Each device's layout gives back the signal that was written in it."""

import tracemalloc

import edfio
import numpy as np
import pytest

from heartwire.replay.analysis import Analysis
from heartwire.replay.sources import RrRecording, SourceError, open_source
from tests import export_files as files
from tests.export_files import ecg_uv, rr_ms


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "export.dat"  # The name tells nothing.
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_source(path, **{"rr": False} | options)

    return read


def intervals_ms(recording):
    assert isinstance(recording, RrRecording)
    return np.concatenate([piece.rr_ms for piece in recording.pieces()])


def without_lines(text, start, stop):
    lines = text.splitlines(keepends=True)
    return "".join(lines[:start] + lines[stop:])


def assert_holds(recording, fs, missing=slice(0), within_uv=0.5):
    expected_uv = ecg_uv(fs).astype(float)
    expected_uv[missing] = np.nan
    assert recording.fs == pytest.approx(fs, rel=2e-4)
    assert recording.duration_s == len(expected_uv) / recording.fs
    np.testing.assert_allclose(1000 * recording.read_all(), expected_uv, atol=within_uv)


@pytest.mark.parametrize(
    ("write", "fs"),
    [
        (files.polar_ecg, 130.4),
        (files.ecglogger, 130.2),
        (files.apple_watch, 512.75),
        (lambda: files.apple_watch("Messrate,512,75 Hertz", "Einheit,µV", ","), 512.75),
        (lambda: files.apple_watch("采样率,512.75赫兹", "单位,µV").encode("utf-8-sig"), 512.75),
        (
            lambda: files.apple_watch("Frecuencia,512,75\u00a0hercios", mark=",").encode("cp1252"),
            512.75,
        ),
        (files.movesense_2019, 128),
        (files.movesense_2025, 200),
        (files.movesense_json, 128),
        (lambda: files.movesense_json(500, log=True).encode("utf-16"), 500),
        (files.shimmer, 1024),
        (files.table, 250),
    ],
)
def test_rate_unit_and_column_come_from_the_file(read, write, fs):
    assert_holds(read(write()), fs)


@pytest.mark.parametrize("write", [files.polar_rr, files.elite_hrv, files.kubios])
def test_intervals_need_no_flag(read, write):
    recording = read(write())
    np.testing.assert_array_equal(intervals_ms(recording), rr_ms())
    assert recording.duration_s == pytest.approx(rr_ms().sum() / 1000)


def test_rr_takes_the_sparse_intervals_beside_an_ecg(read):
    np.testing.assert_array_equal(intervals_ms(read(files.ecglogger(), rr=True)), rr_ms()[:14])
    with pytest.raises(SourceError, match="no RR intervals; leave out --rr"):
        read(files.polar_ecg(), rr=True)


def test_lead_chooses_a_column_by_index_or_by_part_of_its_name(read):
    for lead in ("0", "la-ra"):
        assert read(files.shimmer(), lead=lead).read_all()[:99] == pytest.approx(
            -ecg_uv(1024)[:99] / 1000
        )
    with pytest.raises(SourceError, match=r"no lead V5; its leads are 0 \(Left_arm_ECG_LA-RA"):
        read(files.shimmer(), lead="V5")


def test_a_dropout_is_missing_signal_and_does_not_lower_the_rate(read):
    assert_holds(read(without_lines(files.movesense_2025(), 402, 1402)), 200, slice(400, 1400))
    assert_holds(read(files.movesense_json(lost=[20, 21])), 128, slice(320, 352))


def test_bitalino_counts_become_millivolts_and_skipped_numbers_a_hole(read):
    text = without_lines(files.bitalino(), 5003, 5014)
    assert_holds(read(text), 1000, slice(5000, 5011), within_uv=1.5)


def test_a_polar_frame_that_was_spread_over_a_lost_one_is_left_out(read):
    steps = np.r_[np.ones(730), np.full(73, 2), np.ones(600)].cumsum()
    rows = (f"{step / 130:.6f},{uv}" for step, uv in zip(steps, ecg_uv(130), strict=False))
    recording = read(files.lines(["time [s],ecg [uV]"], rows))
    assert recording.fs == 130
    assert np.isnan(recording.read_all()[730:874]).all()


@pytest.mark.parametrize("jump_s", [-500, 1e8])
def test_a_clock_that_is_set_costs_a_second_and_no_samples(read, jump_s):
    rows = (f"{i / 250 + jump_s * (i > 999):.3f},{uv}" for i, uv in enumerate(ecg_uv(250)))
    samples = read(files.lines(["t [s],ecg [uV]"], rows)).read_all()
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(1000, 1250))


def test_a_hole_in_the_stamps_of_intervals_is_a_gap(read):
    first, second = read(without_lines(files.polar_rr(), 41, 61)).pieces()
    assert (len(first.rr_ms), second.rr_ms[0]) == (40, rr_ms()[60])
    assert second.start_s == pytest.approx(rr_ms()[:60].sum() / 1000, abs=0.1)


def test_movesense_json_counts_up_to_a_cut_but_not_past_damage(read):
    text = files.movesense_json()
    assert read(text[:-30]).duration_s == 12 - 16 / 128
    with pytest.raises(SourceError, match="bad JSON after entry 32"):
        read(text.replace("56000", "56;00"))


def edf_bytes(**options):
    beats = np.zeros(60)
    beats[2::4] = rr_ms()[:15]
    whole_range = {"physical_range": (-32768, 32767)}
    signals = [
        edfio.EdfSignal(np.zeros(300), 25, label="Accelerometer_X", physical_dimension="mg"),
        edfio.EdfSignal(
            -1.0 * ecg_uv(500), 500, label="ECG I", physical_dimension="uV", **whole_range
        ),
        edfio.EdfSignal(
            1.0 * ecg_uv(500), 500, label="ECG II", physical_dimension="uV", **whole_range
        ),
        edfio.EdfSignal(beats, 5, label="HRV", physical_dimension="ms", physical_range=(0, 65535)),
    ]
    return edfio.Edf(signals, patient=edfio.Patient(name="Wearer-17"), **options).to_bytes()


@pytest.mark.parametrize("options", [{}, {"annotations": []}], ids=["EDF", "EDF+"])
def test_edf_gives_its_ecg_or_its_intervals(read, options):
    content = edf_bytes(**options)
    assert_holds(read(content), 500)
    assert read(content, lead="I").read_all()[:99] == pytest.approx(-ecg_uv(500)[:99] / 1000)
    np.testing.assert_array_equal(intervals_ms(read(content, rr=True)), rr_ms()[:15])
    assert read(content[:-100]).duration_s == 11


def test_the_records_missing_from_an_interrupted_edf_are_a_gap(read):
    content = edf_bytes(annotations=[]).replace(b"EDF+C", b"EDF+D")
    header = 256 * 6
    record = (len(content) - header) // 12
    content = content[: header + 4 * record] + content[header + 7 * record :]
    assert_holds(read(content), 500, slice(2000, 3500))


def test_a_damaged_edf_or_a_signal_that_is_no_ecg_is_refused(read):
    with pytest.raises(SourceError, match="damaged EDF"):
        read(edf_bytes()[:400])
    with pytest.raises(SourceError, match="'mg' is not a unit of ECG"):
        read(edf_bytes(), lead="Accelerometer_X")


@pytest.mark.parametrize("write", [files.apple_watch, edf_bytes])
def test_names_and_birth_dates_are_dropped(read, write):
    told = repr(list(Analysis(read(write())).events()))
    assert "Beat(" in told
    assert "Wearer-17" not in told
    assert "1970" not in told


def test_memory_does_not_grow_with_the_file(read):
    def peak_bytes(repeats):
        rows = files.lines([], (f"{uv},{'x' * 60}" for uv in ecg_uv(250)))
        recording = read("ecg [uV],note\n" + rows * repeats, fs=250)
        tracemalloc.start()
        try:
            assert sum(map(len, recording.pieces())) == 3000 * repeats
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(24) < 1.2 * peak_bytes(8)


@pytest.mark.parametrize(
    ("name", "low_bpm", "high_bpm"),
    [
        ("polar-h10_ECG.txt", 50, 100),
        ("apple-watch.csv", 50, 100),
        ("movesense.csv", 50, 100),
        ("elite-hrv.txt", 78, 85),
    ],
)
def test_real_exports_give_a_plausible_rate_and_no_rhythm_alert(
    exports_dir, name, low_bpm, high_bpm
):
    *_, summary = Analysis(open_source(exports_dir / name, rr=False)).events()
    assert low_bpm < summary.hr_bpm < high_bpm
    assert summary.alerts.keys() <= {"poor_signal", "signal_lost"}


def test_beats_come_soon_after_a_real_strap_has_settled(exports_dir):
    recording = open_source(exports_dir / "polar-h10_ECG.txt")
    settled_s = np.flatnonzero(abs(recording.read_all()) > 3)[-1] / recording.fs
    beats = [e for e in Analysis(recording).events() if e.type == "beat" and e.t > settled_s]
    assert beats[1].at < settled_s + 3
