"""Recordings, opened by the name a user types and read in pieces."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import overload

from heartwire.replay.sources.archives import Member, Unpacked, is_archive
from heartwire.replay.sources.exports import open_export
from heartwire.replay.sources.leads import is_voltage, not_used, seconds_per_unit
from heartwire.replay.sources.locate import is_export, locate_record
from heartwire.replay.sources.recording import (
    NoRecordingError,
    Recording,
    RrPiece,
    RrRecording,
    SampledRecording,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import SignalSet, Source, choose_signals
from heartwire.replay.sources.wfdb_beats import WfdbBeats
from heartwire.replay.sources.wfdb_header import read_header, segment_paths
from heartwire.replay.sources.wfdb_signal import open_record, wfdb_channels

__all__ = [
    "Recording",
    "RrPiece",
    "RrRecording",
    "SampledRecording",
    "SignalSet",
    "Source",
    "SourceError",
    "SourceOptions",
    "open_all",
    "open_signals",
    "open_source",
]


@overload
def open_source(
    name: str | os.PathLike[str],
    *,
    lead: str | int | None = None,
    fs: float | None = None,
    unit: str | None = None,
) -> SampledRecording: ...
@overload
def open_source(
    name: str | os.PathLike[str],
    *,
    lead: str | int | None = None,
    rr: bool,
    fs: float | None = None,
    unit: str | None = None,
) -> Recording: ...
def open_source(
    name: str | os.PathLike[str],
    *,
    lead: str | int | None = None,
    rr: bool | None = None,
    fs: float | None = None,
    unit: str | None = None,
) -> Recording:
    """Open a recording without loading its signal.

    Args:
        name: The path of a device export or a WFDB record, or ``DB/RECORD`` on PhysioNet.
        lead: A lead's name, or its index from 0. By default MLII or II, else the first ECG.
        rr: True reads the RR intervals or annotated beats, not the signal. False takes intervals
            from a file that has nothing else. Left out, only ECG will do.
        fs: Replaces the sampling rate that the recording declares.
        unit: Replaces the unit that it declares: ``V``, ``mV`` or ``uV``; for intervals ``s``,
            ``ms``, or a clock's tick such as ``s/256``.

    Raises:
        SourceError: If it cannot be read; the message names the file and the cause.
    """
    source = _open_one(name, SourceOptions(lead, bool(rr), fs, unit))
    if isinstance(source, SignalSet):
        raise SourceError(f"{name} holds a pulse or motion, and no ECG or intervals")
    if rr is None and not isinstance(source, SampledRecording):
        raise SourceError(f"{name} holds RR intervals, and ECG is needed")
    return source


def open_signals(
    name: str | os.PathLike[str],
    signals: str = "all",
    *,
    lead: str | int | None = None,
    fs: float | None = None,
    unit: str | None = None,
) -> SignalSet:
    """Like `open_source`, for ``all`` the signals or those in a list such as ``II,V1,PLETH``.

    ``pulse`` reads ``lead`` as a pulse, whatever its name, with the motion beside it.
    """
    source = _open_one(name, SourceOptions(lead, fs=fs, unit=unit, signals=signals))
    assert isinstance(source, SignalSet)
    return source


def open_all(name: str, options: SourceOptions) -> Iterator[Source | SourceError]:
    """Yield each recording in a source, or why it cannot be read. An archive may hold many."""
    try:
        if options.fs is not None and not 0 < options.fs < math.inf:
            raise SourceError(f"a sampling rate must be above 0 Hz, not {options.fs:g}")
        if options.unit and not (is_voltage(options.unit) or seconds_per_unit(options.unit)):
            raise SourceError(
                f"{options.unit[:40]!r} is not a unit; --unit takes V, mV or uV for ECG, "
                "and s, ms or such as s/256 for intervals"
            )
        if name == "-":
            raise SourceError(
                "only `heartwire replay` reads standard input; save it to a file first"
            )
        if is_export(name) and is_archive(Path(name)):
            yield from _open_archive(name, options)
        else:
            yield from _open_file(name, options)
    except SourceError as error:
        yield error


def _open_one(name: str | os.PathLike[str], options: SourceOptions) -> Source:
    first, *others = open_all(os.fspath(name), options)
    if isinstance(first, SourceError):
        raise first
    if others:
        raise SourceError(f"{name} holds {len(others) + 1} recordings, and one is needed")
    return first


def _open_file(name: str, options: SourceOptions, origin: Path | None = None) -> list[Source]:
    lead, rr, fs, unit, signals = options
    if is_export(name):
        return open_export(Path(name), options, origin)
    record_path = locate_record(name, rr=rr)
    if signals is not None:
        return [choose_signals(name, wfdb_channels(record_path, fs=fs, unit=unit), signals, lead)]
    if rr:
        return [WfdbBeats(record_path, fs=fs)]
    return [open_record(record_path, lead=lead, fs=fs, unit=unit)]


def _open_archive(name: str, options: SourceOptions) -> list[Source | SourceError]:
    unpacked = Unpacked(Path(name), rr=options.rr)
    members = _without_parts_of_records(unpacked.members)
    found: list[Source | SourceError] = []
    passed_over, left_out = [], unpacked.left_out
    for path, label, container, origin in members:
        try:
            sources = _open_file(str(path), options, origin)
        except SourceError as error:
            told = (
                str(error).replace(str(path), label).replace(f"{path.parent}{os.sep}", f"{name}/")
            )
            if isinstance(error, NoRecordingError):
                passed_over.append(told)
                left_out += [path.name] * (path.suffix != ".json")
            else:
                found.append(SourceError(told))
            continue
        for source in sources:
            source.unpacked = unpacked
            if container:
                where = f"{container}, {path.name!r}" if container != "gzip" else container
                source.reading = f"{where}: {source.reading or 'a WFDB record'}"
            found.append(source)
    if len(passed_over) == len(members):
        raise SourceError("; ".join(passed_over[:3]) or f"{name} holds no recording")
    if last := next((x for x in reversed(found) if not isinstance(x, SourceError)), None):
        last.reading += not_used(left_out, "files")
    return found


def _without_parts_of_records(members: list[Member]) -> list[Member]:
    """A WFDB record is opened by its header, and its segments through it."""
    headers = [each.path for each in members if each.path.suffix == ".hea"]
    parts = {(path.parent, path.stem) for path in headers}
    segments = set()
    for path in headers:
        with contextlib.suppress(SourceError):  # It is reported when the record is opened.
            segments.update(segment_paths(path, read_header(path.with_suffix(""))))
    return [
        each
        for each in members
        if each.path.with_suffix("") not in segments
        and (each.path.suffix == ".hea" or (each.path.parent, each.path.stem) not in parts)
    ]
