"""What a file says about itself is believed and cross-checked, and what is not used is named."""

import json
import re
import shlex

import edfio
import numpy as np
import pytest

from heartwire.cli.sources import SourceList
from heartwire.replay.sources import SourceError, SourceOptions, open_all, open_source
from tests import binary_files as binary
from tests import export_files as files
from tests.detectors.signals.support import Body
from tests.export_files import UNIX_S, ecg_uv, lines, rr_ms
from tests.wfdb_files import write_record

ENDS_S = rr_ms().cumsum() / 1000
UV = ecg_uv(250)
PULSE = np.rint(2000 + 300 * Body(12).pulse(250)).astype(int)
TIME_MS = 4 * np.arange(3000)
IS_MARKED = np.isin(np.arange(len(ENDS_S)), range(40, 60))


def table(header, *columns):
    return lines(
        [header] if header else [], (",".join(map(str, row)) for row in zip(*columns, strict=True))
    )


def ticks(hz):
    return np.rint(rr_ms() * hz / 1000).astype(int)


def ticked(header, hz):
    return table(header, ticks(hz).cumsum() / hz, ticks(hz))


def intervals_ms(recording):
    return np.concatenate([piece.rr_ms for piece in recording.pieces()])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table("RR [s/256]", ticks(256)), {}),
        (table("rr (1/1024 s)", ticks(1024)), {}),
        (table("ibi_us", 1000 * rr_ms()), {}),
        (table("RR [s]", rr_ms()), {}),
        (ticked("time [s],rr", 128), {}),
        (ticked("time,rr", 512), {}),
        (ticked("time,rr [ms]", 1024), {}),
        (table("", ticks(256)), {"unit": "s/256"}),
    ],
    ids=range(8),
)
def test_intervals_in_any_unit(open_file, content, options):
    np.testing.assert_allclose(intervals_ms(open_file(content, **options)), rr_ms(), atol=4)


@pytest.mark.parametrize(
    ("name", "valid", "invalid"),
    [
        ("artifact", 0, 1),
        ("isValid", "True", "False"),
        ("skin contact", 1, 0),
        ("status", "ok", "noise"),
        ("rejected", "", "x"),
    ],
)
def test_marked_rows_are_a_gap(open_file, name, valid, invalid):
    marks = np.where(IS_MARKED, invalid, valid)
    first, second = open_file(table(f"rr,{name}", rr_ms(), marks)).pieces()
    assert (len(first.rr_ms), second.start_s) == (40, pytest.approx(ENDS_S[59]))
    marks = np.where(TIME_MS // 1000 == 5, invalid, valid)
    samples = open_file(table(f"time_ms,ecg_uv,{name}", TIME_MS, UV, marks)).read_all()
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(1250, 1500))


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("contact", [0] * 3000),
        ("spo2_valid", TIME_MS // 1000 % 2),
        ("annotation", np.where(TIME_MS % 200, "", "!")),
    ],
)
def test_a_mark_about_something_else_hides_no_signal(open_file, name, marks):
    recording = open_file(table(f"time_ms,ecg_uv,{name}", TIME_MS, UV, marks))
    assert not np.isnan(recording.read_all()).any()


def test_labels_among_beat_times(open_file):
    rows = [f"{s:.3f} {'V' if i % 9 else 'N'}" for i, s in enumerate(ENDS_S)]
    rows[30:30], rows[70] = [f"{ENDS_S[29] + 0.1:.3f} +"], f"{ENDS_S[69]:.3f} X"
    first, second = open_file(lines([], rows)).pieces()
    np.testing.assert_allclose(first.rr_ms, rr_ms()[1:69])
    np.testing.assert_allclose(second.rr_ms, rr_ms()[71:])


@pytest.mark.parametrize("where", ["sub-01/func/sub-01_task-a_physio.json", "task-a_physio.json"])
def test_a_sidecar_gives_the_rate_the_columns_and_the_unit(open_file, tmp_path, where):
    about = {
        "SamplingFrequency": 250,
        "Columns": ["trigger", "cardiac"],
        "cardiac": {"Units": "uV"},
    }
    (tmp_path / "sub-01/func").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / where).write_text(json.dumps(about))
    name, content = "sub-01/func/sub-01_task-a_physio.tsv.gz", table("", 0 * UV, UV)
    recording = open_file(binary.gzipped(content.replace(",", "\t")), name)
    np.testing.assert_allclose(1000 * recording.read_all(), UV, atol=0.01)
    with pytest.raises(SourceError, match=r"has 3 columns, but .*physio.json beside it names 2"):
        open_file(binary.gzipped(table("", UV, UV, UV)), name)


def test_a_sidecar_in_a_zip_and_a_namesake_that_is_none(open_file, tmp_path):
    about = json.dumps({"SamplingFrequency": 250, "Columns": ["cardiac"]})
    packed = binary.zipped({"b.tsv.gz": binary.gzipped(table("", PULSE)), "b.json": about})
    assert open_file(packed, "b.zip").ppg.fs == 250
    (tmp_path / "a.json").write_text('{"type": "beat"}\n{"type": "beat"}\n')
    assert open_file(files.table()).fs == 250
    (tmp_path / "a.json").write_text(about[:-1])
    with pytest.raises(SourceError, match=r"a\.json, which describes a table, is not JSON"):
        open_file(files.table())


