"""Any table or single column. The exports of Polar, ECGLogger, Movesense, Shimmer, Elite HRV and
Kubios are all of this kind."""

import re
from functools import partial

from heartwire.replay.sources.exports.cadence import Cadence, find_cadence
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.layout import find_layout
from heartwire.replay.sources.exports.likeness import resembles_heart_rate, resembles_rr
from heartwire.replay.sources.exports.movesense_json import MV_PER_COUNT
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.exports.table import Table
from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.leads import choose_lead, mv_per_unit
from heartwire.replay.sources.recording import Recording, SourceError, SourceOptions
from heartwire.replay.sources.signal_set import Channel

_DECLARED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs)\W*(?:hz\W*)?(\d+(?:[.,]\d+)?)\W*(?:hz|hertz)?\W*$",
    re.IGNORECASE,
)
_DECLARED_UNIT = re.compile(r"\bunits?\W+([muμ]?v)\W*$", re.IGNORECASE)
_ECGLOGGER_COLUMNS = {"time", "ecg", "hr", "rr"}
_MOVESENSE_COLUMNS = ({"timestamp", "count"}, {"timestamp", "sample"})
_LEAD_II = re.compile(r"\b(ii|mlii|ll ra)\b")
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$|[_ ][muμ]V$")
_SAME_RATE = 0.1


def open_recording(text: TextFile, options: SourceOptions) -> Recording:
    return _Reader(Table(text, find_layout(text)), options).open()


def channels(text: TextFile, options: SourceOptions) -> list[Channel]:
    return _Reader(Table(text, find_layout(text)), options).channels()


class _Reader:
    def __init__(self, table: Table, options: SourceOptions) -> None:
        self._table = table
        self._options = options
        self._path = table.text.path
        self._columns = [Column.named(*each) for each in enumerate(table.layout.names)]
        self._times = self._find_times()
        self._signals = [
            column
            for column in self._columns
            if column not in self._times
            and (column.role is Role.RR or table.holds_numbers(column.position))
        ]

    def open(self) -> Recording:
        column = self._choose_column()
        values = self._table.head_numbers(column.position)
        if column.role not in (Role.RR, Role.ECG) and not self._options.rr:
            is_named = column.role is Role.HEART_RATE and not resembles_rr(values)
            if is_named or (not column.voltage_unit and resembles_heart_rate(values)):
                raise SourceError(
                    f"{self._path}: {_label(column)} holds a heart rate in bpm, which is neither "
                    "ECG nor RR intervals; export one of those instead"
                )
        if self._options.rr or column.role is Role.RR:
            return self._open_rr(column)
        cadence, fs = self._find_cadence(column)[1], self._options.fs or self._declared_fs()
        is_rated = fs is not None or (cadence is not None and cadence.period_s < 0.1)
        could_be_rr = column.role is not Role.ECG and not column.voltage_unit
        if not is_rated and could_be_rr and resembles_rr(values):
            return self._open_rr(column)
        return self._open_samples(column, as_ecg=True)

    def channels(self) -> list[Channel]:
        return [
            Channel(
                _UNIT_IN_BRACKETS.sub("", column.name),
                "".join(_UNIT_IN_BRACKETS.findall(column.name)),
                column.role is Role.ECG
                or bool(column.role is Role.UNKNOWN and column.voltage_unit),
                partial(self._open_samples, column),
            )
            for column in self._signals
        ]

    def _open_samples(self, column: Column, as_ecg: bool) -> ExportedEcg:
        stamps, cadence = self._find_cadence(column)
        fs = self._options.fs or self._declared_fs()
        if fs and cadence and abs(fs * cadence.period_s - 1) > _SAME_RATE:
            stamps = cadence = None
        scale = self._mv_per_unit(column) if as_ecg else 1.0
        if scale is None or not (fs or cadence):
            raise self._lacks(rate=not (fs or cadence), unit=scale is None)
        read_rows = partial(self._table.read, column.position, stamps)
        return ExportedEcg(self._path, read_rows, mv_per_unit=scale, cadence=cadence, fs=fs)

    def _open_rr(self, column: Column) -> ExportedRr:
        stamps = self._times[0].position if self._times else None
        return ExportedRr(self._path, partial(self._table.read, column.position, stamps))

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
        choices = leads or having(Role.RR) or having(Role.UNKNOWN, Role.TIME)
        choices = choices or having(Role.HEART_RATE)
        if not choices:
            raise SourceError(f"{self._path} has no column of ECG or RR intervals")
        if wanted is not None:
            return (
                self._named(str(wanted))
                or choices[
                    choose_lead(str(self._path), [column.name for column in choices], wanted)
                ]
            )
        if len(choices) > 1 and not leads and not having(Role.RR, Role.HEART_RATE):
            listed = ", ".join(f"{i} ({c.name or 'unnamed'})" for i, c in enumerate(choices))
            raise SourceError(f"{self._path}: add --lead to say which column is the ECG: {listed}")
        return next((column for column in choices if _LEAD_II.search(column.words)), choices[0])

    def _named(self, name: str) -> Column | None:
        """Return the column with this name, or else the first whose name has these words in it."""
        words = Column.named(0, name).words
        exact = [column for column in self._signals if column.words == words]
        partly = [column for column in self._signals if f" {words} " in f" {column.words} "]
        return next(iter(exact + ([] if name.isdecimal() else partly)), None) if words else None

    def _find_cadence(self, column: Column) -> tuple[int | None, Cadence | None]:
        """Return the first column of time that shows a rate. A spreadsheet may have ruined one."""
        for time in self._times:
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
        above = self._table.text.head[: self._table.layout.first_line - 1]
        return next((found[1] for line in above if (found := pattern.search(line))), None)

    def _lacks(self, *, rate: bool, unit: bool) -> SourceError:
        lacking = [("sampling rate", "--fs HZ")] * rate + [("unit", "--unit V|mV|uV")] * unit
        facts, flags = (" and ".join(each) for each in zip(*lacking, strict=True))
        or_rr = ", or --rr if these are RR intervals" if rate and unit else ""
        return SourceError(f"{self._path} does not give its {facts}; add {flags}{or_rr}")


def _label(column: Column) -> str:
    return f"the column {column.name[:40]!r}" if column.role is Role.HEART_RATE else "its column"
