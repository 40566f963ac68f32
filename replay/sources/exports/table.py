"""The columns of a delimited text file, as numbers."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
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
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"-?[1-9]\d{0,2}")


class Table:
    """Reads a column of values, and perhaps one of timestamps, a block of lines at a time."""

    def __init__(self, text: TextFile, layout: Layout) -> None:
        self.text = text
        self.layout = layout
        self._head = {
            number: split_cells(line, layout.separator)
            for number, line in enumerate(text.head, 1)
            if number >= layout.first_line and not is_blank(line)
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
        values = np.array([cells.to_number(cell, decimal_comma=True) for cell in numbers])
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
        self._refuse_thousands(value_column)
        columns = [value_column] if stamp_column is None else [value_column, stamp_column]
        by_clock = stamp_column is not None and self.holds_times_of_day(stamp_column)
        decimal_comma = any(
            "," in cell for c in columns[: 2 - by_clock] for cell in self.head_cells(c)
        )
        to_number = partial(cells.to_number, decimal_comma=decimal_comma)
        parsers = [to_number, cells.to_seconds_of_day if by_clock else to_number]
        last_s = math.nan
        for first_line, lines in self.text.blocks(self.layout.first_line):
            block = self._parse_clean(lines, columns, decimal_comma, by_clock)
            if block is None:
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

    def _refuse_thousands(self, column: int) -> None:
        """Among whole numbers, 1,024 and 1.024 are more likely a thousand than one."""
        found = self.head_cells(column)
        marked = [cell for cell in found if "," in cell or "." in cell]
        is_mostly_whole = 2 * sum(bool(_WHOLE.fullmatch(cell)) for cell in found) > len(found)
        if marked and is_mostly_whole and all(map(_THOUSANDS.fullmatch, marked)):
            line = next(number for number, row in self._head.items() if marked[0] in row)
            raise self.text.error(
                line,
                f"{marked[0]!r} stands among whole numbers, so it could be a fraction or hold a "
                "thousands separator; save the file without those",
            )


def _run_past_midnight(seconds_of_day: Floats, last_s: float) -> float:
    """Add whole days in place so that time runs on from ``last_s``, and return the new last."""
    known = ~np.isnan(seconds_of_day)
    if not known.any():
        return last_s
    start_s = seconds_of_day[known][0] if math.isnan(last_s) else last_s
    run_s = np.unwrap([start_s, *seconds_of_day[known]], period=cells.SECONDS_PER_DAY)
    seconds_of_day[known] = run_s[1:]
    return float(run_s[-1])
