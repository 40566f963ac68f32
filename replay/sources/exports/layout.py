"""Works out how a table is laid out from its first lines."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from heartwire.replay.sources.exports.cells import is_missing, is_number
from heartwire.replay.sources.exports.clock import is_time_of_day
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import NoRecordingError, SourceError

SPACES = " "
NO_SEPARATOR = "\n"

_SAMPLED_LINES = 400
_MOST_COLUMNS = 2000
_SPACES_BETWEEN_CELLS = re.compile(r"\s+(?![\s(\[])")  # "ecg (mV)" is one cell.
_UNIT_CELL = re.compile(r"[(\[]?([muμn]?[vs]|sec|seconds|bpm)[)\]]?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.IGNORECASE)
_TOTAL = re.compile(r"\"?(total|sum|mean|average):?\"?[,;\t|]+\"?-?\d", re.IGNORECASE)
_SPACED_NUMBER = re.compile(r"([1-9] \d{3}|\d{1,3})([.,]\d+)?( m?s)?")  # As in "1 064".
_COMMA_NUMBER = re.compile(r"(-?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")


class Layout(NamedTuple):
    """Where a table's data starts, counting lines from 1, and how its lines divide.

    Attributes:
        names: One for each column, with its unit if that has a row of its own; empty if unnamed.
        end_line: The first line after the data, if more follows.
    """

    first_line: int
    separator: str
    names: Sequence[str] = ()
    end_line: int | None = None


def split_cells(line: str, separator: str) -> list[str]:
    """Return a line's cells without their quotes and padding."""
    if separator == SPACES:
        cells = _SPACES_BETWEEN_CELLS.split(line.strip())
    elif separator == NO_SEPARATOR:
        cells = [line.strip().rstrip(",;\t")]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def is_blank(line: str) -> bool:
    """Tell a comment, a total, or a row of empty cells. A lone ``""`` is one empty cell."""
    content = line.strip()
    if content.startswith("#"):
        return not _SPREADSHEET_ERROR.match(content)
    if _TOTAL.match(content):
        return True
    return content != '""' and not content.strip(',;|\t" ')


def find_layout(text: TextFile) -> Layout:
    """Raise `SourceError` unless the file is a table of numbers that reads in only one way."""
    lines = {number: line for number, line in enumerate(text.head, 1) if not is_blank(line)}
    # Whatever stands above the data, the later lines are data.
    filled = [line for line in lines.values() if not is_missing(line.strip())]
    typical = filled[len(filled) // 2 :][:_SAMPLED_LINES]
    separator = _find_separator(typical)
    first_line = _first_data_line(text, lines, typical, separator)
    while first_line - 1 in lines and is_missing(lines[first_line - 1].strip()):
        first_line -= 1
    above = [line.lstrip("# ") for line in text.head[: first_line - 1] if line.strip(',;|\t"# ')]
    if separator == "," and _commas_are_decimal(text, first_line, lines, above):
        separator = NO_SEPARATOR
    widths = sorted(len(_filled(split_cells(line, separator))) for line in typical)
    if widths[-1] > _MOST_COLUMNS:
        raise SourceError(f"{text.path} has {widths[-1]} columns; save one sample to a row")
    names = _names(above, separator)
    if len(names) < widths[len(widths) // 2]:
        if len(names) > 1:
            raise text.error(
                first_line,
                f"it has more cells than the header's {len(names)}; if decimal commas split the "
                "numbers, save the file with semicolons",
            )
        names = []  # It was a title.
    return Layout(first_line, separator, names + [""] * (widths[-1] - len(names)))


def _find_separator(typical: list[str]) -> str:
    cells = [line.strip(' "') for line in typical]
    if all(map(_SPACED_NUMBER.fullmatch, cells)) and any(" " in cell for cell in cells):
        return NO_SEPARATOR
    for separator in ("\t", ";", "|", ",", SPACES):
        if 2 * sum(len(split_cells(line, separator)) > 1 for line in typical) > len(typical):
            return separator
    return NO_SEPARATOR


def _first_data_line(
    text: TextFile, lines: dict[int, str], typical: list[str], separator: str
) -> int:
    rows = [split_cells(line, separator) for line in typical]
    data_columns = [
        column
        for column in range(max(map(len, rows), default=0))
        if 2 * sum(_is_data(cell) for row in rows for cell in row[column : column + 1]) >= len(rows)
    ]
    # Beats may be listed by their time of day and their label alone.
    if any(is_number(cell) or cell == "N" for row in rows for cell in row):
        follows_header = False
        for number, line in lines.items():
            row = split_cells(line, separator)
            cells = [row[column] for column in data_columns if column < len(row)]
            has_data = any(map(_is_data, cells))
            is_clean = any(map(is_number, row)) and all(_is_data(c) or is_missing(c) for c in cells)
            is_clean |= len(row) == 2 and has_data and min(map(len, row)) == 1
            # A row with a bad cell is data too, so that it is reported. A line about the recording
            # may also hold a number, but it starts with a word and has no header above it.
            is_whole = len(cells) == len(data_columns) > 1
            is_clean |= follows_header and all(map(_is_data, row))  # Its value may be left out.
            if is_clean or (is_whole and has_data and (follows_header or _is_data(row[0]))):
                return number
            follows_header = is_whole and not has_data and _names_a_time(row)
    raise NoRecordingError(
        f"{text.path} holds no rows of numbers, so it is not a device export, a table or a "
        "WFDB record"
    )


def _commas_are_decimal(
    text: TextFile, first_line: int, lines: dict[int, str], above: list[str]
) -> bool:
    """Tell one column of numbers such as ``0,812`` from two columns of whole numbers."""
    data = [line.strip() for number, line in lines.items() if number >= first_line]
    matches = [match for line in data if (match := _COMMA_NUMBER.fullmatch(line))]
    if len(matches) < 0.95 * len(data):
        return False
    if above:
        header = split_cells(above[-1], ",")
        if len(header) != 2:
            return True
        if not text.head[first_line - 2].startswith("#"):
            return False
    wholes = [int(match[1]) for match in matches]
    if any(match[1] == "-0" or re.match(r"0\d|$", match[2] or "") for match in matches[:-1]):
        return True
    if wholes == sorted(set(wholes)):
        return False
    if set(wholes) <= {0, 1, 2}:
        return True
    raise text.error(
        first_line,
        f"{data[0]!r} could be two columns or a decimal comma; add a line above that names them",
    )


def _names(above: list[str], separator: str) -> list[str]:
    rows = [_filled(split_cells(line, separator)) for line in above[-3:]]
    rows = [row for row in rows if not all(map(is_missing, row))][-2:]
    if len(rows) == 2 and len(rows[0]) >= len(rows[1]) and any(map(_UNIT_CELL.fullmatch, rows[1])):
        names, units = rows
        units = ["" if is_missing(unit) or unit == "no_units" else unit for unit in units]
        units += [""] * (len(names) - len(units))
        return [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]
    return rows[-1] if rows else []


def _filled(cells: list[str]) -> list[str]:
    """Drop the empty cells that trailing separators leave."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cell: str) -> bool:
    return is_number(cell) or is_time_of_day(cell)


def _names_a_time(row: list[str]) -> bool:
    return any(Column.named(0, cell).role is Role.TIME for cell in row)
