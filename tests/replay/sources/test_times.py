"""Time is never shortened, a pause is no gap, and a file that knows its start gives it."""

import json
from datetime import UTC, date, datetime, time, timedelta

import edfio
import numpy as np
import pytest

from heartwire.replay.analysis import Analysis
from heartwire.replay.sources.signal_set import cut_in_step
from tests import binary_files as binary
from tests import export_files as files
from tests.export_files import START, UNIX_S, ecg_uv, lines, rr_ms

HOUR_S = 3600
FIT_EPOCH_T = 631_065_600
ENDS_S = rr_ms().cumsum() / 1000


def spelled(pattern, digits=3):
    def spell(s):
        moment = START + timedelta(seconds=s)
        return moment.strftime(pattern.replace("%f", f"{moment.microsecond:06}"[:digits]))

    return spell


SPELLINGS = {
    "iso": ("time", files.moment),
    "dotted": ("time", spelled("%d.%m.%Y %H:%M:%S,%f")),
    "american": ("time", spelled("%m/%d/%y %I:%M:%S.%f %p")),
    "named month": ("time", spelled("%d-%b-%Y %H:%M:%S.%f")),
    "date apart": ("date;time", spelled("%d/%m/%Y;%H:%M:%S.%f")),
    "unix ms": ("timestamp", lambda s: round(1000 * (START.timestamp() + s))),
    "unix s": ("timestamp", lambda s: f"{START.timestamp() + s:.3f}"),
    "spreadsheet": ("time", lambda s: f"{45672 + (86395 + s) / 86400:.10f}"),
}


def with_a_gap(spelling, gap_s):
    header, spell = SPELLINGS[spelling]
    rows = (f"{spell(i / 250 + gap_s * (i > 1999))};{uv}" for i, uv in enumerate(ecg_uv(250)))
    return lines([f"{header};ecg [uV]"], rows)


def resumes_s(recording):
    """Return the time of the sample after the last missing one."""
    for first, (samples,) in reversed(list(cut_in_step([recording], 1 << 14))):
        if len(missing := np.flatnonzero(np.isnan(samples))):
            return (first + missing[-1] + 1) / recording.fs
    return 0.0


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("hours", [14, 24, 75])
def test_a_gap_among_samples_keeps_its_length(open_file, spelling, hours):
    recording = open_file(with_a_gap(spelling, hours * HOUR_S))
    assert resumes_s(recording) == pytest.approx(hours * HOUR_S + 8, abs=0.02)
    assert (recording.start_t, recording.warnings) == (pytest.approx(START.timestamp(), abs=1), ())


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("hours", [14, 75])
def test_a_gap_among_intervals_keeps_its_length(open_file, spelling, hours):
    header, spell = SPELLINGS[spelling]
    ends_s = ENDS_S + hours * HOUR_S * (np.arange(len(ENDS_S)) > 59)
    rows = (f"{spell(s)};{ms}" for s, ms in zip(ends_s.tolist(), rr_ms(), strict=True))
    recording = open_file(lines([f"{header};rr"], rows))
    _, second = recording.pieces()
    assert second.start_s == pytest.approx(hours * HOUR_S + ENDS_S[59], abs=0.02)
    assert recording.start_t == pytest.approx(START.timestamp(), abs=0.02)


def test_times_of_day_run_on_past_midnight(open_file):
    spell = spelled("%H:%M:%S.%f")
    rows = (f"{spell(i / 250 + 14 * HOUR_S * (i > 999))},{uv}" for i, uv in enumerate(ecg_uv(250)))
    recording = open_file(lines(["time,ecg [uV]"], rows))
    assert (resumes_s(recording), recording.start_t) == (pytest.approx(14 * HOUR_S + 4), None)


def test_a_date_that_reads_in_two_ways_gives_the_gap_and_no_start(open_file):
    text = with_a_gap("date apart", 14 * HOUR_S).replace("15/01", "05/01").replace("16/01", "06/01")
    recording = open_file(text)
    assert (resumes_s(recording), recording.start_t) == (pytest.approx(14 * HOUR_S + 8), None)


