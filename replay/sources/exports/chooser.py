"""Decides which of a table's columns to read, and as what: by its name, or else by its values.

The exports of Polar, ECGLogger, Movesense, Shimmer, Elite HRV and Kubios are all plain tables.
"""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from heartwire.detectors.inputs import MIN_FS_HZ
from heartwire.replay.sources.exports.arrays import ArrayTable
from heartwire.replay.sources.exports.cadence import SECONDS_PER_UNIT, Cadence, find_cadence
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.likeness import Content, judge, ms_per_rr_unit
from heartwire.replay.sources.exports.movesense_json import MV_PER_COUNT
from heartwire.replay.sources.exports.rows import Floats, Rows
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.leads import choose_lead, listed, mv_per_unit
from heartwire.replay.sources.recording import (
    SAME_RATE,
    NoRecordingError,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import Channel, Source, choose_signals

_DECLARED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|sfreq|srate)"
    r"\W*(?:hz\W*)?(\d+(?:[.,]\d+)?)\W*(?:hz|hertz)?\W*$",
    re.IGNORECASE,
)
_DECLARED_UNIT = re.compile(r"\bunits?\W+([muμ]?v)\W*$", re.IGNORECASE)
_ECGLOGGER_COLUMNS = {"time", "ecg", "hr", "rr"}
_MOVESENSE_COLUMNS = ({"timestamp", "count"}, {"timestamp", "sample"})
_LEAD_II = re.compile(r"\b(ii|mlii|ll ra)\b")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[_ ][muμ]V$")
_SLOWEST_SAMPLING_S = 0.1
# Whole beat times with shorter steps are more likely sample numbers than milliseconds.
_SHORTEST_USUAL_STEP_MS = 550


