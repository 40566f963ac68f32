"""Decides which of a table's columns to read, and as what: by its name, or else by its values.

The exports of Polar, ECGLogger, Movesense, Shimmer, Elite HRV and Kubios are all plain tables.
"""

import re
import shlex
from functools import partial

import numpy as np

from heartwire.detectors.inputs import MIN_FS_HZ, MIN_PULSE_FS_HZ
from heartwire.replay.sources.exports import likeness
from heartwire.replay.sources.exports.cadence import Cadence, is_uneven, unix_unit_s
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.described import DescribedTable, Timing
from heartwire.replay.sources.exports.ecg import ExportedEcg, at_even_steps
from heartwire.replay.sources.exports.likeness import Content, judge, ms_per_rr_unit
from heartwire.replay.sources.exports.movesense_json import MV_PER_COUNT
from heartwire.replay.sources.exports.rows import Floats, ReadRows
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.leads import (
    choose_lead,
    listed,
    mv_per_unit,
    not_used,
    seconds_per_unit,
)
from heartwire.replay.sources.recording import (
    SAME_RATE,
    NoRecordingError,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import Channel, Source, choose_signals, with_motion

_ECGLOGGER_COLUMNS = {"time", "ecg", "hr", "rr"}
_MOVESENSE_COLUMNS = ({"timestamp", "count"}, {"timestamp", "sample"})
_LEAD_II = re.compile(r"\b(ii|mlii|ll ra)\b")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[_ ][muμ]V$")
_SLOWEST_SAMPLING_S = 0.1
# Whole beat times with shorter steps are more likely sample numbers than milliseconds.
_SHORTEST_USUAL_STEP_MS = 550


class TableReader:
    def __init__(self, table: DescribedTable, options: SourceOptions) -> None:
        self._table = table
        self._options = options
        self._path = table.path

    def open(self) -> Source:
        options, table = self._options, self._table
        if options.signals is not None and not options.wants_pulse:
            return choose_signals(str(self._path), self._channels(), options.signals)
        column = self._choose_column()
        fs = options.fs or table.declared_fs
        if not fs and (timing := table.timing(column)) and self._is_sampled(column):
            fs = 1 / timing.cadence.period_s
        content = judge(self._first_values(column), fs)
        if options.wants_pulse or column.role is Role.PULSE or self._is_pulse(column, content, fs):
            channels = self._channels() if column in table.signals else [self._channel(column)]
            index = table.signals.index(column) if column in table.signals else 0
            return with_motion(str(self._path), channels, index)
        recording = self._open_as(column, content, fs)
        if column.name or len(table.columns) > 1:
            name = repr(column.name[:40]) if column.name else column.position
            recording.reading = f"column {name}, {recording.reading}"
        recording.reading += not_used([_name(x) for x in table.signals if x != column])
        return recording

    def _channels(self) -> list[Channel]:
        return [self._channel(column) for column in self._table.signals]

    def _channel(self, column: Column) -> Channel:
        return Channel(
            _UNIT_IN_BRACKETS.sub(
                "", _name(column) if len(self._table.signals) > 1 else column.name
            ),
            "".join(_UNIT_IN_BRACKETS.findall(column.name)),
            column.role is Role.ECG or bool(column.role is Role.UNKNOWN and column.voltage_unit),
            partial(self._open_samples, column),
            is_pulse=column.role is Role.PULSE,
        )

    def _open_as(
        self, column: Column, content: Content, fs: float | None
    ) -> ExportedEcg | ExportedRr:
        is_ecg = column.role is Role.ECG or bool(column.voltage_unit)
        if content is Content.BEAT_TIMES and not is_ecg:
            return self._open_beat_times(column)
        if self._options.rr or column.role is Role.RR or (self._time_unit and not is_ecg):
            recording = self._open_rr(column)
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
            return self._open_rr(column)
        samples = self._open_samples(column, as_ecg=True)
        if content is Content.INTERVALS and not is_ecg:
            samples.warnings += (f"its values look like {content.value}; --rr reads them as such",)
        if content is Content.PULSE and column.role is not Role.ECG:
            samples.warnings += (f"its values look like {content.value}; see --signals pulse",)
        return samples

    @property
    def _time_unit(self) -> str | None:
        unit = self._options.unit
        return unit if unit and seconds_per_unit(unit) else None

    def _is_wave(self, column: Column, content: Content, fs: float | None) -> bool:
        """A sensor's raw output is often named after the rate that it is meant to give."""
        is_fast = fs >= 0.9 * MIN_PULSE_FS_HZ if fs else content is Content.SAMPLES
        is_bpm = content is Content.HEART_RATE or likeness.is_held(self._first_values(column))
        return is_fast and not is_bpm

    def _is_pulse(self, column: Column, content: Content, fs: float | None) -> bool:
        """A pulse raises no grave alert, so nothing that is said to be ECG is taken for one."""
        if column.role in (Role.ECG, Role.RR) or self._options.rr or self._time_unit:
            return False
        if column.role in (Role.HEART_RATE, Role.HEART) and self._is_wave(column, content, fs):
            if "pulse" in column.words or (fs or MIN_FS_HZ) < 0.9 * MIN_FS_HZ:
                return True
            if fs and likeness.lacks_qrs(self._first_values(column), fs):
                content = Content.PULSE
        if content is not Content.PULSE:
            return False
        if (fs or 0) < MIN_FS_HZ or self._mv_per_unit(column) is None:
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

    def _open_samples(self, column: Column, as_ecg: bool) -> ExportedEcg:
        table, given_fs = self._table, self._options.fs
        fs, timing = given_fs or table.declared_fs, table.timing(column)
        own_fs = 1 / timing.cadence.period_s if timing else table.declared_fs
        origin = "its timestamps show" if timing else "it declares"
        is_motion = not as_ecg and self._channel(column).kind == "acc"
        if fs and timing and abs(fs * timing.cadence.period_s - 1) > SAME_RATE:
            if is_motion and self._has_own_rows(column):
                fs = None  # The rate is that of the heart's signal.
            elif not given_fs:
                raise SourceError(
                    f"{self._path} declares {fs:g} Hz, but its timestamps show {own_fs:.4g} Hz; "
                    f"say which is right with --fs {fs:g} or --fs {own_fs:.4g}"
                )
            elif not (table.seconds_per_stamp(timing.time) or self._is_unix(timing)):
                timing = None  # Nothing says what they count.
        if fs and not table.timing(column):
            timing = self._counting_samples(column, fs)
        scale = self._mv_per_unit(column) if as_ecg else 1.0
        if scale is None or not (fs or timing):
            raise self._lacks(column, rate=not (fs or timing), unit=scale is None)
        time, cadence = timing or (None, None)
        marks = () if is_motion else table.marks_of(column, of_beats=False)
        read_rows: ReadRows = partial(table.read_samples, column, time, marks)
        lead_in_s = 0.0
        if time and cadence and (first := next(read_rows(), None)):
            if self._has_own_rows(column):
                lead_in_s = (first.first_stamp - table.first_stamp(time)) * cadence.seconds_per_unit
            if not as_ecg and is_uneven(first.stamps, cadence):
                read_rows = partial(at_even_steps, read_rows, cadence)
        recording = ExportedEcg(
            self._path, read_rows, mv_per_unit=scale, cadence=cadence, fs=fs, lead_in_s=lead_in_s
        )
        recording.compare_rate(own_fs, origin)
        recording.start_t = table.start_t(time, cadence.seconds_per_unit if cadence else None)
        return recording

    def _has_own_rows(self, column: Column) -> bool:
        timing = self._table.timing(column)
        return timing is not None and self._table.has_own_rows(column, timing.time)

    def _is_unix(self, timing: Timing) -> bool:
        return unix_unit_s(self._table.first_stamp(timing.time)) == timing.cadence.seconds_per_unit

    def _counting_samples(self, column: Column, fs: float) -> Timing | None:
        """Stamps that step by 1 give no rate, but with one they show the dropouts."""
        for time in self._table.times:
            steps = np.diff(self._table.head_numbers(time))
            if time.role is Role.TIME and time != column and (steps == 1).sum() > 0.9 * len(steps):
                return Timing(time, Cadence(1 / fs, 1 / fs, 1.5 / fs))
        return None

    def _open_rr(self, column: Column) -> ExportedRr:
        table = self._table
        time = next((each for each in table.times if each != column), None)
        recording = ExportedRr(
            self._path,
            table.read(column, time, table.marks_of(column, of_beats=True)),
            unit=self._time_unit or column.time_unit,
            is_certain=bool(self._time_unit),
            seconds_per_stamp=time and table.seconds_per_stamp(time),
        )
        if first_t := table.start_t(time, recording.seconds_per_stamp):
            recording.start_t = first_t - recording.first_stamp_s
        return recording

    def _open_beat_times(self, column: Column) -> ExportedRr:
        table = self._table
        times, fs = table.head_numbers(column), self._options.fs or table.declared_fs
        step, is_whole = float(np.median(np.diff(times))), not (times % 1).any()
        unit = self._time_unit or column.time_unit
        if is_whole and fs and not unit:
            unit_s, unit = 1 / fs, f"samples at {fs:g} Hz"
        elif unit and (
            self._time_unit or ms_per_rr_unit(step * (seconds_per_unit(unit) or 0)) == 1e3
        ):
            unit_s = seconds_per_unit(unit) or 1.0
        elif not (ms_per_unit := ms_per_rr_unit(step)) or (
            is_whole
            and not unit
            and (step < _SHORTEST_USUAL_STEP_MS or re.search("sample|index", column.words))
        ):
            raise SourceError(
                f"{self._path} seems to hold the sample numbers of beats; "
                + (
                    "add --unit with their true unit"
                    if unit
                    else "add --fs HZ, which is 1000 if they are milliseconds"
                )
            )
        else:
            unit_s, unit = ms_per_unit / 1000, "ms" if ms_per_unit == 1 else "s"
        blocks = list(table.read(column, None, table.marks_of(column, of_beats=True)))
        values = np.concatenate([rows.values for rows in blocks])
        verdicts = np.concatenate([rows.all_verdicts for rows in blocks])
        recording = ExportedRr.of_beats(self._path, (values - times[0]) * unit_s, verdicts)
        recording.reading = recording.reading.replace("RR intervals in s", f"beat times in {unit}")
        recording.start_t = table.start_t(column, unit_s)
        return recording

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
            return [column for column in found if self._channel(column).kind != "acc"]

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
        named = leads or rr or pulses or hearts or waves
        return named or unknown or rates or self._holding(Content.BEAT_TIMES, self._table.times)

    def _is_wave_by_stamps(self, column: Column) -> bool:
        timing = self._table.timing(column)
        fs = 1 / timing.cadence.period_s if timing else None
        return self._is_wave(column, judge(self._first_values(column), fs), fs)

    def _holding(self, content: Content, columns: list[Column]) -> list[Column]:
        return [x for x in columns if judge(self._table.head_numbers(x)) is content]

    def _named(self, name: str) -> Column | None:
        """Return the column with this name, or else the first whose name has these words in it."""
        words, signals = Column.named(0, name).words, self._table.signals
        exact = [column for column in signals if words in (column.words, _name(column))]
        partly = [column for column in signals if f" {words} " in f" {column.words} "]
        return next(iter(exact + ([] if name.isdecimal() else partly)), None) if words else None

    def _mv_per_unit(self, column: Column) -> float | None:
        if unit := self._options.unit or column.voltage_unit or self._table.declared_unit:
            return mv_per_unit(str(self._path), unit)
        names = {each.words for each in self._table.columns if each.words}
        if names >= _ECGLOGGER_COLUMNS:
            return 1.0
        if any(names >= known and column.words in known for known in _MOVESENSE_COLUMNS):
            return 1.0 if (self._table.head_numbers(column) % 1).any() else MV_PER_COUNT
        return None

    def _lacks(self, column: Column, *, rate: bool, unit: bool) -> SourceError:
        """Each way out that is named must work with the flags that were given."""
        lacking = [("sampling rate", "--fs HZ")] * rate + [("unit", "--unit V|mV|uV")] * unit
        facts, flags = (" and ".join(each) for each in zip(*lacking, strict=True))
        pulse = "--signals pulse"
        if has_list := self._options.signals is not None:
            pulse = f"--lead {shlex.quote(_name(column)[:60])} {pulse} in place of your --signals"
        or_rr = ", or --rr if these are RR intervals" if rate and unit and not has_list else ""
        hint = f". Raw counts of ECG take --unit uV; a pulse needs no unit, but {pulse}" * unit
        return SourceError(f"{self._path} does not give its {facts}; add {flags}{or_rr}{hint}")


def _name(column: Column) -> str:
    return column.name or f"column {column.position}"
