"""EDF, EDF+ and BDF, read by ``edfio``. The fields about the patient are never looked at."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heartwire.replay.sources.exports.cadence import Cadence
from heartwire.replay.sources.exports.clock import written_t
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.rows import Floats, Rows
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.exports.text import plain
from heartwire.replay.sources.leads import (
    AS_STORED,
    choose_lead,
    listed,
    mv_per_unit,
    not_used,
    seconds_per_unit,
)
from heartwire.replay.sources.recording import (
    SourceError,
    SourceOptions,
    check_rate,
    without_absurdities,
)
from heartwire.replay.sources.signal_set import Channel, Source, pulse_in_place_of_ecg, with_motion

if TYPE_CHECKING:
    from edfio import Bdf, BdfSignal, Edf, EdfSignal

_EDF_VERSION, _BDF_VERSION = b"0       ", b"\xffBIOSEMI"
_FIELDS_BYTES = 256  # For the file, and again for each signal.
_PIECE_BYTES = 1 << 20
_LONGEST_ONSET_BYTES = 32


def recognises(opening: bytes) -> bool:
    fields = opening[:_FIELDS_BYTES]
    return fields.startswith((_EDF_VERSION, _BDF_VERSION)) and not re.search(b"[\r\n]", fields)


class EdfFile:
    """Gives ``edfio`` the header and a few records at a time, or it would load BDF whole."""

    def __init__(self, path: Path, options: SourceOptions) -> None:
        self._path = path
        self._options = options
        with path.open("rb") as file:
            header = file.read(_FIELDS_BYTES)
            self.title = "BDF" if header.startswith(_BDF_VERSION) else "EDF"
            try:
                count = int(header[-4:])
                fields = file.read(_FIELDS_BYTES * max(count, 0))
                width = 3 if self.title == "BDF" else 2
                self._sizes = [width * int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
            except ValueError:
                raise self._damaged("its header is cut off or garbled") from None
            if min(self._sizes, default=0) <= 0:
                raise self._damaged("it has no signal")
            self._header = header + fields
            self._labels = [fields[16 * i : 16 * i + 16].strip() for i in range(count)]
        self._record_count = (path.stat().st_size - len(self._header)) // sum(self._sizes)
        if not self._record_count:
            raise self._damaged("it ends before its first record")
        self._first = self._parse(next(self._pieces(records=1)))

    def open(self) -> Source:
        """Open the ECG, or the intervals if asked; in a file that has neither, the pulse."""
        lead, rr, _, unit, _ = self._options
        chosen = None if lead is None else self._choose_channel()
        pulse = pulse_in_place_of_ecg(self.channels(), chosen)
        if pulse is not None and not rr and (chosen is None or not unit):
            return with_motion(str(self._path), self.channels(), pulse)
        channel = self._choose_channel()
        recording: ExportedEcg | ExportedRr
        if rr:
            self._check_signal(channel)
            own_unit = plain(self._first.signals[channel].physical_dimension).casefold()
            recording = ExportedRr(
                self._path,
                self._read_rows(channel),
                unit=next(filter(seconds_per_unit, (unit or "", own_unit)), None),
                is_certain=bool(seconds_per_unit(unit or "")),
                seconds_per_stamp=1.0,
            )
            if start_t := self._start_t():
                recording.start_t = start_t - recording.first_stamp_s
        else:
            recording = self._open_samples(channel, as_ecg=True)
        labels = list(self._first.labels)
        recording.reading = f"signal {labels.pop(channel)!r}, {recording.reading}{not_used(labels)}"
        return recording

    def channels(self) -> list[Channel]:
        signals: Sequence[EdfSignal | BdfSignal] = self._first.signals
        return [
            Channel(
                _lead_name(signal.label),
                plain(signal.physical_dimension),
                Column.named(index, signal.label).role is Role.ECG,
                partial(self._open_samples, index),
            )
            for index, signal in enumerate(signals)
        ]

    def _start_t(self) -> float | None:
        """The header's time is local, unless the recording's field gives its zone."""
        first = self._first
        zone = re.search(r"TZ=([-+]\d{4})", first.local_recording_identification)
        try:
            with warnings.catch_warnings(action="ignore"):  # Of two dates that differ.
                return written_t(f"{first.startdate} {first.starttime}{zone[1] if zone else ''}")
        except (ValueError, ArithmeticError, LookupError):  # Anonymised, or garbled.
            return None

    def _check_signal(self, channel: int) -> None:
        signal = self._first.signals[channel]
        check_rate(self._path, signal.sampling_frequency)
        try:  # Without usable ranges, edfio would give the converter's counts for the values.
            ranges = without_absurdities(np.array([signal.digital_range, signal.physical_range]))
        except ValueError:
            ranges = np.zeros((2, 2))
        if not (abs(np.diff(ranges)) > 0).all():
            raise SourceError(f"{self._path}: the header gives {signal.label} no usable range")

    def _open_samples(self, channel: int, as_ecg: bool) -> ExportedEcg:
        self._check_signal(channel)
        signal = self._first.signals[channel]
        unit = (self._options.unit or plain(signal.physical_dimension)) if as_ecg else AS_STORED
        period_s = 1 / signal.sampling_frequency
        recording = ExportedEcg(
            self._path,
            partial(self._read_rows, channel),
            mv_per_unit=mv_per_unit(str(self._path), unit),
            cadence=Cadence(seconds_per_unit=1.0, period_s=period_s, tolerance_s=period_s / 2),
            fs=self._options.fs or signal.sampling_frequency,
        )
        recording.compare_rate(signal.sampling_frequency, "its header gives")
        recording.start_t = self._start_t()
        return recording

    def _choose_channel(self) -> int:
        labels, (lead, rr, *_) = self._first.labels, self._options
        columns = [Column.named(*each) for each in enumerate(labels)]
        names = [_lead_name(label) for label in labels]
        if lead is not None:
            is_whole_label = str(lead).casefold() in map(str.casefold, labels)
            chosen = choose_lead(str(self._path), labels if is_whole_label else names, lead)
            if columns[chosen].role is Role.HEART_RATE:
                raise SourceError(
                    f"{self._path}: {labels[chosen]} holds a heart rate, not ECG or RR"
                )
            return chosen
        if rr:
            found = [c.position for c in columns if c.role is Role.RR or c.words == "hrv"]
        else:
            is_lone = len(columns) == 1 and columns[0].role is not Role.HEART_RATE
            found = [c.position for c in columns if c.role is Role.ECG or is_lone]
        if not found:
            raise SourceError(
                f"{self._path} has no signal named as {'RR' if rr else 'ECG'}; "
                f"add --lead and one of {listed(labels)}"
                + ", with --signals pulse if it is a pulse"
                * (not rr)
            )
        return found[choose_lead(str(self._path), [names[index] for index in found], None)]

    def _read_rows(self, channel: int) -> Iterator[Rows]:
        first, record_bytes = 0, sum(self._sizes)
        for records in self._pieces(max(_PIECE_BYTES // record_bytes, 1)):
            piece, count = self._parse(records), len(records) // record_bytes
            signal = piece.signals[channel]
            if len(values := signal.data) != count * signal.samples_per_data_record:
                raise self._damaged("its header misstates its own length")
            if piece.reserved.startswith(f"{self.title}+D"):
                onsets_s = self._onsets_s(records)
            else:
                onsets_s = np.arange(first, first + count, dtype=float) * piece.data_record_duration
            within_s = np.arange(signal.samples_per_data_record) / signal.sampling_frequency
            yield Rows(without_absurdities(values), np.add.outer(onsets_s, within_s).ravel())
            first += count

    def _pieces(self, records: int) -> Iterator[bytes]:
        """Yield whole records. A last one that is cut off is left out."""
        try:
            with self._path.open("rb") as file:
                file.seek(len(self._header))
                for first in range(0, self._record_count, records):
                    yield file.read(min(records, self._record_count - first) * sum(self._sizes))
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror or 'cannot be read'}") from error

    def _parse(self, records: bytes) -> Edf | Bdf:
        import edfio

        read = edfio.read_bdf if self.title == "BDF" else edfio.read_edf
        try:
            with warnings.catch_warnings(action="ignore"):  # Of fewer records than declared.
                piece = read(self._header + records, header_encoding="latin-1")
            if not piece.signals or not all(each.sampling_frequency > 0 for each in piece.signals):
                raise ValueError("it has no signal")
        except (ValueError, ArithmeticError, LookupError, UnboundLocalError) as error:
            raise self._damaged(error) from error
        return piece

    def _onsets_s(self, records: bytes) -> Floats:
        """Return when the records start, which ``edfio`` keeps to itself. It opens their notes."""
        try:
            start = sum(self._sizes[: self._labels.index(f"{self.title} Annotations".encode())])
            onsets_s = [
                float(records[at : at + _LONGEST_ONSET_BYTES].partition(b"\x14")[0])
                for at in range(start, len(records), sum(self._sizes))
            ]
        except ValueError:
            raise self._damaged("a record lacks its time") from None
        return without_absurdities(np.array(onsets_s))

    def _damaged(self, cause: object) -> SourceError:
        return SourceError(f"{self._path} is a damaged {self.title} file: {cause}")


def _lead_name(label: str) -> str:
    return re.sub(r"(?i)^e[ck]g\s+", "", label)  # "ECG II" is II.