def test_a_given_rate_shortens_no_gap(open_file):
    recording = open_file(with_a_gap("iso", 14 * HOUR_S), fs=500)
    assert resumes_s(recording) == pytest.approx(14 * HOUR_S + 4)
    rows = (f"{i + 50_400_000 * (i > 999)},{uv}" for i, uv in enumerate(ecg_uv(1000)))
    assert resumes_s(open_file(lines(["time,ecg [uV]"], rows), fs=1000)) == 14 * HOUR_S + 1


def test_a_long_gap_in_the_binary_formats(open_file):
    packets = json.loads(files.movesense_json())
    for packet in packets["data"][40:]:
        packet["ecg"]["Timestamp"] += 30 * HOUR_S * 1000
    assert resumes_s(open_file(json.dumps(packets))) == pytest.approx(30 * HOUR_S + 5, abs=1)
    content = edf(annotations=[edfio.EdfAnnotation(11, None, "padding")])
    content = content.replace(b"EDF+C", b"EDF+D").replace(
        b"+11\x14\x14\0+11\x14pad", b"+108011\x14\x14\0+1\x14"
    )
    assert resumes_s(open_file(content)) == 108_011


def test_a_clock_that_was_set_back_is_told(open_file):
    assert "set back" in open_file(with_a_gap("iso", -2 * HOUR_S)).warnings[0]


@pytest.mark.parametrize("pause_ms", [10_500, 15_000, 60_000])
def test_a_long_interval_is_a_pause(open_file, pause_ms):
    ms = np.insert(rr_ms(), 60, pause_ms)
    ends_s = ms.cumsum() / 1000
    forms = [
        lines([], ms),
        lines([], (f"{s:.3f}" for s in [0, *ends_s])),
        lines(["t,rr"], map("{},{}".format, ends_s, ms)),
        lines(["t,rr"], map("{:.3f},{}".format, ends_s - ms / 1000, ms)),
        lines(["time,rr"], map("{},{}".format, map(files.moment, np.ceil(ends_s)), ms)),
        binary.fit(ms),
    ]
    for content in forms:
        (piece,) = open_file(content).pieces()
        np.testing.assert_allclose(piece.rr_ms, ms)


def test_hours_between_beat_times_are_a_gap(open_file):
    times_s = UNIX_S + ENDS_S + 14 * HOUR_S * (np.arange(len(ENDS_S)) > 59)
    recording = open_file(lines([], (f"{s:.3f}" for s in times_s)))
    _, second = recording.pieces()
    assert recording.start_t + second.start_s == pytest.approx(times_s[60], abs=0.001)


@pytest.mark.parametrize("batch_s", [0, 1, 5, 15])
@pytest.mark.parametrize("lost", [0, 30])
def test_stamps_of_arrival_show_only_real_loss(open_file, batch_s, lost):
    delays_s = np.random.default_rng(0).uniform(0, 0.6, len(ENDS_S))
    stamps_s = np.ceil(ENDS_S / batch_s) * batch_s if batch_s else ENDS_S + delays_s
    rows = list(map("{},{}".format, map(files.moment, stamps_s), rr_ms()))
    recording = open_file(lines(["time,rr"], rows[:60] + rows[60 + lost :]))
    assert len(list(recording.pieces())) == 1 + bool(lost)
    assert recording.duration_s == pytest.approx(ENDS_S[-1], abs=max(batch_s, 1.5))


def edf(**options):
    signal = edfio.EdfSignal(1.0 * ecg_uv(250), 250, label="ECG", physical_dimension="uV")
    return edfio.Edf([signal], **options).to_bytes()


def dated_edf(*notes):
    recording = edfio.Recording(startdate=date(2025, 1, 15), additional=notes)
    return edf(recording=recording, starttime=time(10))


def withings():
    row = f'2025-01-15 10:00:00,1,300,12,1,"{ecg_uv(300).tolist()}"'
    return lines(["date,type,frequency,duration,wearposition,signal"], [row])


