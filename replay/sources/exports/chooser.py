"""Decides which of a table's columns to read, and as what: by its name, or else by its values.

The exports of Polar, ECGLogger, Movesense, Shimmer, Elite HRV and Kubios are all plain tables.
"""

import re

import numpy as np

from heartwire.detectors.inputs import MIN_FS_HZ, MIN_PULSE_FS_HZ
from heartwire.replay.sources.exports import likeness
from heartwire.replay.sources.exports.column_reader import ColumnReader
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.described import DescribedTable
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.likeness import Content, judge, ms_per_rr_unit
from heartwire.replay.sources.exports.rows import Floats
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.leads import (
    choose_lead,
    listed,
    not_used,
)
from heartwire.replay.sources.recording import (
    NoRecordingError,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import Channel, Source, choose_signals, with_motion

_LEAD_II = re.compile(r"\b(ii|mlii|ll ra)\b")
_SLOWEST_SAMPLING_S = 0.1


class TableReader:
    def __init__(self, table: DescribedTable, options: SourceOptions) -> None:
        self._table = table
        self._options = options
        self._path = table.path
        self._reader = ColumnReader(table, options)

    def open(self) -> Source:
        options, table = self._options, self._table
        if options.signals is not None and not options.wants_pulse:
            return choose_signals(str(self._path), self._channels(), options.signals)
        column = self._choose_column()
        if column in table.times and not len(table.head_numbers(column)):  # Written times.
            return self._reader.open_beat_times(column)
        fs = options.fs or table.declared_fs
        if not fs and (timing := table.timing(column)) and self._is_sampled(column):
            fs = 1 / timing.cadence.period_s
        content = judge(self._first_values(column), fs)
        if options.wants_pulse or column.role is Role.PULSE or self._is_pulse(column, content, fs):
            channels = (
                self._channels() if column in table.signals else [self._reader.channel(column)]
            )
            index = table.signals.index(column) if column in table.signals else 0
            return with_motion(str(self._path), channels, index)
        recording = self._open_as(column, content, fs)
        if column.name or len(table.columns) > 1:
            name = repr(column.name[:40]) if column.name else column.position
            recording.reading = f"column {name}, {recording.reading}"
        recording.reading += not_used([x.title for x in table.signals if x != column])
        return recording

    def _channels(self) -> list[Channel]:
        return [self._reader.channel(column) for column in self._table.signals]

    def _open_as(
        self, column: Column, content: Content, fs: float | None
    ) -> ExportedEcg | ExportedRr:
        is_ecg = column.role is Role.ECG or bool(column.voltage_unit)
        if content is Content.BEAT_TIMES and not is_ecg:
            return self._reader.open_beat_times(column)
        if self._options.rr or column.role is Role.RR or (self._reader.time_unit and not is_ecg):
            recording = self._reader.open_rr(column)
            if content is Content.SAMPLES and column.role is not Role.RR:
                recording.warnings += (f"its values look like {content.value}, not intervals",)
            return recording
        is_named_bpm = column.role is Role.HEART_RATE and content is not Content.INTERVALS
        if (is_named_bpm and not self._is_wave(column, content, fs)) or (
            content is Content.HEART_RATE and not is_ecg
        ):
            what = f"the column {column.name[:40]!r}" if is_named_bpm else "its column"
            raise NoRecordingError(
                f"{self._path}: {what} holds a heart rate in bpm, which is neither "
                "ECG nor RR intervals; export one of those instead"
            )
        if content is Content.INTERVALS and not is_ecg and not fs:
            return self._reader.open_rr(column)
        samples = self._reader.open_samples(column, as_ecg=True)
        if content is Content.INTERVALS and not is_ecg:
            samples.warnings += (f"its values look like {content.value}; --rr reads them as such",)
        if content is Content.PULSE and column.role is not Role.ECG:
            samples.warnings += (f"its values look like {content.value}; see --signals pulse",)
        return samples

    def _is_wave(self, column: Column, content: Content, fs: float | None) -> bool:
        """A sensor's raw output is often named after the rate that it is meant to give."""
        is_fast = fs >= 0.9 * MIN_PULSE_FS_HZ if fs else content is Content.SAMPLES
        is_bpm = content is Content.HEART_RATE or likeness.is_held(self._first_values(column))
        return is_fast and not is_bpm

    def _is_pulse(self, column: Column, content: Content, fs: float | None) -> bool:
        """A pulse raises no grave alert, so nothing that is said to be ECG is taken for one."""
        if column.role in (Role.ECG, Role.RR) or self._options.rr or self._reader.time_unit:
            return False
        if column.role in (Role.HEART_RATE, Role.HEART) and self._is_wave(column, content, fs):
            if "pulse" in column.words or (fs or MIN_FS_HZ) < 0.9 * MIN_FS_HZ:
                return True
            if fs and likeness.lacks_qrs(self._first_values(column), fs):
                content = Content.PULSE
        elif column.role is Role.UNKNOWN and column.voltage_unit and fs:
            values = self._first_values(column)
            # An amplifier's ECG lies around 0, and a photodiode's voltage far from it.
            if not (values <= 0).any() and likeness.lacks_qrs(values, fs):
                content = Content.PULSE
        if content is not Content.PULSE:
            return False
        if (fs or 0) < MIN_FS_HZ or self._reader.mv_per_unit(column) is None:
            return True
        if self._options.lead is None:
            raise SourceError(
                f"{self._path}: its values look like {content.value}, though they have a unit of "
                "ECG; say which they are with --signals pulse or --lead 0"
            )
        return False

    def _is_sampled(self, column: Column) -> bool:
        """Tell stamps of samples from those of beats, which in seconds look like 1 kHz in ms."""
        timing = self._table.timing(column)
        if timing is None or timing.cadence.period_s > _SLOWEST_SAMPLING_S:
            return False
        values, times, _ = self._table.first_rows(column, timing.time)
        steps, usual = np.diff(times[np.isfinite(times)]), float(np.median(np.nan_to_num(values)))
        ms_per_value, step = ms_per_rr_unit(usual), float(np.median(steps))
        if ms_per_value is None or timing.time.seconds_per_unit or not step > 0:
            return True
        beats_per_step = step * (ms_per_rr_unit(step) or 0) / (usual * ms_per_value)
        is_uneven = (abs(steps - step) > step / 1000).mean() > 0.5
        return not (is_uneven and 0.8 < beats_per_step < 1.25)

    def _first_values(self, column: Column) -> Floats:
        return self._table.first_rows(column).values

    def _choose_column(self) -> Column:
        wanted, choices = self._options.lead, self._choices()
        if wanted is not None and (named := self._named(str(wanted))):
            return named
        if not choices:
            raise NoRecordingError(f"{self._path} has no column of ECG, pulse or RR intervals")
        if wanted is not None:
            return choices[choose_lead(str(self._path), [x.name for x in choices], wanted)]
        first = choices[0]
        is_known = first.role not in (Role.UNKNOWN, Role.TIME) or (
            first.voltage_unit and not self._options.wants_pulse
        )
        if len(choices) > 1 and not is_known:
            # Intervals often come with their rate, or with a label.
            intervals = self._holding(Content.INTERVALS, choices)
            if len(intervals) == 1 and not (self._options.fs or self._is_sampled(intervals[0])):
                others = [column for column in choices if column not in intervals]
                if self._options.rr or not self._holding(Content.SAMPLES, others):
                    return intervals[0]
            names = listed([f"{i} ({c.name or 'unnamed'})" for i, c in enumerate(choices)])
            raise SourceError(f"{self._path}: add --lead to say which column to read: {names}")
        choices = [x for x in choices if np.diff(self._table.head_numbers(x)).any()] or choices
        return next((column for column in choices if _LEAD_II.search(column.words)), choices[0])

    def _choices(self) -> list[Column]:
        """Return the best kind of column that there is. ``--lead`` counts among these."""

        def having(*roles: Role) -> list[Column]:
            found = (column for column in self._table.signals if column.role in roles)
            return [column for column in found if self._reader.channel(column).kind != "acc"]

        ecg, rr, pulses = having(Role.ECG), having(Role.RR), having(Role.PULSE)
        hearts, unknown = having(Role.HEART), having(Role.UNKNOWN, Role.TIME)
        rates = having(Role.HEART_RATE)
        waves = [x for x in rates if self._is_sampled(x) and self._is_wave_by_stamps(x)]
        if self._options.wants_pulse:
            return pulses or hearts or waves or unknown or rates or ecg or rr
        in_volts = [column for column in ecg or unknown if column.voltage_unit]
        if not ecg and (rr or pulses or hearts):  # Much else is measured in volts.
            in_volts = [x for x in in_volts if likeness.has_complexes(self._table.head_numbers(x))]
        leads = in_volts or ecg
        if self._options.rr:
            if leads and not rr:
                raise SourceError(f"{self._path} holds ECG and no RR intervals; leave out --rr")
            leads, pulses, hearts, waves = [], [], [], []
        elif not leads and (pulses or hearts or waves or unknown):
            rr = [column for column in rr if self._has_beats(column)]
        named = leads or rr or pulses or hearts or waves
        if not named and self._table.labels_beats and not self._holding(Content.INTERVALS, unknown):
            # Written times come last among the times, and unlike sample numbers need no rate.
            times = reversed(self._table.times)
            named = [x for x in times if judge(self._first_values(x)) is Content.BEAT_TIMES][:1]
        return named or unknown or rates or self._holding(Content.BEAT_TIMES, self._table.times)

    def _has_beats(self, column: Column) -> bool:
        """Beside samples, a column of intervals may be unused, or repeat the last on every row."""
        values = self._first_values(column)
        values = values[values > 0]
        return bool(len(values)) and not (likeness.is_held(values) and self._is_sampled(column))

    def _is_wave_by_stamps(self, column: Column) -> bool:
        timing = self._table.timing(column)
        fs = 1 / timing.cadence.period_s if timing else None
        return self._is_wave(column, judge(self._first_values(column), fs), fs)

    def _holding(self, content: Content, columns: list[Column]) -> list[Column]:
        return [x for x in columns if judge(self._table.head_numbers(x)) is content]

    def _named(self, name: str) -> Column | None:
        """Return the column with this name, or else the first whose name has these words in it."""
        words, signals = Column.named(0, name).words, self._table.signals
        whole = {column: Column.named(0, column.title).words for column in signals}
        exact = [column for column in signals if whole[column] == words]
        partly = [column for column in signals if f" {words} " in f" {whole[column]} "]
        return next(iter(exact + ([] if name.isdecimal() else partly)), None) if words else None