def in_turn(heart, motion):
    rows = [(ms, heart.format(ms, value)) for ms, value in zip(TIME_MS, PULSE, strict=True)]
    return [
        row for _, row in sorted(rows + [(ms, motion.format(ms)) for ms in range(1001, 12_000, 80)])
    ]


@pytest.mark.parametrize(
    "content",
    [
        lines(["time,ppg,ax,ay,az"], in_turn("{},{},,,", "{},,0,0,1")),
        lines(["sensor,time,x,y,z"], in_turn("PPG,{},{},,", "ACC,{},0,0,1")),
    ],
    ids=["empty cells", "labelled rows"],
)
def test_signals_that_take_turns_keep_their_own_rates_and_starts(open_file, content):
    signals = open_file(content)
    np.testing.assert_array_equal(signals.ppg.read_all(), PULSE)
    assert (signals.ppg.fs, signals.acc[2].fs) == (250, 12.5)
    assert np.isnan(signals.acc[2].read_all()).sum() == pytest.approx(12.5, abs=1)


def test_a_pulse_at_uneven_steps_is_bridged_but_not_across_a_dropout(open_file):
    is_kept = (np.random.default_rng(0).random(3000) < 0.15) | (TIME_MS % 48 == 0)
    is_kept &= TIME_MS // 1000 != 6
    pulse = open_file(table("time_ms,ppg", TIME_MS[is_kept], PULSE[is_kept])).ppg
    samples = pulse.read_all()
    assert np.isnan(samples).sum() / pulse.fs == pytest.approx(1, abs=0.1)
    expected = np.interp(1000 * np.arange(len(samples)) / pulse.fs, TIME_MS, PULSE)
    assert np.nanmean(abs(samples - expected)) < 0.03 * np.ptp(PULSE)


def test_a_name_that_suits_a_rate_or_a_wave_goes_by_the_values(open_file):
    assert open_file(table("time_ms,heart rate", TIME_MS, PULSE)).ppg.fs == 250
    assert "ECG at 250" in open_file(table("time_ms,hr", TIME_MS, UV), unit="uV").reading
    with pytest.raises(SourceError, match="heart rate in bpm"):
        open_file(table("time_ms,hr", TIME_MS, np.repeat([-1, *range(70, 81)], 250)))


def test_an_unknown_column_in_volts_beats_a_pulse_only_if_it_has_complexes(open_file):
    assert open_file(table("time_ms,A7 [mV],ppg", TIME_MS, 900 + TIME_MS % 7, PULSE)).ppg
    assert "'A7 [uV]', ECG" in open_file(table("time_ms,A7 [uV],ppg", TIME_MS, UV, PULSE)).reading


def test_what_is_present_and_not_used_is_named(open_file, tmp_path):
    signals = [
        edfio.EdfSignal(1.0 * values, 250, label=label, physical_dimension="uV")
        for label, values in (("ECG", UV), ("Pleth", PULSE))
    ]
    write_record(tmp_path / "rec", {"II": UV / 1000, "V5": UV / 1000})
    motion = json.dumps({"acc": {"Timestamp": 1}})
    session = {"BVP.csv": lines([UNIX_S, 64], PULSE), "IBI.csv": lines([f"{UNIX_S}, IBI"], [])}
    for source, name in (
        (open_file(table("time_ms,ecg_uv,ppg", TIME_MS, UV, PULSE)), "ppg"),
        (open_file(files.ecglogger()), "hr, rr"),
        (open_file(edfio.Edf(signals).to_bytes()), "Pleth"),
        (open_file(edfio.Edf(signals).to_bytes(), signals="Pleth"), "ECG"),
        (open_file(files.bitalino()), "A1"),
        (open_file(files.movesense_json().replace("[{", f"[{motion}, {{", 1)), "acc"),
        (open_file(binary.zipped(session)), "IBI.csv"),
        (open_source(tmp_path / "rec"), "V5"),
    ):
        assert source.reading.endswith(f"not used: {name}")


@pytest.mark.parametrize(("late_s", "missing"), [(0, 0), (2, 64), (86_400, None)])
def test_empaticas_motion_is_placed_by_its_own_start(open_file, tmp_path, late_s, missing):
    header = [", ".join([f"{UNIX_S + late_s}.000000"] * 3), "32, 32, 32"]
    (tmp_path / "ACC.csv").write_text(lines(header, ["0,0,64"] * 320))
    signals = open_file(lines([f"{UNIX_S}.00", 64], PULSE), "BVP.csv")
    if missing is None:
        assert signals.warnings == ("ACC.csv is not used: it starts 86,400 s apart from the pulse",)
    else:
        assert np.isnan(signals.acc[0].read_all()).sum() == missing


