"""Files as people and spreadsheets save them read like the clean one, or say why they cannot."""

import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heartwire.replay.sources import SourceError, open_source
from tests import export_files as files
from tests.export_files import ecg_uv, lines, rr_ms


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "saved.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        recording = open_source(path, **{"rr": False} | options)
        pieces = [getattr(piece, "rr_ms", piece) for piece in recording.pieces()]
        return recording.fs, np.concatenate(pieces)

    return read


def with_line(text, number, new):
    found = text.split("\n")
    found[number - 1] = new
    return "\n".join(found)


CLEAN = {
    "table": files.table(),
    "microvolts": files.polar_ecg().replace(";", ",").replace("uV", "µV"),
    "stamped rr": files.polar_rr().replace(";", ","),
    "one column": files.kubios(),
}
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "Windows code page": lambda text: text.encode("cp1252"),
    "DOS code page": lambda text: text.encode("cp437"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(?m)(^|,)(-?\d+)\.(\d+)", r'\1"\2,\3"', text),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "upper case": str.upper,
    "header as an identifier": lambda text: text.replace("ecg [µV]", "ecg_u_v"),
    "title": lambda text: f"Morning reading, 15 January\n\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n", 30) + ",,\n\n",
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "other dates": lambda text: re.sub(r"2025-01-(\d\d)T", r"01/\1/25 ", text),
    "typographic minus": lambda text: re.sub(r",-", ",\N{MINUS SIGN}", text),
    "a total": lambda text: f"{text}Total,12,345,678\n",
    "a row without units": lambda text: re.sub(r"(?m)^(.*[])])$", r"\1\n-,-", text, count=1),
    "no last line ending": str.rstrip,
}


@pytest.mark.parametrize("clean", CLEAN)
@pytest.mark.parametrize("saved", SAVED)
def test_the_way_it_was_saved_changes_nothing(read, clean, saved):
    np.testing.assert_equal(read(SAVED[saved](CLEAN[clean])), read(CLEAN[clean]))


@pytest.mark.parametrize("cut", ["12.0", "12.0,", "12.0,-", "12.0,1e"])
def test_a_last_line_that_is_cut_off_is_left_out(read, cut):
    np.testing.assert_equal(read(files.table() + cut), read(files.table()))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda s: f"15.01.2025 13:00:{s:06.3f}",
        lambda s: f"Jan 15 2025 1:00:{s:06.3f} PM",
        lambda s: f"2025-01-15T{10 + (s > 5)}:00:{s:06.3f}+0{1 + (s > 5)}:00",
        lambda s: f"00:{s:06.3f}",
        lambda s: f"{files.UNIX_S * 1000 + s * 1000:.12E}",
        lambda s: f"{files.UNIX_S + int(s)}",
        lambda s: f"{files.UNIX_S + s:,.3f}",
        lambda s: f"{files.UNIX_S * 1000 + s * 1000:,.0f}".replace(",", "."),
    ],
)
def test_the_rate_is_read_from_any_spelling_of_time(read, stamp):
    rows = (f"{stamp(i / 250)};{uv}" for i, uv in enumerate(ecg_uv(250)))
    fs, samples = read(lines(["Timestamp;ECG [uV]"], rows))
    assert (fs, len(samples)) == (250, 3000)


def test_a_column_of_time_that_a_spreadsheet_rounded_gives_way_to_the_next(read):
    fs, samples = read(re.sub(r";5996\d+;", ";5.99616E+17;", files.polar_ecg()))
    assert (fs, len(samples)) == (pytest.approx(130.4), len(ecg_uv(130.4)))


def test_files_joined_end_to_end_may_repeat_their_header(read):
    text = files.table().replace("\n4.0,", "\ntime (s),ECG (mV)\n4.0,")
    np.testing.assert_equal(read(text), read(files.table()))


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", '""'])
def test_an_empty_cell_is_a_missing_sample(read, cell):
    samples = read(with_line(files.table(), 252, f"1.0,{cell}"))[1]
    assert (len(samples), np.flatnonzero(np.isnan(samples)).tolist()) == (3000, [250])


def test_a_bare_column_takes_its_rate_and_unit_from_flags_or_from_lines_above_it(read):
    bare = lines([], ecg_uv(250))
    expected = (250, (ecg_uv(250) / 1000).astype(np.float32))
    np.testing.assert_equal(read(bare, fs=250, unit="uV"), expected)
    np.testing.assert_equal(read(f"# Sampling rate: 250 Hz\n# Unit: uV\n{bare}"), expected)


