"""A table with what it says about itself: its columns' roles, its clock, its marks and sidecar."""

import contextlib
import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.replay.sources.exports import clock
from heartwire.replay.sources.exports.arrays import ArrayTable
from heartwire.replay.sources.exports.cadence import (
    Cadence,
    find_cadence,
    is_newest_first,
    unix_unit_s,
)
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.likeness import has_complexes
from heartwire.replay.sources.exports.marks import Mark, find_mark, find_selectors
from heartwire.replay.sources.exports.rows import Floats, Rows, Verdict
from heartwire.replay.sources.exports.sidecar import find_sidecar
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.leads import mv_per_unit
from heartwire.replay.sources.recording import LONGEST_GAP_S, SAME_RATE, SourceError, unix_time

_DECLARED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|sfreq|srate)"
    r"[\W_]*(?:hz\W*)?(\d+(?:[.,]\d+)?\W*(?:k(?=hz))?)(?:hz|hertz)?\W*$",
    re.IGNORECASE,
)
_DECLARED_UNIT = re.compile(r"\bunits?\W+([muμ]?v)\W*$", re.IGNORECASE)
_DECLARED_TIME_UNIT = re.compile(r"^\W*(?:(?:rr|ibi)[ _]?)?units?\W+(.{1,30})$", re.IGNORECASE)
# What stands beside a wave under its name, as in ``ppg_quality``.
_DERIVED = re.compile(r"(?<= )(ambient|dark|quality|sqi|status|hr|bpm|rate|gain|peaks?)\d*\b")
_PART_OF_A_TIME = re.compile(r"year|month|day|hours?|hh|min(ute)?s?|mm")
_LEAST_SUPPLY_MV, _MOST_RIPPLE = 500, 0.005
_DECLARED_START = re.compile(
    r"^\W*(?:(?:record(?:ed|ing)?|start(?:ed)?|date|time|at|on)[ _]?){1,3}[:=,;\t]\W*(.*)", re.I
)
_NAMED_BY_START = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d)-(\d\d)-(\d\d)")
_SPREADSHEET_EPOCH, _SPREADSHEET_DAYS = datetime(1899, 12, 30), (36_526, 73_051)  # 2000 to 2100.
_MOST_DRIFT, _LONGEST_DELAY_S = 0.02, 30.0
_FEWEST_TURNS = 10
_NO_ROWS = Rows(np.empty(0), np.empty(0))


class Timing(NamedTuple):
    """The column of time that gives a signal's rate."""

    time: Column
    cadence: Cadence


def is_much_longer(span_s: float, than_s: float) -> bool:
    """Tell a difference between two clocks that neither drift nor delay explains."""
    return than_s * (1 + _MOST_DRIFT) + _LONGEST_DELAY_S < span_s < LONGEST_GAP_S


