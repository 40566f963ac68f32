"""Reads one of a table's columns as samples, as intervals or as the times of beats."""

import contextlib
import re
import shlex
from functools import partial

import numpy as np

from heartwire.detectors.inputs import MIN_FS_HZ
from heartwire.replay.sources.exports.cadence import Cadence, is_uneven, unix_unit_s
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.described import DescribedTable, Timing, is_much_longer
from heartwire.replay.sources.exports.ecg import ExportedEcg, at_even_steps
from heartwire.replay.sources.exports.likeness import ms_per_rr_unit
from heartwire.replay.sources.exports.movesense_json import MV_PER_COUNT
from heartwire.replay.sources.exports.pace import are_sittings
from heartwire.replay.sources.exports.rows import ReadRows
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.leads import (
    mv_per_unit,
    seconds_per_unit,
)
from heartwire.replay.sources.recording import (
    SAME_RATE,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import Channel

_ECGLOGGER_COLUMNS = {"time", "ecg", "hr", "rr"}
_MOVESENSE_COLUMNS = ({"timestamp", "count"}, {"timestamp", "sample"})
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[_ ][muμ]V$")
_COUNTS_TICKS = re.compile(r". (samples|ticks|counts)$")
_LONGEST_BATCH_S = 120.0
# Whole beat times with shorter steps are more likely sample numbers than milliseconds.
_SHORTEST_USUAL_STEP_MS = 550


class ColumnReader:
    """``time_unit`` is the unit that the user gave, if that is one of intervals."""

    def __init__(self, table: DescribedTable, options: SourceOptions) -> None:
        self._table = table
        self._options = options
        self._path = table.path
        self.time_unit = options.unit if seconds_per_unit(options.unit or "") else None

    def channel(self, column: Column) -> Channel:
        return Channel(
            _UNIT_IN_BRACKETS.sub(
                "", column.title if len(self._table.signals) > 1 else column.name
            ),
            "".join(_UNIT_IN_BRACKETS.findall(column.name)),
            column.role is Role.ECG or bool(column.role is Role.UNKNOWN and column.voltage_unit),
            partial(self.open_samples, column),
            is_pulse=column.role is Role.PULSE,
            telling=column.words,
        )

    def open_samples(self, column: Column, as_ecg: bool) -> ExportedEcg:
        fs, timing = self._rate_of(column, as_ecg)
        if not timing and self._table.runs_backwards(column):
            raise SourceError(f"{self._path} has its newest row first; sort it by time")
        scale = self.mv_per_unit(column) if as_ecg else 1.0
        if scale is None or not (fs or timing):
            rate_hz = fs or (1 / timing.cadence.period_s if timing else None)
            raise self._lacks(column, rate_hz, unit=scale is None)
        recording = self._sampled(column, as_ecg, scale, fs, timing)
        if timing and (longer := self._table.longer_timing(column, timing, recording.duration_s)):
            recording = self._sampled(column, as_ecg, scale, recording.fs, longer)
        if stamped := self._table.timing(column):
            recording.compare_rate(1 / stamped.cadence.period_s, "its timestamps show")
        else:
            recording.compare_rate(self._table.declared_fs, "it declares")
        return recording

    def open_rr(self, column: Column) -> ExportedRr:
        """Go by the first column of time, unless another shows time that this one hides."""
        times = sorted((x for x in self._table.times if x != column), key=self._steps_by_one)
        recording = self._intervals(column, times[0] if times else None)
        for time in times[1:]:
            with contextlib.suppress(SourceError):  # A column that is not needed may be damaged.
                other = self._intervals(column, time)
                if is_much_longer(other.duration_s, recording.duration_s):
                    recording = other
        return recording

    def open_beat_times(self, column: Column) -> ExportedRr:
        table = self._table
        unit, unit_s = self._unit_of_beat_times(column)
        blocks = list(table.read(column, None, table.marks_of(column, of_beats=True)))
        times = np.concatenate([rows.values for rows in blocks])
        times -= times[np.isfinite(times)][0]
        verdicts = np.concatenate([rows.all_verdicts for rows in blocks])
        recording = ExportedRr.of_beats(self._path, times * unit_s, verdicts)
        recording.reading = recording.reading.replace("RR intervals in s", f"beat times in {unit}")
        recording.start_t = table.start_t(column, unit_s)
        return recording

    def mv_per_unit(self, column: Column) -> float | None:
        if unit := self._options.unit or column.voltage_unit or self._table.declared_unit:
            return mv_per_unit(str(self._path), unit)
        names = {Column.named(0, each.name).words for each in self._table.columns}
        if names >= _ECGLOGGER_COLUMNS:
            return 1.0
        if any(names >= known and column.words in known for known in _MOVESENSE_COLUMNS):
            return 1.0 if (self._table.head_numbers(column) % 1).any() else MV_PER_COUNT
        return None

    def _rate_of(self, column: Column, as_ecg: bool) -> tuple[float | None, Timing | None]:
        """Return the rate that is given or declared, and the stamps that show the dropouts."""
        table = self._table
        fs, timing = self._options.fs or table.declared_fs, table.timing(column)
        if not timing:
            # Stamps that step by 1 give no rate, but with one they show the dropouts.
            times = (x for x in table.times if x.role is Role.TIME and x != column)
            if fs and (time := next(filter(self._steps_by_one, times), None)):
                return fs, Timing(time, Cadence(1 / fs, 1 / fs, 1.5 / fs))
            return fs, None
        time, (unit_s, period_s, _) = timing
        if not fs or abs(fs * period_s - 1) <= SAME_RATE:
            return fs, timing
        if self._is_motion(column, as_ecg) and table.has_own_rows(column, time):
            return None, timing  # That rate is the heart's signal's.
        if not self._options.fs:
            raise SourceError(
                f"{self._path} declares {fs:g} Hz, but its timestamps show {1 / period_s:.4g} Hz; "
                f"say which is right with --fs {fs:g} or --fs {1 / period_s:.4g}"
            )
        counts_time = table.seconds_per_stamp(time) or table.is_dated(time, unit_s)
        return fs, timing if counts_time else None

    def _sampled(
        self, column: Column, as_ecg: bool, scale: float, fs: float | None, timing: Timing | None
    ) -> ExportedEcg:
        table = self._table
        time, cadence = timing or (None, None)
        marks = () if self._is_motion(column, as_ecg) else table.marks_of(column, of_beats=False)
        read_rows: ReadRows = partial(table.read_samples, column, time, marks)
        lead_in_s = 0.0
        if time and cadence and not as_ecg and is_uneven(table.own_stamps(column, time), cadence):
            read_rows = partial(at_even_steps, read_rows, cadence)
            cadence = cadence._replace(tolerance_s=cadence.period_s / 2)
        if time and cadence and table.has_own_rows(column, time):
            late = table.own_stamps(column, time)[0] - table.first_stamp(time)
            lead_in_s = float(late) * cadence.seconds_per_unit
        recording = ExportedEcg(
            self._path, read_rows, mv_per_unit=scale, cadence=cadence, fs=fs, lead_in_s=lead_in_s
        )
        recording.start_t = table.start_t(time, cadence.seconds_per_unit if cadence else None)
        return recording

    def _intervals(self, column: Column, time: Column | None) -> ExportedRr:
        table = self._table
        recording = ExportedRr(
            self._path,
            table.read(column, time, table.marks_of(column, of_beats=True)),
            unit=self._unit_of_intervals(column, time),
            is_certain=bool(self.time_unit),
            seconds_per_stamp=self._seconds_per_stamp(time) if time else None,
        )
        if first_t := table.start_t(time, recording.seconds_per_stamp):
            recording.start_t = first_t - recording.first_stamp_s
        return recording

    def _seconds_per_stamp(self, time: Column) -> float | None:
        """An uptime can be as large as a Unix time, but only in a unit that makes beats hours."""
        if unit_s := self._table.seconds_per_stamp(time):
            return unit_s
        steps = np.diff(stamps := self._table.head_numbers(time))
        unit_s = unix_unit_s(float(stamps[0])) if len(stamps) else None
        if not unit_s or are_sittings(int(np.count_nonzero(steps)) + 1, len(stamps)):
            return unit_s
        return unit_s if (abs(steps[steps != 0]) * unit_s < _LONGEST_BATCH_S).any() else None

    def _unit_of_intervals(self, column: Column, time: Column | None) -> str | None:
        if unit := self.time_unit or column.time_unit or self._table.declared_time_unit:
            return unit
        if not _COUNTS_TICKS.search(column.words):
            return None
        if fs := self._options.fs or self._table.declared_fs:
            return f"s/{fs:.9g}"
        if not time:
            raise SourceError(
                f"{self._path}: the column {column.name[:40]!r} counts the ticks of a clock; "
                "add its rate, such as --unit s/256, or --unit ms"
            )
        return None

    def _unit_of_beat_times(self, column: Column) -> tuple[str, float]:
        """Go by the stated unit if a heart could beat so, and else by the size of the steps."""
        times, fs = self._table.head_numbers(column), self._options.fs or self._table.declared_fs
        if not len(times):  # They are written, as times of day.
            return "s", 1.0
        step, is_whole = float(np.median(np.diff(times))), not (times % 1).any()
        stated = self.time_unit or column.time_unit or ""
        unit_s = seconds_per_unit(stated)
        if unit_s and (self.time_unit or ms_per_rr_unit(step * unit_s) == 1000):
            return stated, unit_s
        if is_whole and fs:
            return f"samples at {fs:g} Hz", 1 / fs
        may_count = step < _SHORTEST_USUAL_STEP_MS or re.search("sample|index", column.words)
        if not (ms_per_unit := ms_per_rr_unit(step)) or (is_whole and may_count):
            raise SourceError(
                f"{self._path} seems to hold the sample numbers of beats; "
                "add --fs HZ, which is 1000 if they are milliseconds"
            )
        return "ms" if ms_per_unit == 1 else "s", ms_per_unit / 1000

    def _is_motion(self, column: Column, as_ecg: bool) -> bool:
        return not as_ecg and self.channel(column).kind == "acc"

    def _steps_by_one(self, time: Column) -> bool:
        steps = np.diff(self._table.head_numbers(time))
        return bool((steps == 1).sum() > 0.9 * len(steps))

    def _lacks(self, column: Column, fs: float | None, *, unit: bool) -> SourceError:
        """Each way out that is named must work with the flags that were given."""
        pulse = "--signals pulse"
        if has_list := self._options.signals is not None:
            pulse = f"--lead {shlex.quote(column.title[:60])} {pulse} in place of your list"
        if fs and fs < MIN_FS_HZ:
            return SourceError(
                f"{self._path}: {fs:.4g} Hz is too slow for ECG; if it is a pulse, give {pulse}"
            )
        lacking = [("sampling rate", "--fs HZ")] * (not fs) + [("unit", "--unit V|mV|uV")] * unit
        facts, flags = (" and ".join(each) for each in zip(*lacking, strict=True))
        or_rr = ", or --rr if these are RR intervals" if unit and not (fs or has_list) else ""
        hint = f". Raw counts of ECG take --unit uV; for a pulse, give {pulse}" * unit
        return SourceError(f"{self._path} does not give its {facts}; add {flags}{or_rr}{hint}")