BPM = np.rint(60_000 / rr_ms()).astype(int)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (lines([], ecg_uv(250)), {}, "sampling rate and unit; add --fs HZ and --unit"),
        (lines(["ecg [uV]"], ecg_uv(250)), {}, "sampling rate; add --fs HZ$"),
        (files.table().replace(" (mV)", ""), {}, "its unit; add --unit"),
        (lines([], 512 + ecg_uv(250) // 4), {}, "add --fs HZ and --unit .*or --rr"),
        (lines(["time,ecg uV"], (f"{i},{v}" for i, v in enumerate(ecg_uv(250)))), {}, "add --fs"),
        (lines(["a,b"], (f"{v},{-v}" for v in ecg_uv(250))), {}, r"add --lead .*0 \(a\), 1 \(b\)"),
        (with_line(files.table(), 2500, "9.99,see note"), {}, "line 2500: 'see note' is not a"),
        (with_line(files.table(), 2, "0.0,#VALUE!"), {}, "line 2: '#VALUE!' is not a number"),
        (with_line(files.table(), 2, "about 0,0.1"), {}, "line 2: 'about 0' is not a time"),
        (lines(["time"], np.arange(600) / 250), {}, "add --fs"),
        (files.table().replace(".", ","), {}, "line 2: it has more cells than the header"),
        (lines([], (f"{ms},5" for ms in rr_ms())), {}, "line 1: .* two columns or a decimal comma"),
        (files.table(250) + files.table(125).partition("\n")[2], {}, "no steady rate"),
        (
            lines(["time;HR [bpm]"], (f"{files.moment(i)};{n}" for i, n in enumerate(BPM))),
            {},
            "heart rate",
        ),
        (lines([], BPM), {"fs": 250, "unit": "mV"}, "holds a heart rate in bpm"),
        (lines([], BPM), {"rr": True}, "a heart rate in bpm"),
        (files.ecglogger(), {"lead": "hr"}, "'hr' holds a heart rate"),
        (files.elite_hrv(), {"rr": None}, "holds RR intervals, and ECG is needed"),
        ("time,ecg,hr,rr,marker\n", {}, "no rows of numbers"),
        ("\n\n", {}, "is empty"),
        ("PK\x03\x04", {}, "cannot be unpacked"),
        ("\x00\x05\x16\x07\x00\x02", {}, "metadata that macOS keeps"),
        ('{"data": [{"acc": {}}]}', {}, "no Movesense ECG packets"),
        (files.bitalino().replace('"column"', '"x"'), {}, "line 2: .*`column`"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_cannot_be_read_in_one_way_is_refused_with_its_cause(read, text, options, cause):
    with pytest.raises(SourceError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    "write", [files.polar_ecg, files.apple_watch, files.movesense_json, files.bitalino]
)
@given(st.integers(0, 900), st.integers(0, 60), st.binary(max_size=6))
def test_damage_gives_samples_or_a_message_and_never_a_crash(read, write, start, length, noise):
    content = _opening(write)
    try:
        outcome = len(read(content[:start] + noise + content[start + length :])[1])
    except SourceError as error:
        outcome = str(error).count("saved.csv")
    assert outcome > 0


@cache
def _opening(write):
    return write().encode()[:2000]


def test_a_spreadsheets_error_is_no_comment(read):
    column = lines(["ecg [uV]"], ecg_uv(250))
    samples = read(with_line(column, 102, "#N/A"), fs=250)[1]
    assert (len(samples), np.flatnonzero(np.isnan(samples)).tolist()) == (3000, [100])
    with pytest.raises(SourceError, match="line 102: '#DIV/0!' is not a number"):
        read(with_line(column, 102, "#DIV/0!"), fs=250)


def test_thousands_beside_millions_are_read_or_refused_but_never_mixed(read):
    counts = 999_900 + ecg_uv(250)
    rows = [f"{i};{count:,}" for i, count in enumerate([*[999_000] * 5000, *counts])]
    assert read(lines(["n;ecg [mV]"], rows[5000:]), fs=250)[1].tolist() == counts.tolist()
    with pytest.raises(SourceError, match=r"'1,000,\d+' is not a number"):
        read(lines(["n;ecg [mV]"], rows), fs=250)


def test_a_first_row_may_lack_its_value(read):
    rows = [f"{files.moment(i / 250)}\t{uv}" for i, uv in enumerate(ecg_uv(250))]
    samples = read(lines(["time\tecg [uV]", files.moment(0)], rows[1:]))[1]
    assert (len(samples), np.flatnonzero(np.isnan(samples)).tolist()) == (3000, [0])
