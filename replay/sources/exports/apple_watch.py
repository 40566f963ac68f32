"""The ECG files in an export from Apple Health.

Their keys are translated, so the lines are known by the shape of their values. Of those above the
samples, which include the wearer's name and birth date, only the rate, the unit and the
start are taken.
"""

import re
from functools import partial

from heartwire.replay.sources.exports.cells import is_number
from heartwire.replay.sources.exports.clock import written_t
from heartwire.replay.sources.exports.columns import Column
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.layout import NO_SEPARATOR, Layout, split_cells
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.leads import check_single_lead, mv_per_unit
from heartwire.replay.sources.recording import SourceError, SourceOptions

_MOST_HEADER_LINES = 40
_LONGEST_HEADER_LINE = 1000
_VALUE = re.compile(r"[^,;\t]*[,;\t][\s\"]*(.*?)[\s\",;]*")
_RATE = re.compile(r"(\d{3}(?:[.,]\d+)?)\s*[^\d.,;]+")
_LONGEST_UNIT = 3


def recognises(text: TextFile) -> bool:
    return _read_header(text) is not None


def open_recording(text: TextFile, options: SourceOptions) -> ExportedEcg:
    header = _read_header(text)
    assert header is not None
    fs, unit, first_line = header
    check_single_lead(str(text.path), "I", options.lead)
    if options.rr:
        raise SourceError(f"{text.path} holds ECG and no RR intervals; leave out --rr")
    recording = ExportedEcg(
        text.path,
        partial(Table(text, Layout(first_line, NO_SEPARATOR)).read, 0),
        mv_per_unit=mv_per_unit(str(text.path), options.unit or unit),
        cadence=None,
        fs=options.fs or fs,
    )
    recording.compare_rate(fs, "its header gives")
    # The birth date has no time of day.
    values = (_VALUE.fullmatch(x[:_LONGEST_HEADER_LINE]) for x in text.head[: first_line - 1])
    recording.start_t = next(filter(None, (written_t(x[1]) for x in values if x)), None)
    return recording


def _read_header(text: TextFile) -> tuple[float, str, int] | None:
    """Return the rate, the unit and the line of the first sample, if the file has this layout."""
    fs = unit = None
    for number, line in enumerate(text.head[:_MOST_HEADER_LINES], 1):
        (cell,) = split_cells(line, NO_SEPARATOR)
        if cell and unit and fs:
            return (fs, unit, number) if is_number(cell) else None
        if value := _VALUE.fullmatch(line[:_LONGEST_HEADER_LINE]):
            if rate := _RATE.fullmatch(value[1]):
                fs = float(rate[1].replace(",", "."))
            elif len(value[1]) <= _LONGEST_UNIT and fs:
                unit = Column.named(0, value[1]).voltage_unit
    return None
