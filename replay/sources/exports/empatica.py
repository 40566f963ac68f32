"""The files of an Empatica E4: a line with the start, one with the rate, and then the samples.

``IBI.csv`` has no rate. Its rows are the time at which an interval ended, and the interval.
"""

import itertools
import re
from functools import partial
from typing import NamedTuple

from heartwire.replay.sources.exports import cells
from heartwire.replay.sources.exports.cadence import unix_unit_s
from heartwire.replay.sources.exports.clock import written_t
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.layout import NO_SEPARATOR, Layout, is_blank, split_cells
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import NoRecordingError, SourceError, SourceOptions
from heartwire.replay.sources.signal_set import Channel, SignalSet, choose_signals

_START = re.compile(
    r"[12]\d{9}(\d{3})*([.,]\d*)?|[12][.,]\d+[eE]\+?0?9|\d{4}-\d\d-\d\d[ T][\d:.]+(Z|[-+][\d:]+)?"
)
_NAMES_BY_SHAPE: dict[tuple[float, int], list[str]] = {
    (64, 1): ["BVP"],
    (32, 3): ["ACC_X", "ACC_Y", "ACC_Z"],
    (4, 1): [],
    (1, 1): [],
}
_G_PER_COUNT = 1 / 64
_SAME_SESSION_S = 600.0


class _Header(NamedTuple):
    """``names`` is empty for a signal of no use here, and ``fs`` is None for intervals."""

    start_t: float
    layout: Layout
    names: list[str]
    fs: float | None


def recognises(text: TextFile) -> bool:
    return _read_header(text) is not None


def open_recording(text: TextFile, options: SourceOptions) -> ExportedRr | SignalSet:
    """Open one file. The pulse takes along its own ``ACC`` file, if that lies beside it."""
    header = _read_header(text)
    assert header is not None
    if header.fs is None:
        rows = Table(text, header.layout).read(1, 0)
        intervals = ExportedRr(text.path, rows, seconds_per_stamp=1.0, ends_are_given=True)
        intervals.start_t = header.start_t or None
        return intervals
    if not header.names:
        raise NoRecordingError(
            f"{text.path} is Empatica's heart rate, skin conductance or temperature; "
            "give BVP.csv or IBI.csv"
        )
    if options.rr:
        raise SourceError(f"{text.path} holds no RR intervals; leave out --rr, or give IBI.csv")
    files, warnings = [(text, header._replace(fs=options.fs or header.fs))], []
    name = re.sub("BVP|bvp", lambda found: "ACC" if found[0] == "BVP" else "acc", text.path.name)
    if name != text.path.name and (beside := text.path.with_name(name)).is_file():
        try:
            files.append(_motion(TextFile(beside), header.start_t))
        except NoRecordingError as error:
            warnings.append(f"{name} is not used: {str(error).replace(str(beside), 'it')}")
    start_t = min(each.start_t for _, each in files)
    channels = [channel for file in files for channel in _channels(*file, start_t)]
    signals = choose_signals(str(text.path), channels, options.signals or "all", options.lead)
    signals.g_per_unit, signals.start_t = _G_PER_COUNT, start_t or None
    signals.warnings += tuple(warnings)
    return signals


def _motion(text: TextFile, pulse_start_t: float) -> tuple[TextFile, _Header]:
    if not (header := _read_header(text)) or len(header.names) != 3:
        raise NoRecordingError("it lacks Empatica's lines of the start and the rate")
    if abs(apart_s := header.start_t - pulse_start_t) > _SAME_SESSION_S:
        raise NoRecordingError(f"it starts {abs(apart_s):,.0f} s apart from the pulse")
    return text, header


def _channels(text: TextFile, header: _Header, start_t: float) -> list[Channel]:
    table = Table(text, header.layout)

    def open_column(column: int, as_ecg: bool) -> ExportedEcg:
        return ExportedEcg(
            text.path,
            partial(table.read, column),
            mv_per_unit=1.0,
            cadence=None,
            fs=header.fs,
            lead_in_s=header.start_t - start_t,
        )

    return [Channel(x, "", False, partial(open_column, i)) for i, x in enumerate(header.names)]


def _read_header(text: TextFile) -> _Header | None:
    lines = [(n, line) for n, line in enumerate(text.head[:10], 1) if not is_blank(line)]
    for (first, start_line), (second, rate_line) in itertools.pairwise(lines):
        for separator in (";", "\t", ",", NO_SEPARATOR):
            starts, rates = (
                split_cells(x.strip(",;\t "), separator) for x in (start_line, rate_line)
            )
            if [cell.casefold() for cell in starts[1:]] == ["ibi"] and _START.fullmatch(starts[0]):
                return _Header(_start_t(starts[0]), Layout(first + 1, separator), ["IBI"], None)
            if not (all(map(_START.fullmatch, starts)) and all(map(cells.is_number, rates))):
                continue
            fs, *others = {cells.to_number(rate, decimal_comma=True) for rate in rates}
            if not others and (names := _NAMES_BY_SHAPE.get((fs, len(rates)))) is not None:
                layout = Layout(second + 1, separator if len(rates) > 1 else NO_SEPARATOR)
                return _Header(_start_t(starts[0]), layout, names, fs)
    return None


def _start_t(cell: str) -> float:
    """The start is in UTC, however it is written. One that is no date gives 0."""
    if cells.is_number(cell):
        stamp = cells.to_number(cell, decimal_comma=True)
        return stamp * (unix_unit_s(stamp) or 0.0)
    return written_t(cell if re.search(r":.*[-+Z]", cell) else f"{cell}Z") or 0.0
