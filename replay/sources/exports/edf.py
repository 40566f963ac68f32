"""EDF and EDF+, read by ``edfio``. The header's fields about the patient are never looked at."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from heartwire.replay.sources.exports.cadence import Cadence
from heartwire.replay.sources.exports.columns import Column, Role
from heartwire.replay.sources.exports.ecg import ExportedEcg
from heartwire.replay.sources.exports.rows import Floats, Rows
from heartwire.replay.sources.exports.rr import ExportedRr
from heartwire.replay.sources.exports.text import plain
from heartwire.replay.sources.leads import AS_STORED, choose_lead, mv_per_unit
from heartwire.replay.sources.recording import (
    Recording,
    SourceError,
    SourceOptions,
    check_rate,
    without_absurdities,
)
from heartwire.replay.sources.signal_set import Channel

if TYPE_CHECKING:
    from edfio import Edf, EdfSignal

_VERSION_FIELD = b"0       "
_FIXED_HEADER_BYTES = 256
_PIECE_S = 120.0
_LONGEST_ONSET_BYTES = 32


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(_FIXED_HEADER_BYTES)
    return header.startswith(_VERSION_FIELD) and b"\n" not in header and b"\r" not in header


def open_recording(path: Path, options: SourceOptions) -> Recording:
    edf = _read(path)
    channel = _choose_channel(path, edf, options)
    if not options.rr:
        return _open_samples(path, edf, channel, options, as_ecg=True)
    _check_signal(path, edf.signals[channel])
    return ExportedRr(path, partial(_read_rows, path, channel))


def channels(path: Path, options: SourceOptions) -> list[Channel]:
    edf = _read(path)
    return [
        Channel(
            _lead_name(signal.label),
            plain(signal.physical_dimension),
            Column.named(index, signal.label).role is Role.ECG,
            partial(_open_samples, path, edf, index, options),
        )
        for index, signal in enumerate(edf.signals)
    ]


def _check_signal(path: Path, signal: EdfSignal) -> None:
    check_rate(path, signal.sampling_frequency)
    try:  # Without usable ranges, edfio would give the converter's counts for the values.
        ranges = without_absurdities(np.array([signal.digital_range, signal.physical_range]))
    except ValueError:
        ranges = np.zeros((2, 2))
    if not (abs(np.diff(ranges)) > 0).all():
        raise SourceError(f"{path}: the header gives {signal.label} no usable range")


def _open_samples(
    path: Path, edf: Edf, channel: int, options: SourceOptions, as_ecg: bool
) -> ExportedEcg:
    signal = edf.signals[channel]
    _check_signal(path, signal)
    unit = (options.unit or plain(signal.physical_dimension)) if as_ecg else AS_STORED
    period_s = 1 / signal.sampling_frequency
    return ExportedEcg(
        path,
        partial(_read_rows, path, channel),
        mv_per_unit=mv_per_unit(str(path), unit),
        cadence=Cadence(seconds_per_unit=1.0, period_s=period_s, tolerance_s=period_s / 2),
        fs=options.fs or signal.sampling_frequency,
    )


def _read(path: Path) -> Edf:
    import edfio

    try:
        with warnings.catch_warnings(action="ignore"):  # Of a last record that is cut off.
            edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
        if not edf.signals or not all(signal.sampling_frequency > 0 for signal in edf.signals):
            raise ValueError("it has no signal")
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or 'cannot be read'}") from error
    except (ValueError, ArithmeticError, LookupError, UnboundLocalError) as error:
        raise SourceError(f"{path} is a damaged EDF file: {error}") from error
    return edf


def _choose_channel(path: Path, edf: Edf, options: SourceOptions) -> int:
    columns = [Column.named(index, signal.label) for index, signal in enumerate(edf.signals)]
    names = [_lead_name(column.name) for column in columns]
    if options.lead is not None:
        is_whole_label = str(options.lead).casefold() in map(str.casefold, edf.labels)
        chosen = choose_lead(str(path), edf.labels if is_whole_label else names, options.lead)
        if columns[chosen].role is Role.HEART_RATE:
            raise SourceError(f"{path}: {columns[chosen].name} holds a heart rate, not ECG or RR")
        return chosen
    if options.rr:
        found = [c.position for c in columns if c.role is Role.RR or c.words == "hrv"]
    else:
        found = [c.position for c in columns if c.role is Role.ECG or len(columns) == 1]
    if not found:
        raise SourceError(
            f"{path} has no signal named as {'RR' if options.rr else 'ECG'}; "
            f"add --lead and one of {', '.join(edf.labels)}"
        )
    return found[choose_lead(str(path), [names[index] for index in found], None)]


def _lead_name(label: str) -> str:
    return re.sub(r"(?i)^e[ck]g\s+", "", label)  # "ECG II" is II.


def _read_rows(path: Path, channel: int) -> Iterator[Rows]:
    edf = _read(path)
    record_s, records = edf.data_record_duration, edf.num_data_records
    step = max(round(_PIECE_S / record_s), 1)
    for first in range(0, records, step):
        numbers = np.arange(first, min(first + step, records))
        # Opened anew, because the pages of a mapped file stay in memory until it is closed.
        signal = _read(path).signals[channel]
        values = signal.get_data_slice(first * record_s, (numbers[-1] + 1) * record_s)
        is_interrupted = edf.reserved.startswith("EDF+D")
        onsets_s = _onsets_s(path, numbers.tolist()) if is_interrupted else numbers * record_s
        within_s = np.arange(signal.samples_per_data_record) / signal.sampling_frequency
        yield Rows(without_absurdities(values), np.add.outer(onsets_s, within_s).ravel())


def _onsets_s(path: Path, records: list[int]) -> Floats:
    """Return when these data records start, which ``edfio`` keeps to itself.

    In EDF+, that time opens each record's first ``EDF Annotations`` signal.
    """
    with path.open("rb") as file:
        signals = int(file.read(_FIXED_HEADER_BYTES)[-4:])
        fields = file.read(_FIXED_HEADER_BYTES * signals)
        labels = [fields[16 * i : 16 * i + 16].strip() for i in range(signals)]
        sizes = [2 * int(fields[216 * signals + 8 * i :][:8]) for i in range(signals)]
        try:
            start = file.tell() + sum(sizes[: labels.index(b"EDF Annotations")])
            onsets_s = []
            for record in records:
                file.seek(start + record * sum(sizes))
                onsets_s.append(float(file.read(_LONGEST_ONSET_BYTES).partition(b"\x14")[0]))
        except ValueError:
            raise SourceError(f"{path} is a damaged EDF+ file: a record lacks its time") from None
    return without_absurdities(np.array(onsets_s))
