"""The same facts as other devices spell them: units, marks, columns, sidecars and dates."""

import io
import json
from datetime import timedelta

import edfio
import numpy as np
import pytest

from heartwire.replay.sources import SourceError
from tests import binary_files as binary
from tests.export_files import START, ecg_uv, lines

RR_MS = np.random.default_rng(1).integers(1100, 1300, 200)
ENDS_S = RR_MS.cumsum() / 1000
ROWS = np.arange(3000)
PULSE = (1400 + 90 * np.sin(ROWS / 12) + 20 * np.sin(ROWS / 6)).round(1)
SUPPLY_MV = (4100 + np.random.default_rng(2).normal(0, 2, len(ROWS))).round(1)


def table(header, *columns):
    return lines([header], (";".join(map(str, row)) for row in zip(*columns, strict=True)))


def written(s, pattern="%Y-%m-%d %H:%M:%S.%f"):
    return (START.replace(hour=10) + timedelta(seconds=s)).strftime(pattern)


def intervals(recording):
    return np.concatenate([rr_ms for _, rr_ms in recording.pieces()])


@pytest.mark.parametrize(
    ("header", "clock_hz"),
    [
        ("rr_1024", 1024),
        ("RR (1024ths of a second)", 1024),
        ("RR [4ms]", 250),
        ("# Unit: 1/256 s\nRR", 256),
        ("# Sampling rate: 0.36 kHz\nRR (samples)", 360),
    ],
)
def test_intervals_that_count_ticks(open_file, header, clock_hz):
    recording = open_file(table(header, (RR_MS * clock_hz / 1000).round()))
    assert intervals(recording) == pytest.approx(RR_MS, abs=2.1)


def test_ticks_of_an_unknown_clock_are_asked_about(open_file):
    content = table("RR (samples)", RR_MS // 2)
    with pytest.raises(SourceError, match="such as --unit s/256"):
        open_file(content)
    assert intervals(open_file(content, unit="s/500")) == pytest.approx(RR_MS, abs=1.1)


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("ibi_status", -1, 0),
        ("ibi_status", 1, 0),
        ("status", "ERROR", "NORMAL"),
        ("quality", "LOW", "HIGH"),
        ("quality", 0, 100),
        ("sqi", 0.1, 0.95),
        ("contact", "NOT_DETECTED", "DETECTED"),
        ("is_wearing", 0, 1),
        ("Artifact", "A", ""),
        ("motion_artifact", 2, 0),
        ("outlier", True, False),
        ("valid", "F", "T"),
        ("valid", -1, 1),
        ("hr_valid", 0, 1),
        ("label", "Artefact", "Sinus"),
    ],
)
def test_marked_rows_are_a_gap(open_file, name, bad, good):
    marks = [good] * 60 + [bad] * 60 + [good] * 80
    recording = open_file(table(f"rr_ms;{name}", RR_MS, marks))
    assert intervals(recording).tolist() == [*RR_MS[:60], *RR_MS[120:]]
    assert recording.duration_s == pytest.approx(ENDS_S[-1])


@pytest.mark.parametrize(
    ("name", "rare", "usual"),
    [("af_confidence", 0.1, 0.9), ("activity", "low", "high"), ("error [ms]", 6, 0)],
)
def test_a_score_of_something_else_marks_nothing(open_file, name, rare, usual):
    recording = open_file(table(f"rr_ms;{name}", RR_MS, [rare] * 60 + [usual] * 140))
    assert len(intervals(recording)) == len(RR_MS)


@pytest.mark.parametrize("name", ["ppg_ambient", "ppg_hr", "voltage_mV"])
def test_what_stands_before_the_pulse_is_passed_over(open_file, name):
    content = table(f"time_ms;{name};ppg_green", 10 * ROWS, SUPPLY_MV, PULSE)
    signals = open_file(content, signals="all")
    assert not signals.leads
    assert np.concatenate([*signals.ppg.pieces()]) == pytest.approx(PULSE)


def test_a_supply_before_an_unnamed_lead_is_passed_over(open_file):
    content = table("time_ms;voltage_mV;ch1_uV", 4 * ROWS, SUPPLY_MV, ecg_uv(250))
    assert "column 'ch1_uV'" in open_file(content).reading


