"""The columns of a delimited text file, as numbers."""

import itertools
import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from heartwire.replay.sources.exports import cells, clock
from heartwire.replay.sources.exports.layout import (
    NO_SEPARATOR,
    SPACES,
    Layout,
    is_blank,
    split_cells,
)
from heartwire.replay.sources.exports.marks import Mark
from heartwire.replay.sources.exports.rows import Floats, Rows, span_of
from heartwire.replay.sources.exports.text import TextFile, plain
from heartwire.replay.sources.recording import without_absurdities

_TELLING_CELLS = 50
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}(?P<millions>\1\d{3})*( ?ms)?")
_DATE_NAME = re.compile(r"(date|day|datum|dato|fecha|jour)( ?[(\[].*)?", re.IGNORECASE)
_CLOCK_PARTS = [
    re.compile(x, re.IGNORECASE) for x in ("hours?|hh", "min(ute)?s?|mm", "sec(ond)?s?|ss")
]
_HUNDREDS = re.compile(r"-?[1-9]\d\d( ?ms)?")


class Table:
    """Reads a column of values, and perhaps one of timestamps, a block of lines at a time."""

    def __init__(self, text: TextFile, layout: Layout) -> None:
        self.text = text
        self.layout = layout
        self.path = text.path
        self.names = list(layout.names)
        self.notes = text.head[: layout.first_line - 1]
        self._head = {
            number: split_cells(line, layout.separator)
            for number, line in enumerate(text.head, 1)
            if layout.first_line <= number < (layout.end_line or math.inf) and not is_blank(line)
        }
        self._head_cells: dict[int, list[str]] = {}
        # A clock chip's hour, minute and second are one time, which the last of them stands for.
        parts = [i for x in _CLOCK_PARTS for i, name in enumerate(self.names) if x.fullmatch(name)]
        is_clock = len(parts) == len(_CLOCK_PARTS) and all(map(self.holds_numbers, parts))
        self._clock_parts = parts if is_clock else []
        self._header_line = text.head[layout.first_line - 2] if layout.first_line > 1 else None

    def head_cells(self, column: int) -> list[str]:
        """Return the cells that the first lines have in ``column``, without the missing ones."""
        if column not in self._head_cells:
            found = (row[column] for row in self._head.values() if column < len(row))
            self._head_cells[column] = [cell for cell in found if not cells.is_missing(cell)]
        return self._head_cells[column]

    def head_numbers(self, column: int) -> Floats:
        """Return those of `head_cells` that are numbers, with 0 for an absurd one."""
        if self.holds_times_of_day(column):
            return np.empty(0)
        numbers = filter(cells.is_number, self.head_cells(column))
        parse = self._parser(column, decimal_comma=True)
        values = np.array([parse(cell) for cell in numbers])
        return np.nan_to_num(without_absurdities(values))

    def holds_numbers(self, column: int) -> bool:
        found = self.head_cells(column)[:_TELLING_CELLS]
        return 2 * sum(map(cells.is_number, found)) > len(found)

    def holds_times_of_day(self, column: int) -> bool:
        found = self.head_cells(column)[:_TELLING_CELLS]
        if column in self._clock_parts[-1:]:
            return True
        # Some stamps of an uptime in ns look like 20250115100000.
        least = 0.95 if self.holds_numbers(column) else 0.5
        return sum(map(clock.is_time_of_day, found)) > least * len(found)

    def first_written_time(self, column: int) -> str:
        """Return a column's first time of day, behind its date if another column has that."""
        found = [self.head_cells(each)[0] for each in reversed(self._clock_columns(column))]
        if column in self._clock_parts:
            found[-1] = ":".join(self.head_cells(each)[0] for each in self._clock_parts)
        return " ".join(found)

    def span(self, value_column: int, stamp_column: int) -> float:
        """Return how far the last stamp is from the first, without parsing those between."""
        blocks = self.text.blocks(self.layout.first_line, self.layout.end_line)
        outer = [*itertools.islice(blocks, 1), *deque(blocks, maxlen=2)]
        return span_of(self._parse(outer, value_column, stamp_column, ()))

    def read(
        self, value_column: int, stamp_column: int | None = None, marks: Sequence[Mark] = ()
    ) -> Iterator[Rows]:
        """Yield the rows. Written times become seconds.

        Raises:
            SourceError: At a cell that is neither a number nor empty; the message names its line.
        """
        blocks = self.text.blocks(self.layout.first_line, self.layout.end_line)
        return self._parse(blocks, value_column, stamp_column, marks)

    def _parse(
        self,
        blocks: Iterable[tuple[int, list[str]]],
        value_column: int,
        stamp_column: int | None,
        marks: Sequence[Mark],
    ) -> Iterator[Rows]:
        numeric = [value_column] + ([] if stamp_column is None else [stamp_column])
        # The last of these may be written times, even if they are the values, as beats' are.
        clock_column = numeric[-1]
        if by_clock := self.holds_times_of_day(clock_column):
            numeric.pop()
        decimal_comma = any("," in cell for column in numeric for cell in self.head_cells(column))
        whole = [index for index, column in enumerate(numeric) if self._is_whole(column)]
        of_text: dict[int, Callable[[str], float]] = {}
        if by_clock:
            times = clock.Clock(self.first_written_time(clock_column))
            readers = times.seconds, times.day_s
            of_text.update(zip(self._clock_columns(clock_column), readers, strict=False))
            if clock_column in self._clock_parts:
                of_text.update(zip(self._clock_parts, map(_counting, (3600, 60, 1)), strict=True))
        first_mark = len(numeric) + len(of_text)
        of_text.update((mark.column.position, mark.verdict) for mark in marks)
        columns = [*numeric, *of_text]
        parsers = [*(self._parser(each, decimal_comma) for each in numeric), *of_text.values()]
        for first_line, lines in blocks:
            block = self._parse_clean(lines, columns, of_text, decimal_comma)
            if block is None and stamp_column is not None and lines[-1].endswith("\n"):
                # Where signals take turns, most rows have empty cells.
                lenient = dict.fromkeys(numeric, _number_or_nan) | of_text
                if (block := self._parse_clean(lines, columns, lenient, decimal_comma)) is not None:
                    block = block[np.isnan(block).sum(axis=1) < 2]
            if block is None or (abs(np.modf(block[:, whole])[0]) > 0).any():
                block = self._parse_cell_by_cell(first_line, lines, columns, parsers)
            if len(block):
                block = without_absurdities(block)
                stamps = np.full(len(block), np.nan) if stamp_column is None else block[:, 1]
                if by_clock:
                    times.run_on(stamps := block[:, len(numeric) : first_mark].sum(axis=1))
                verdicts = block[:, first_mark:].max(axis=1).astype(np.uint8) if marks else None
                yield Rows(block[:, 0] if numeric else stamps, stamps, verdicts)

    def _clock_columns(self, column: int) -> list[int]:
        """Return a column of times of day, and the one that holds their dates, if any does."""
        named = [i for i, name in enumerate(self.names) if _DATE_NAME.fullmatch(name)]
        for other in (column - 1, column + 1, *named):
            first = next(iter(self.head_cells(other)), "") if other >= 0 else ""
            if cells.is_number(first):  # Such as day 2, or 20250131.
                is_date = (
                    other in named
                    and first.isdecimal()
                    and (len(first) < 4 or clock.is_date(first))
                )
            else:
                is_date = bool(first) and (other in named or clock.is_date(first))
            if is_date and not clock.is_time_of_day(first):
                return [column] if clock.written_t(self.head_cells(column)[0]) else [column, other]
        return [column]

    def _parse_clean(
        self, lines: list[str], columns: list[int], converters: Any, decimal_comma: bool
    ) -> Floats | None:
        """Parse a block that holds nothing unusual in numpy, which is ten times as fast."""
        separator = self.layout.separator
        if is_blank(lines[0]) or is_blank(lines[-1]) or (decimal_comma and separator == ","):
            return None
        if decimal_comma:
            lines = [line.replace(",", ".") for line in lines]
        delimiter = {SPACES: None, NO_SEPARATOR: "\0"}.get(separator, separator)
        try:
            return np.loadtxt(
                lines,
                delimiter=delimiter,
                comments=None,
                converters=converters or None,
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
            for column, parse in zip(columns, parsers, strict=True):
                cell = found[column] if column < len(found) else ""
                try:
                    row.append(parse(cell))
                except ValueError as error:
                    if not may_be_cut_off:
                        what = "a time" if row else "a number"
                        if isinstance(error, clock.UnknownDateError):
                            what = "on a day that can be placed; write dates as 2025-01-31"
                        raise self.text.error(number, f"{cell[:40]!r} is not {what}") from None
                    row.append(math.nan)
            unknown = sum(map(math.isnan, row))
            if unknown < (1 if may_be_cut_off else 2):  # With no time either, it is no sample.
                rows.append(row)
        return np.array(rows).reshape(-1, len(columns))

    def _parser(self, column: int, decimal_comma: bool) -> Callable[[str], float]:
        is_whole = self._is_whole(column)

        has_fractions = any("," in cell or "." in cell for cell in self.head_cells(column))

        def parse(cell: str) -> float:
            if (is_whole or has_fractions) and (found := _THOUSANDS.fullmatch(cell)):
                if is_whole:
                    cell = cell.replace(found[1], "")
                elif found["millions"]:  # Those before it were thousands, and read as fractions.
                    raise ValueError(cell)
            return cells.to_number(cell, decimal_comma=decimal_comma)

        return parse

    def _is_whole(self, column: int) -> bool:
        """Beside 986 or 1,000,001, and no fraction of another length, 1,024 is a thousand."""
        found = self.head_cells(column)
        marked = [_THOUSANDS.fullmatch(cell) for cell in found if "," in cell or "." in cell]
        has_millions = any(each and each["millions"] for each in marked)
        return all(marked) and (has_millions or any(map(_HUNDREDS.fullmatch, found)))


def _counting(unit_s: int) -> Callable[[str], float]:
    return lambda cell: unit_s * cells.to_number(cell.strip(), decimal_comma=True)


def _number_or_nan(cell: str) -> float:
    return float(cell) if cell else math.nan