class TableReader:
    def __init__(self, table: Table | ArrayTable, options: SourceOptions) -> None:
        self._table = table
        self._options = options
        self._path = table.path
        self._columns = [Column.named(*each) for each in enumerate(table.names)]
        self._times = self._find_times()
        self._cadences: dict[int, tuple[int | None, Cadence | None]] = {}
        self._signals = [
            column
            for column in self._columns
            if column not in self._times
            and (column.role is Role.RR or table.holds_numbers(column.position))
        ]

    def open(self) -> Source:
        column = self._choose_column()
        cadence = self._cadence_of(column)[1]
        fs = self._options.fs or self._declared_fs()
        if cadence and not fs and self._is_sampled(column):
            fs = 1 / cadence.period_s
        content = judge(self._first_rows(column).values, fs)
        if column.role is Role.PULSE or self._is_pulse(column, content, fs):
            pulse = self._channel(column)._replace(is_pulse=True)
            axes = [each for each in self.channels() if each.kind == "acc"]
            return choose_signals(str(self._path), [pulse, *axes], "all")
        recording = self._open_as(column, content, is_rated=bool(fs))
        name = repr(column.name[:40]) if column.name else column.position
        if column.name or len(self._columns) > 1:
            recording.reading = f"column {name}, {recording.reading}"
        return recording

    def channels(self) -> list[Channel]:
        return [self._channel(column) for column in self._signals]

    def _channel(self, column: Column) -> Channel:
        return Channel(
            _UNIT_IN_BRACKETS.sub("", column.name),
            "".join(_UNIT_IN_BRACKETS.findall(column.name)),
            column.role is Role.ECG or bool(column.role is Role.UNKNOWN and column.voltage_unit),
            partial(self._open_samples, column),
        )

    def _open_as(
        self, column: Column, content: Content, is_rated: bool
    ) -> ExportedEcg | ExportedRr:
        is_ecg = column.role is Role.ECG or bool(column.voltage_unit)
        if content is Content.BEAT_TIMES and not is_ecg:
            return self._open_beat_times(column)
        if self._options.rr or column.role is Role.RR:
            recording = self._open_rr(column)
            if content is Content.SAMPLES and column.role is not Role.RR:
                recording.warnings += (f"its values look like {content.value}, not intervals",)
            return recording
        is_named_bpm = column.role is Role.HEART_RATE and content is not Content.INTERVALS
        if is_named_bpm or (content is Content.HEART_RATE and not is_ecg):
            raise NoRecordingError(
                f"{self._path}: {_label(column)} holds a heart rate in bpm, which is neither "
                "ECG nor RR intervals; export one of those instead"
            )
        if content is Content.INTERVALS and not is_ecg and not is_rated:
            return self._open_rr(column)
        samples = self._open_samples(column, as_ecg=True)
        if content is Content.INTERVALS and not is_ecg:
            samples.warnings += (f"its values look like {content.value}; --rr reads them as such",)
        return samples

    def _is_pulse(self, column: Column, content: Content, fs: float | None) -> bool:
        """A pulse raises no grave alert, so nothing that is said to be ECG is taken for one."""
        if content is Content.SAMPLES and column.role is Role.HEART_RATE:
            return "pulse" in column.words  # That word may name the wave or its rate.
        if content is not Content.PULSE or column.role in (Role.ECG, Role.RR) or self._options.rr:
            return False
        if (fs or 0) < MIN_FS_HZ or column.role is Role.HEART_RATE:
            return True
        if self._mv_per_unit(column) is None:
            return True
        if self._options.lead is None:
            raise SourceError(
                f"{self._path}: its values look like {content.value}, though they have a unit of "
                "ECG; say which they are with --signals pulse or --lead 0"
            )
        return False

    def _is_sampled(self, column: Column) -> bool:
        """Tell stamps of samples from those of beats, which in seconds look like 1 kHz in ms."""
        stamps, cadence = self._cadence_of(column)
        if stamps is None or cadence is None or cadence.period_s > _SLOWEST_SAMPLING_S:
            return False
        values, times = self._first_rows(column, stamps)
        steps, usual = np.diff(times[np.isfinite(times)]), float(np.median(np.nan_to_num(values)))
        ms_per_value, step = ms_per_rr_unit(usual), float(np.median(steps))
        if ms_per_value is None or self._columns[stamps].seconds_per_unit or not step > 0:
            return True
        beats_per_step = step * (ms_per_rr_unit(step) or 0) / (usual * ms_per_value)
        is_uneven = (abs(steps - step) > step / 1000).mean() > 0.5
        return not (is_uneven and 0.8 < beats_per_step < 1.25)

    def _first_rows(self, column: Column, stamps: int | None = None) -> Rows:
        return next(self._table.read(column.position, stamps), Rows(np.empty(0), np.empty(0)))

    def _open_samples(self, column: Column, as_ecg: bool) -> ExportedEcg:
        stamps, cadence = self._cadence_of(column)
        own_fs = 1 / cadence.period_s if cadence else self._declared_fs()
        origin = "its timestamps show" if cadence else "it declares"
        fs = self._options.fs or self._declared_fs()
        if fs and cadence and abs(fs * cadence.period_s - 1) > SAME_RATE:
            stamps = cadence = None
        scale = self._mv_per_unit(column) if as_ecg else 1.0
        if scale is None or not (fs or cadence):
            raise self._lacks(rate=not (fs or cadence), unit=scale is None)
        read_rows = partial(self._table.read, column.position, stamps)
        recording = ExportedEcg(self._path, read_rows, mv_per_unit=scale, cadence=cadence, fs=fs)
        recording.compare_rate(own_fs, origin)
        return recording

    def _open_rr(self, column: Column) -> ExportedRr:
        times = [each for each in self._times if each != column]
        stamps = times[0].position if times else None
        return ExportedRr(self._path, partial(self._table.read, column.position, stamps))

    def _open_beat_times(self, column: Column) -> ExportedRr:
        times = self._table.head_numbers(column.position)
        step, fs = float(np.median(np.diff(times))), self._options.fs or self._declared_fs()
        is_whole = not (times % 1).any()
        if is_whole and fs and not column.seconds_per_unit:
            seconds_per_unit, unit = 1 / fs, f"samples at {fs:g} Hz"
        elif not (ms_per_unit := ms_per_rr_unit(step)) or (
            is_whole
            and not column.seconds_per_unit
            and (step < _SHORTEST_USUAL_STEP_MS or re.search("sample|index", column.words))
        ):
            raise SourceError(
                f"{self._path} seems to hold the sample numbers of beats; "
                "add --fs HZ, which is 1000 if they are milliseconds"
            )
        else:
            unit = "ms" if ms_per_unit == 1 else "s"
            seconds_per_unit = SECONDS_PER_UNIT[unit]

        def read_rows() -> Iterator[Rows]:
            last: Floats = np.empty(0)
            for values, _ in self._table.read(column.position):
                known = np.concatenate([last, values])
                last = known[-1:]
                yield Rows(np.diff(known) * seconds_per_unit, np.full(len(known) - 1, np.nan))

        recording = ExportedRr(self._path, read_rows)
        recording.reading = f"beat times in {unit}"
        return recording

    def _find_times(self) -> list[Column]:
        """Return the columns of time, those of numbers first: they are the device's own."""
        table, numeric, by_clock = self._table, [], []
        for column in self._columns if len(self._columns) > 1 else []:
            if table.holds_times_of_day(column.position):
                by_clock.append(column)
            elif column.role in (Role.TIME, Role.UNKNOWN) and table.holds_numbers(column.position):
                values = table.head_numbers(column.position)
                only_rises = values[0] < values[-1] and (values[1:] >= values[:-1]).all()
                if only_rises or column.role is Role.TIME:
                    numeric.append(column)
        return numeric + by_clock

    def _choose_column(self) -> Column:
        def having(*roles: Role) -> list[Column]:
            return [column for column in self._signals if column.role in roles]

        wanted, ecg = self._options.lead, having(Role.ECG)
        in_volts = [column for column in ecg or having(Role.UNKNOWN) if column.voltage_unit]
        leads = in_volts or ecg
        if self._options.rr:
            if having(Role.RR) and wanted is None:
                return having(Role.RR)[0]
            if leads and not having(Role.RR):
                raise SourceError(f"{self._path} holds ECG and no RR intervals; leave out --rr")
            leads = having(Role.RR)
        choices = leads or having(Role.RR) or ([] if self._options.rr else having(Role.PULSE))
        choices = choices or having(Role.UNKNOWN, Role.TIME) or having(Role.HEART_RATE)
        choices = choices or self._holding(Content.BEAT_TIMES, self._times)
        if not choices:
            raise NoRecordingError(f"{self._path} has no column of ECG, pulse or RR intervals")
        if wanted is not None:
            return (
                self._named(str(wanted))
                or choices[
                    choose_lead(str(self._path), [column.name for column in choices], wanted)
                ]
            )
        if len(choices) > 1 and not leads and not having(Role.RR, Role.PULSE):
            # Intervals often come with their rate, or with a label.
            intervals = self._holding(Content.INTERVALS, choices)
            if len(intervals) == 1 and not (self._options.fs or self._is_sampled(intervals[0])):
                others = [column for column in choices if column not in intervals]
                if self._options.rr or not self._holding(Content.SAMPLES, others):
                    return intervals[0]
            if not having(Role.HEART_RATE):
                names = listed([f"{i} ({c.name or 'unnamed'})" for i, c in enumerate(choices)])
                raise SourceError(f"{self._path}: add --lead to say which column to read: {names}")
        return next((column for column in choices if _LEAD_II.search(column.words)), choices[0])

    def _holding(self, content: Content, columns: list[Column]) -> list[Column]:
        return [x for x in columns if judge(self._table.head_numbers(x.position)) is content]

    def _named(self, name: str) -> Column | None:
        """Return the column with this name, or else the first whose name has these words in it."""
        words = Column.named(0, name).words
        exact = [column for column in self._signals if column.words == words]
        partly = [column for column in self._signals if f" {words} " in f" {column.words} "]
        return next(iter(exact + ([] if name.isdecimal() else partly)), None) if words else None

    def _cadence_of(self, column: Column) -> tuple[int | None, Cadence | None]:
        if column.position not in self._cadences:
            self._cadences[column.position] = self._find_cadence(column)
        return self._cadences[column.position]

    def _find_cadence(self, column: Column) -> tuple[int | None, Cadence | None]:
        """Return the first column of time that shows a rate. A spreadsheet may have ruined one."""
        for time in (each for each in self._times if each != column):
            by_clock = self._table.holds_times_of_day(time.position)
            for rows in self._table.read(column.position, time.position):
                if cadence := find_cadence(rows.stamps, 1.0 if by_clock else time.seconds_per_unit):
                    return time.position, cadence
                break
        return None, None

    def _declared_fs(self) -> float | None:
        rate = self._declared(_DECLARED_RATE)
        return (float(rate.replace(",", ".")) or None) if rate else None

    def _mv_per_unit(self, column: Column) -> float | None:
        if unit := self._options.unit or column.voltage_unit or self._declared(_DECLARED_UNIT):
            return mv_per_unit(str(self._path), unit)
        names = {each.words for each in self._columns if each.words}
        if names >= _ECGLOGGER_COLUMNS:
            return 1.0
        if any(names >= known and column.words in known for known in _MOVESENSE_COLUMNS):
            return 1.0 if (self._table.head_numbers(column.position) % 1).any() else MV_PER_COUNT
        return None

    def _declared(self, pattern: re.Pattern[str]) -> str | None:
        return next(
            (found[1] for line in self._table.notes if (found := pattern.search(line))), None
        )

    def _lacks(self, *, rate: bool, unit: bool) -> SourceError:
        lacking = [("sampling rate", "--fs HZ")] * rate + [("unit", "--unit V|mV|uV")] * unit
        facts, flags = (" and ".join(each) for each in zip(*lacking, strict=True))
        or_rr = ", or --rr if these are RR intervals" if rate and unit else ""
        hint = ". Raw counts take --unit uV, and a pulse --signals pulse" if unit else ""
        return SourceError(f"{self._path} does not give its {facts}; add {flags}{or_rr}{hint}")


def _label(column: Column) -> str:
    return f"the column {column.name[:40]!r}" if column.role is Role.HEART_RATE else "its column"