LOCAL_T = datetime(2025, 1, 15, 10).timestamp()
UTC_T = datetime(2025, 1, 15, 10, tzinfo=UTC).timestamp()
STARTS = {
    "Polar ECG": (files.polar_ecg, START.timestamp()),
    "Polar RR": (files.polar_rr, START.timestamp()),
    "Shimmer": (files.shimmer, START.timestamp()),
    "ECGLogger": (files.ecglogger, UNIX_S),
    "Movesense": (files.movesense_2025, UNIX_S),
    "uptime": (files.movesense_2019, None),
    "Movesense JSON": (
        lambda: files.movesense_json(log=True).replace(
            'Time": 52000', f'Time": 50000, "utcTime": {UNIX_S}000000'
        ),
        UNIX_S + 2,
    ),
    "Apple Watch": (files.apple_watch, UTC_T - HOUR_S),
    "OpenSignals": (
        lambda: files.bitalino().replace(
            '"label', '"date": "2025-1-15", "time": "10:0:0.0", "label'
        ),
        LOCAL_T,
    ),
    "HRM": (
        lambda: lines(
            ["[Params]", "Date=20250115", "StartTime=10:00:00.0", "Interval=238", "[HRData]"],
            rr_ms(),
        ),
        LOCAL_T,
    ),
    "Withings": (withings, LOCAL_T),
    "Empatica": (lambda: lines(["2025-01-15 10:00:00", "64"], [1, 2] * 64), UTC_T),
    "Empatica IBI": (lambda: lines([f"{UNIX_S}, IBI"], ["2.0,0.75", "2.75,0.75"]), UNIX_S),
    "FIT": (lambda: binary.fit(rr_ms()), FIT_EPOCH_T + 10**9),
    "EDF": (dated_edf, LOCAL_T),
    "EDF with a zone": (lambda: dated_edf("TZ=+0100"), UTC_T - HOUR_S),
    "anonymous EDF": (edf, None),
    "a line above": (lambda: f"# Start time: 2025-01-15T10:00:00Z\n{files.table()}", UTC_T),
    "a birth": (lambda: f"# Date of birth: 1990-01-15 10:00:00\n{files.table()}", None),
}


@pytest.mark.parametrize("kind", STARTS)
def test_the_start(open_file, kind):
    write, start_t = STARTS[kind]
    assert open_file(write()).start_t == pytest.approx(start_t, abs=1)


def test_elite_hrv_has_its_start_in_its_name(open_file):
    assert open_file(files.elite_hrv(), "2025-01-15 10-00-00.txt").start_t == LOCAL_T


def test_a_date_without_a_year_still_counts_the_days(open_file):
    text = with_a_gap("iso", 75 * HOUR_S).replace("2025-", "").replace("T", " ")
    recording = open_file(text)
    assert (resumes_s(recording), recording.start_t) == (pytest.approx(75 * HOUR_S + 8), None)


@pytest.mark.parametrize("own_clock", [lambda i: i, lambda i: i % 2000], ids=["stands", "restarts"])
def test_the_date_shows_a_gap_that_the_devices_own_clock_hides(open_file, own_clock):
    rows = with_a_gap("iso", 14 * HOUR_S).splitlines()[1:]
    rows = (f"{4 * own_clock(i)};{row}" for i, row in enumerate(rows))
    recording = open_file(lines(["uptime [ms];time;ecg [uV]"], rows))
    assert resumes_s(recording) == pytest.approx(14 * HOUR_S + 8)
    moments = map(files.moment, ENDS_S + 14 * HOUR_S * (np.arange(len(ENDS_S)) > 59))
    rows = map("{},{},{},{}".format, range(999), ENDS_S, moments, rr_ms())
    recording = open_file(lines([",elapsed,time,rr"], rows))
    assert recording.duration_s == pytest.approx(14 * HOUR_S + ENDS_S[-1])


@pytest.mark.parametrize("pause_ms", [10_500, 15_000])
def test_the_monitor_hears_a_long_interval(open_file, pause_ms):
    *_, summary = Analysis(open_file(lines([], np.insert(rr_ms(), 60, pause_ms)))).events()
    assert summary.alerts.keys() & {"pause", "asystole"}
    assert summary.duration_s == pytest.approx(ENDS_S[-1] + pause_ms / 1000)