def test_an_unnamed_pulse_in_volts_is_not_taken_for_ecg(open_file):
    content = table("time_ms;Battery mV;ADC_A13 mV", 8 * ROWS, SUPPLY_MV, PULSE)
    with pytest.raises(SourceError, match="--signals pulse"):
        open_file(content)
    assert open_file(content, signals="pulse").ppg.fs == 125


def side_by_side():
    motion = [f"{40 * i};0;0.1;1" if i < 750 else ";;;" for i in ROWS]
    return table("time_acc;ax;ay;az;time_ppg;ppg", motion, 10 * ROWS, PULSE)


def one_after_the_other():
    motion = [f"{40 * i};0;0.1;1;" for i in range(750)]
    return lines(["time;ax;ay;az;ppg"], motion + [f"{10 * i};;;;{PULSE[i]}" for i in ROWS])


@pytest.mark.parametrize("layout", [side_by_side, one_after_the_other])
def test_each_signal_keeps_its_own_rate(open_file, layout):
    signals = open_file(layout())
    assert (signals.ppg.fs, signals.acc[0].fs, signals.duration_s) == (100, 25, 30)


def test_the_newest_row_first(open_file):
    stamps = [written(s + 600 * (s > 100)) for s in ENDS_S]
    recording = open_file(table("time;rr_ms", stamps[::-1], RR_MS[::-1]))
    assert intervals(recording).tolist() == RR_MS.tolist()
    assert recording.duration_s == pytest.approx(ENDS_S[-1] + 600)
    with pytest.raises(SourceError, match="newest row first"):
        open_file(table("time_ms;ppg", 10 * ROWS[::-1], PULSE), fs=100)


@pytest.mark.parametrize(
    ("name", "about"),
    [
        ("a.json", {"SamplingFrequency": 250, "ecg": {"Units": "uV"}}),
        ("a.csv.json", {"sampling_rate_hz": 250, "units": "uV"}),
    ],
)
def test_a_sidecar_of_a_table_with_a_header(open_file, tmp_path, name, about):
    (tmp_path / name).write_text(json.dumps(about))
    assert open_file(table("ecg", ecg_uv(250))).reading.endswith("ECG at 250 Hz, in uV")


@pytest.mark.parametrize(
    "start", ["2025-03-15T10:00:00Z", "2025-03-15T11:00:00+01:00", "1742032800000"]
)
def test_empaticas_start_in_other_spellings(open_file, start):
    files = {
        "BVP.csv": table(f"{start}\n64", PULSE),
        "ACC.csv": lines([",".join(["1742032800"] * 3), "32,32,32"], ["0,0,64"] * 1500),
    }
    signals = open_file(binary.zipped(files), "a.zip")
    assert (signals.start_t, len(signals.acc)) == (1742032800, 3)


def dated(header, first, second):
    stamps = [(first if s < 100 else second) + written(s, "%H:%M:%S.%f") for s in ENDS_S]
    return table(f"{header};rr_ms", stamps, RR_MS)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "15. März 2025 ", "17. März 2025 "),
        ("time", "30 Sep 2025 ", "2 Okt 2025 "),
        ("time", "30 juin 2025 ", "2 juil. 2025 "),
        ("time", "mar. 15 avr. 2025 ", "jeu. 17 avr. 2025 "),
        ("time", "15 de enero de 2025 ", "17 de enero de 2025 "),
        ("time", "", "2 days, "),
        ("date;time", "15 déc. 2025;", "17 déc. 2025;"),
        ("day;time", "1;", "3;"),
        ("date;place;time", "2025-01-15;home;", "2025-01-17;home;"),
    ],
)
def test_two_days_between_dates_stay_two_days(open_file, header, first, second):
    recording = open_file(dated(header, first, second))
    assert recording.duration_s == pytest.approx(ENDS_S[-1] + 2 * 86_400)


@pytest.mark.parametrize(
    ("first", "second"),
    [("15 мая 2025 ", "17 мая 2025 "), ("31 mar 2025 ", "2 kwi 2025 "), ("Mon ", "Wed ")],
)
def test_a_date_that_cannot_be_read_is_refused_if_it_changes(open_file, first, second):
    with pytest.raises(SourceError, match="write dates as 2025-01-31"):
        open_file(dated("time", first, second))
    assert open_file(dated("time", first, first)).duration_s == pytest.approx(ENDS_S[-1])


