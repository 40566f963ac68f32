"""The columns of a delimited text file, as numbers."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from heartwire.replay.sources.exports import cells
from heartwire.replay.sources.exports.layout import (
    NO_SEPARATOR,
    SPACES,
    Layout,
    is_blank,
    split_cells,
)
from heartwire.replay.sources.exports.rows import Floats, Rows
from heartwire.replay.sources.exports.text import TextFile, plain
from heartwire.replay.sources.recording import without_absurdities

_TELLING_CELLS = 50
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,]\d{3})+( ?ms)?")
_HUNDREDS = re.compile(r"-?[1-9]\d\d( ?ms)?")


class Table:
    """Reads a column of values, and perhaps one of timestamps, a block of lines at a time."""

    def __init__(self, text: TextFile, layout: Layout) -> None:
        self.text = text
        self.layout = layout
        self.path = text.path
        self.names = layout.names
        self.notes = text.head[: layout.first_line - 1]
        self._head = {
            number: split_cells(line, layout.separator)
            for number, line in enumerate(text.head, 1)
            if layout.first_line <= number < (layout.end_line or math.inf) and not is_blank(line)
        }
        self._head_cells: dict[int, list[str]] = {}
        self._header_line = text.head[layout.first_line - 2] if layout.first_line > 1 else None

    def head_cells(self, column: int) -> list[str]:
        """Return the cells that the first lines have in ``column``, without the missing ones."""
        if column not in self._head_cells:
            found = (row[column] for row in self._head.values() if column < len(row))
            self._head_cells[column] = [cell for cell in found if not cells.is_missing(cell)]
        return self._head_cells[column]

    def head_numbers(self, column: int) -> Floats:
        """Return those of `head_cells` that are numbers, with 0 for an absurd one."""
        numbers = filter(cells.is_number, self.head_cells(column))
        parse = self._parser(column, decimal_comma=True)
        values = np.array([parse(cell) for cell in numbers])
        return np.nan_to_num(without_absurdities(values))

    def holds_numbers(self, column: int) -> bool:
        found = self.head_cells(column)[:_TELLING_CELLS]
        return 2 * sum(map(cells.is_number, found)) > len(found)

    def holds_times_of_day(self, column: int) -> bool:
        found = self.head_cells(column)[:_TELLING_CELLS]
        return 2 * sum(map(cells.is_time_of_day, found)) > len(found)

    def read(self, value_column: int, stamp_column: int | None = None) -> Iterator[Rows]:
        """Yield the rows. Times of day become seconds that run on past midnight.

        Raises:
            SourceError: At a cell that is neither a number nor empty; the message names its line.
        """
        columns = [value_column] if stamp_column is None else [value_column, stamp_column]
        by_clock = stamp_column is not None and self.holds_times_of_day(stamp_column)
        numeric = columns[: 2 - by_clock]
        decimal_comma = any("," in cell for column in numeric for cell in self.head_cells(column))
        parsers = [*(self._parser(c, decimal_comma) for c in numeric), cells.to_seconds_of_day]
        whole = [index for index, column in enumerate(numeric) if self._is_whole(column)]
        last_s = math.nan
        for first_line, lines in self.text.blocks(self.layout.first_line, self.layout.end_line):
            block = self._parse_clean(lines, columns, decimal_comma, by_clock)
            if block is None or (abs(np.modf(block[:, whole])[0]) > 0).any():
                block = self._parse_cell_by_cell(first_line, lines, columns, parsers)
            if len(block):
                block = without_absurdities(block)
                stamps = np.full(len(block), np.nan) if stamp_column is None else block[:, 1]
                if by_clock:
                    last_s = _run_past_midnight(stamps, last_s)
                yield Rows(block[:, 0], stamps)

    def _parse_clean(
        self, lines: list[str], columns: list[int], decimal_comma: bool, by_clock: bool
    ) -> Floats | None:
        """Parse a block that holds nothing unusual in numpy, which is ten times as fast."""
        separator = self.layout.separator
        if is_blank(lines[0]) or (decimal_comma and separator == ","):
            return None
        if decimal_comma:
            lines = [line.replace(",", ".") for line in lines]
        delimiter = {SPACES: None, NO_SEPARATOR: "\0"}.get(separator, separator)
        clock: Any = {columns[-1]: cells.to_seconds_of_day} if by_clock else None
        try:
            return np.loadtxt(
                lines,
                delimiter=delimiter,
                comments=None,
                converters=clock,
                usecols=columns,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None

    def _parse_cell_by_cell(
        self,
        first_line: int,
        lines: list[str],
        columns: list[int],
        parsers: Sequence[Callable[[str], float]],
    ) -> Floats:
        rows = []
        for number, raw_line in enumerate(lines, first_line):
            line = plain(raw_line).removesuffix("\n")
            # Files that were joined end to end repeat their header.
            if is_blank(line) or line == self._header_line:
                continue
            may_be_cut_off = not raw_line.endswith("\n")
            found = split_cells(line, self.layout.separator)
            row = []
            for column, parse in zip(columns, parsers, strict=False):
                cell = found[column] if column < len(found) else ""
                try:
                    row.append(parse(cell))
                except ValueError:
                    if not may_be_cut_off:
                        what = "a time" if row else "a number"
                        raise self.text.error(number, f"{cell[:40]!r} is not {what}") from None
                    row.append(math.nan)
            unknown = sum(map(math.isnan, row))
            if unknown < (1 if may_be_cut_off else 2):  # With no time either, it is no sample.
                rows.append(row)
        return np.array(rows).reshape(-1, len(columns))

    def _parser(self, column: int, decimal_comma: bool) -> Callable[[str], float]:
        is_whole = self._is_whole(column)

        def parse(cell: str) -> float:
            if is_whole and _THOUSANDS.fullmatch(cell):
                cell = cell.replace(",", "").replace(".", "")
            return cells.to_number(cell, decimal_comma=decimal_comma)

        return parse

    def _is_whole(self, column: int) -> bool:
        """Beside 986, and with no fraction of another length, 1,024 and 1.024 are a thousand."""
        found = self.head_cells(column)
        marked = (cell for cell in found if "," in cell or "." in cell)
        return all(map(_THOUSANDS.fullmatch, marked)) and any(map(_HUNDREDS.fullmatch, found))


def _run_past_midnight(seconds_of_day: Floats, last_s: float) -> float:
    """Add whole days in place so that time runs on from ``last_s``, and return the new last."""
    known = ~np.isnan(seconds_of_day)
    if not known.any():
        return last_s
    start_s = seconds_of_day[known][0] if math.isnan(last_s) else last_s
    run_s = np.unwrap([start_s, *seconds_of_day[known]], period=cells.SECONDS_PER_DAY)
    seconds_of_day[known] = run_s[1:]
    return float(run_s[-1])