class DescribedTable:
    """Sorts a table's columns into times, marks and signals, and reads a signal's own rows.

    Args:
        origin: Where the file lay before it was unpacked, which is where its sidecar is.

    Attributes:
        times: Those of numbers come first, as they are the device's own.
    """

    def __init__(self, table: Table | ArrayTable, origin: Path) -> None:
        self._table, self.path = table, table.path
        names, self._notes = table.names, table.notes
        if sidecar := find_sidecar(origin):
            self._notes = [*self._notes, *sidecar.notes]
            if sidecar.names and len(sidecar.names) != len(names):
                raise SourceError(
                    f"{self.path} has {len(names)} columns, but {sidecar.path.name} beside it "
                    f"names {len(sidecar.names)}"
                )
            units = sidecar.units
            names = [f"{x} [{units[x]}]" if x in units else x for x in sidecar.names or names]
        self.columns = Column.all_named(names)
        self.times = self._find_times()
        others = [column for column in self.columns if column not in self.times]
        cells = {x: table.head_cells(x.position) for x in others if len(self.columns) > 1}
        self._marks = [mark for x in cells if (mark := find_mark(x, cells[x]))]
        self.signals = [
            column
            for column in others
            if all(column != mark.column for mark in self._marks)
            and (column.role is Role.RR or table.holds_numbers(column.position))
        ]
        self._selectors: dict[Column, Mark] = {}
        if not all(are_side := [self._is_side_reading(x) for x in self.signals]):
            self.signals = [
                x._replace(role=Role.OTHER, words="other") if is_side else x
                for x, is_side in zip(self.signals, are_side, strict=True)
            ]
        self._first_rows: dict[tuple[Column, Column | None], Rows] = {}
        self._timings: dict[Column, Timing | None] = {}
        rows = max(map(len, cells.values()), default=0)
        for column in cells:
            is_label = column not in self.signals and len(cells[column]) > rows / 2
            if is_label and (selectors := find_selectors(column, cells[column])):
                self._split_signals(selectors)
                break

    @cached_property
    def declared_fs(self) -> float | None:
        if not (rate := self._declared(_DECLARED_RATE)):
            return None
        number = float(re.sub(r"\D+$", "", rate).replace(",", "."))
        return number * (1000 if rate[-1] in "kK" else 1) or None

    @property
    def declared_time_unit(self) -> str | None:
        return Column.named(0, self._declared(_DECLARED_TIME_UNIT) or "").time_unit

    @property
    def declared_unit(self) -> str | None:
        return self._declared(_DECLARED_UNIT)

    def head_numbers(self, column: Column) -> Floats:
        """Return a column's first numbers, without a check of the cells between them."""
        if column not in self._selectors:
            return self._table.head_numbers(column.position)
        values = self.first_rows(column).values
        return values[np.isfinite(values)]

    def first_rows(self, column: Column, time: Column | None = None) -> Rows:
        """Return the first block, with what is marked as invalid still in it."""
        if (column, time) not in self._first_rows:
            self._first_rows[column, time] = next(self.read(column, time), _NO_ROWS)
        return self._first_rows[column, time]

    def read(
        self, column: Column, time: Column | None = None, marks: tuple[Mark, ...] = ()
    ) -> Iterator[Rows]:
        """Yield a column's rows, all but those that are labelled as another signal's."""
        selector = self._selectors.get(column)
        marks += (selector,) if selector else ()
        for rows in self._table.read(column.position, time.position if time else None, marks):
            own = rows.where(rows.all_verdicts != Verdict.ANOTHER_SIGNAL) if selector else rows
            if len(own.values):
                yield own

    def read_samples(
        self, column: Column, time: Column | None, marks: tuple[Mark, ...] = ()
    ) -> Iterator[Rows]:
        """Like `read`. Where signals take turns, an empty cell is no sample and no gap."""
        takes_turns = time is not None and self._takes_turns(column, time)
        for rows in self.read(column, time, marks):
            own = rows.where(np.isfinite(rows.values)) if takes_turns else rows
            if len(own.values):
                yield own

    def marks_of(self, column: Column, *, of_beats: bool) -> tuple[Mark, ...]:
        """Return the marks that judge a column. ``spo2_valid`` says nothing of a pulse."""
        return tuple(
            mark
            for mark in self._marks
            if mark.column.role in (Role.UNKNOWN, column.role, of_beats and Role.HEART_RATE)
            and (of_beats or not mark.is_of_beats)
            and (not mark.may_be_unsensed or self._passes_a_row(mark, column))
        )

    @property
    def labels_beats(self) -> bool:
        return any(mark.is_of_beats for mark in self._marks)

    def has_own_rows(self, column: Column, time: Column) -> bool:
        """Tell whether other signals' rows lie between a column's, so that it has its own rate."""
        return column in self._selectors or self._takes_turns(column, time)

    def own_stamps(self, column: Column, time: Column) -> Floats:
        """Return the stamps of a column's first samples."""
        values, stamps, _ = self.first_rows(column, time)
        return stamps[np.isfinite(values)] if self._takes_turns(column, time) else stamps

    def timing(self, column: Column) -> Timing | None:
        """Take the first column of time that shows a rate. A spreadsheet may have ruined one.

        Signals of different rates may stand side by side, each behind its own column of time.
        """
        if column not in self._timings:
            found = (self._timing(column, time) for time in self.times if time != column)
            first = next(filter(None, found), None)
            before = [x for x in self.times if x.role is Role.TIME and x < column]
            if first and before and any(first.time < x < max(before) for x in self.signals):
                own = self._timing(column, max(before))
                if own and abs(own.cadence.period_s / first.cadence.period_s - 1) > SAME_RATE:
                    first = own
            self._timings[column] = first
        return self._timings[column]

    def runs_backwards(self, column: Column) -> bool:
        """Tell whether the newest row comes first."""
        times = (x for x in self.times if x != column)
        return any(is_newest_first(self.first_rows(column, x).stamps) for x in times)

    def is_dated(self, time: Column, seconds_per_stamp: float) -> bool:
        """Tell a calendar's time, which runs on while a device's own clock stands or restarts."""
        is_unix = unix_unit_s(self.first_stamp(time)) == seconds_per_stamp
        return is_unix or self._table.holds_times_of_day(time.position)

    def longer_timing(self, column: Column, used: Timing, duration_s: float) -> Timing | None:
        """Return a dated column by which much more time passes than by the one that was used."""
        for time in (each for each in self.times if each not in (column, used.time)):
            with contextlib.suppress(SourceError):  # A column that is not needed may be damaged.
                if timing := self._timing(column, time):
                    unit_s = timing.cadence.seconds_per_unit
                    if self.is_dated(time, unit_s) and is_much_longer(
                        self._table.span(column.position, time.position) * unit_s, duration_s
                    ):
                        return timing
        return None

    def seconds_per_stamp(self, time: Column) -> float | None:
        """Return the unit of a column of time, if its name or its spelling gives it."""
        return 1.0 if self._table.holds_times_of_day(time.position) else time.seconds_per_unit

    def first_stamp(self, time: Column) -> float:
        """Return the stamp of the table's first row, whichever signal that belongs to."""
        signal = next(iter(self.signals), time)
        return next(self._table.read(signal.position, time.position), _NO_ROWS).first_stamp

    def start_t(self, time: Column | None, seconds_per_stamp: float | None) -> float | None:
        """Return the Unix time of the first row, given the column of time that is in use."""
        table = self._table
        for each in self.times:
            if table.holds_times_of_day(each.position) and (
                start_t := clock.written_t(table.first_written_time(each.position))
            ):
                return start_t
        for each in dict.fromkeys([time, *self.times] if time else self.times):
            if not len(stamps := self.head_numbers(each)):
                continue
            first = float(stamps[0])
            unit_s = seconds_per_stamp if each == time else each.seconds_per_unit
            if unit_s and unit_s == unix_unit_s(first):
                return first * unit_s
            earliest, latest = _SPREADSHEET_DAYS
            if unit_s == clock.SECONDS_PER_DAY and earliest < first < latest:
                return unix_time(_SPREADSHEET_EPOCH + timedelta(days=first))
        told = [found[1] for line in self._notes if (found := _DECLARED_START.search(line))]
        if named := _NAMED_BY_START.fullmatch(self.path.stem):
            told.append("{} {}:{}:{}".format(*named.groups()))
        return next(filter(None, map(clock.written_t, [*told, " ".join(told)])), None)

    def _declared(self, pattern: re.Pattern[str]) -> str | None:
        return next((found[1] for line in self._notes if (found := pattern.search(line))), None)

    def _find_times(self) -> list[Column]:
        table, numeric, by_clock = self._table, [], []
        has_clock = any(table.holds_times_of_day(x.position) for x in self.columns)
        for column in self.columns if len(self.columns) > 1 else []:
            if table.holds_times_of_day(column.position):
                by_clock.append(column)
            elif _PART_OF_A_TIME.fullmatch(column.words) and has_clock:
                continue
            elif column.role in (Role.TIME, Role.UNKNOWN) and table.holds_numbers(column.position):
                values = table.head_numbers(column.position)
                only_rises = values[0] < values[-1] and (values[1:] >= values[:-1]).all()
                is_flag = len({*values.tolist()}) == 2 and values[-1] <= 100
                if (only_rises and not is_flag) or column.role is Role.TIME:
                    numeric.append(column)
        return numeric + by_clock

    def _is_side_reading(self, column: Column) -> bool:
        """Tell a figure that is named after the wave beside it, or a supply's steady voltage."""
        if column.role in (Role.ECG, Role.PULSE):
            waves = (x for x in self.signals if not _DERIVED.search(x.words))
            return bool(_DERIVED.search(column.words)) and any(x.role is column.role for x in waves)
        if column.role is not Role.UNKNOWN or not (unit := column.voltage_unit):
            return False
        values_mv = self.head_numbers(column) * mv_per_unit(str(self.path), unit)
        least_mv = max(_LEAST_SUPPLY_MV, values_mv.std() / _MOST_RIPPLE)
        return values_mv.mean() > least_mv and not has_complexes(values_mv)

    def _split_signals(self, selectors: dict[str, Mark]) -> None:
        """Make a signal of each column that the rows with one label fill."""
        shared, self.signals = self.signals, []
        for label, selector in selectors.items():
            for column in shared:
                # A name such as "x" tells a label's columns apart, and "value" tells nothing.
                own = Column.named(column.position, f"{label} {column.name}".strip())
                self._selectors[own] = selector
                if len(self.head_numbers(own)):
                    self.signals.append(own)

    def _takes_turns(self, column: Column, time: Column) -> bool:
        """They may also take one turn each, with the clock starting over."""
        values, stamps, _ = self.first_rows(column, time)
        changes = np.diff(np.isnan(values).astype(int))
        starts_over = (np.diff(stamps)[changes != 0] < 0).any()
        return len(self.signals) > 1 and ((changes > 0).sum() >= _FEWEST_TURNS or starts_over)

    def _passes_a_row(self, mark: Mark, column: Column) -> bool:
        return not all(rows.is_marked.all() for rows in self.read(column, None, (mark,)))

    def _timing(self, column: Column, time: Column) -> Timing | None:
        stamps = self.own_stamps(column, time)
        cadence = find_cadence(stamps, self.seconds_per_stamp(time))
        if not cadence and self.has_own_rows(column, time):
            # A slow signal cannot tell the stamps' unit, but all the rows together can.
            rows = next(self._table.read(column.position, time.position), _NO_ROWS)
            of_all = find_cadence(rows.stamps, None)
            cadence = of_all and find_cadence(stamps, of_all.seconds_per_unit)
        return Timing(time, cadence) if cadence and math.isfinite(cadence.period_s) else None