@pytest.mark.parametrize("spell", [written, lambda s: round(1742032800 + s)])
@pytest.mark.parametrize("first_count", [30, 170])
@pytest.mark.parametrize("gap_s", [0, 62, 50_400])
def test_two_sittings_with_a_stamp_each(open_file, spell, first_count, gap_s):
    second_s = ENDS_S[first_count - 1] + gap_s
    stamps = [spell(second_s * (i >= first_count)) for i in range(len(RR_MS))]
    recording = open_file(table("time;rr_ms", stamps, RR_MS))
    assert recording.duration_s == pytest.approx(ENDS_S[-1] + gap_s, abs=1)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (["Time\tType"], "{time}\t{label}"),
        ([], "{label} {time}"),
        (["Time   Sample #  Type  Sub Chan  Num"], "{time}   {sample}   {label}   0   0   0"),
    ],
)
def test_labelled_beats_by_their_time_of_day(open_file, header, row):
    labels = ["N"] * 60 + ["Z"] * 60 + ["N"] * 80
    rows = (
        row.format(time=written(s + 50_300, "%H:%M:%S.%f"), sample=round(360 * s), label=label)
        for s, label in zip(ENDS_S, labels, strict=True)
    )
    recording = open_file(lines(header, rows))
    assert intervals(recording) == pytest.approx([*RR_MS[1:60], *RR_MS[121:]])
    assert recording.duration_s == pytest.approx(ENDS_S[-1] - ENDS_S[0])


@pytest.mark.parametrize(
    "pattern", ["%Y%m%d%H%M%S", "%Y%m%dT%H%M%S.%f", "%Y-%m-%d %H-%M-%S", "%d.%m.%Y %H.%M.%S"]
)
def test_times_without_colons(open_file, pattern):
    stamps = [written(s + 50_400 * (s > 100), pattern) for s in ENDS_S]
    recording = open_file(table("time;rr_ms", stamps, RR_MS))
    assert recording.duration_s == pytest.approx(ENDS_S[-1] + 50_400, abs=1)
    assert recording.start_t == pytest.approx(START.replace(hour=10).timestamp(), abs=1)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("note", "", "artifact"), ("artifact", 0, 2), ("quality", 1, 0.1), ("status", 0, -1)],
)
def test_the_first_mark_comes_after_an_hour(open_file, name, good, bad):
    content = table(f"rr_ms;{name}", np.tile(RR_MS, 25), [good] * 4500 + [bad] * 500)
    assert len(intervals(open_file(content))) == 4500


def edf(*labels):
    signals = [edfio.EdfSignal(PULSE, 100, label=x, physical_dimension="mV") for x in labels]
    edfio.Edf(signals).write(file := io.BytesIO())
    return file.getvalue()


def test_an_edf_takes_neither_daylight_nor_a_pulse_for_the_wrong_signal(open_file):
    assert "PPG green as a pulse" in open_file(edf("PPG ambient", "PPG green")).reading
    with pytest.raises(SourceError, match="one of Pulse, with --signals pulse"):
        open_file(edf("Pulse"))
    assert open_file(edf("Pulse"), lead="Pulse", signals="pulse").ppg.fs == 100


@pytest.mark.parametrize(
    ("header", "pattern", "gap_s"),
    [
        ("hour;minute;second", "%H;%M;%S.%f", 51_000),
        ("date;hh;mm;ss", "%Y-%m-%d;%H;%M;%S.%f", 200_000),
        ("year;month;day;hour;min;sec", "%Y;%m;%d;%H;%M;%S.%f", 200_000),
    ],
)
def test_a_time_in_several_columns(open_file, header, pattern, gap_s):
    stamps = [written(s + gap_s * (s > 100), pattern) for s in ENDS_S]
    recording = open_file(table(f"{header};rr_ms", stamps, RR_MS))
    assert recording.duration_s == pytest.approx(ENDS_S[-1] + gap_s)
    stamps = [written(55 + i / 100 + gap_s * (i > 2000), pattern) for i in ROWS]
    signals = open_file(table(f"{header};ppg", stamps, PULSE))
    assert (signals.fs, signals.duration_s) == pytest.approx((100, 30 + gap_s))


def test_a_score_among_arrays(open_file):
    content = binary.npz(rr_ms=RR_MS, quality=np.where(ENDS_S < 100, 5.0, 90.0))
    assert intervals(open_file(content, "a.npz")).tolist() == RR_MS[ENDS_S >= 100].tolist()