def stamped(number, fields):
    """One FIT message for each beat, at the beat's time."""
    return [
        (number, {253: ("I", [10**9 + ms // 1000]), 0: ("H", [ms % 1000]), **fields(index)})
        for index, ms in enumerate(rr_ms().cumsum().tolist())
    ]


def test_fit_has_beats_in_other_messages_than_hrv(open_file):
    plain = stamped(290, lambda i: {1: ("H", [rr_ms()[i], 0xFFFF])})
    np.testing.assert_allclose(intervals_ms(open_file(binary.fit_messages(*plain))), rr_ms())
    judged = stamped(372, lambda i: {1: ("H", [rr_ms()[i] | (0 if IS_MARKED[i] else 1 << 14)])})
    first, second = open_file(binary.fit_messages(*judged)).pieces()
    assert (len(first.rr_ms), second.start_s) == (40, pytest.approx(ENDS_S[59]))
    assert open_file(binary.fit_messages(*judged, *plain)).reading.endswith("not used: raw_bbi")


def test_the_beats_that_a_strap_stored_in_two_stretches(open_file):
    def stretch(start_s, clock):
        times = (clock + ticks(1024)[:16].cumsum()).tolist()
        packed = sum(each % 4096 << 12 * i for i, each in enumerate(times[8:])).to_bytes(
            12, "little"
        )
        anchor = {253: ("I", [10**9 + start_s]), 9: ("I", [clock])}
        return [(132, x) for x in (anchor, {9: ("I", times[:8])}, {10: ("B", packed)})]

    content = binary.fit_messages(*stretch(0, 70_000), *stretch(50_400, 5))
    first, second = open_file(content).pieces()
    np.testing.assert_allclose([first.rr_ms, second.rr_ms], [rr_ms()[:16]] * 2, atol=0.5)
    assert second.start_s == pytest.approx(50_400)


DOUBTS = {
    "two rates": (f"# fs: 500\n{files.table()}", ""),
    "a pulse or ECG": (table("time_ms,A0 [mV]", TIME_MS, PULSE), ""),
    "a list with a pulse": (table("time_ms,red,ir led", TIME_MS, PULSE, PULSE), "--signals 1"),
    "counts": (table("time_ms,ecg", TIME_MS, UV), ""),
    "a unit against the stamps": (ticked("time [s],rr [ms]", 512), ""),
    "too slow for ECG": (table("time_ms,light", 5 * TIME_MS, UV * 7919 % 1000), ""),
    "ticks": (table("rr", ticks(256)), ""),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_in_doubt_it_asks_and_each_answer_that_it_names_is_taken(tmp_path, capsys, doubt):
    def opens(flags):
        words = shlex.split(flags)
        given = dict(zip(words[::2], words[1::2], strict=True))
        lead, fs, unit, signals = (given.get(f"--{x}") for x in ("lead", "fs", "unit", "signals"))
        sources = SourceList(
            [str(tmp_path / "a.csv")], lead, False, fs and float(fs), unit, signals
        )
        return bool(list(sources.open_each()))

    content, flags = DOUBTS[doubt]
    (tmp_path / "a.csv").write_text(content)
    assert not opens(flags)
    told = " ".join(capsys.readouterr().err.split()).replace("V|mV|uV", "uV")
    answers = re.findall(r"(?:--\w+ (?:'[^']*'|[\w/]+) ?)+", told)
    assert answers
    assert all(opens(f"{flags} {answer}") for answer in answers)


@pytest.mark.parametrize("label", ["S_PPG", "ECG_unit", "Time trial"])
def test_a_devices_label_says_nothing_of_its_columns(open_file, label):
    names = ("Timestamp", "Accel_X", "Accel_Y", "Accel_Z", "A12", "PPG_A13")
    header = ",".join(f"{label}_{name}" for name in names)
    signals = open_file(table(header, TIME_MS, UV, UV, UV, UV, PULSE))
    np.testing.assert_array_equal(signals.ppg.read_all(), PULSE)
    assert (signals.fs, len(signals.acc)) == (250, 3)


@pytest.mark.parametrize("ibi", [0 * UV, np.repeat(rr_ms()[:12], 250)], ids=["unused", "repeated"])
def test_a_column_of_intervals_without_beats_gives_way_to_the_pulse(open_file, ibi):
    assert open_file(table("time_ms,ppg,ibi", TIME_MS, PULSE, ibi)).ppg.fs == 250


def test_no_signal_with_another_name_is_taken_for_ecg_for_its_volts(open_file, tmp_path):
    write_record(tmp_path / "bed", {"RESP": UV / 2000, "PLETH": UV / 500, "V": UV / 1000})
    assert open_source(tmp_path / "bed").reading == "WFDB: signal 'V'; not used: RESP, PLETH"
    write_record(tmp_path / "clip", {"RESP": UV / 2000, "PLETH": UV / 500})
    (signals,) = open_all(str(tmp_path / "clip"), SourceOptions())
    assert signals.reading == "PLETH as a pulse at 250 Hz; not used: RESP"
    assert "BVP A2 as a pulse" in open_file(files.bitalino().replace("ECG", "BVP")).reading
