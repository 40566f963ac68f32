"""Recordings, opened by the name a user types and read in pieces."""

import math
import os
from pathlib import Path
from typing import overload

from heartwire.replay.sources.exports import export_channels, open_export
from heartwire.replay.sources.locate import is_export, locate_record
from heartwire.replay.sources.recording import (
    Recording,
    RrPiece,
    RrRecording,
    SampledRecording,
    SourceError,
    SourceOptions,
)
from heartwire.replay.sources.signal_set import SignalSet, choose_signals
from heartwire.replay.sources.wfdb_beats import WfdbBeats
from heartwire.replay.sources.wfdb_signal import WfdbSignal, wfdb_channels

__all__ = [
    "Recording",
    "RrPiece",
    "RrRecording",
    "SampledRecording",
    "SignalSet",
    "Source",
    "SourceError",
    "SourceOptions",
    "open_signals",
    "open_source",
]

Source = Recording | SignalSet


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
        lead: A lead's name, or its index from 0. By default MLII or II, else the first.
        rr: True reads the RR intervals or annotated beats, not the signal. False takes intervals
            from a file that has nothing else. Left out, only ECG will do.
        fs: Replaces the sampling rate that the recording declares.
        unit: Replaces the unit that it declares: ``V``, ``mV`` or ``uV``.

    Raises:
        SourceError: If it cannot be read; the message names the file and the cause.
    """
    _check(name, fs)
    if is_export(os.fspath(name)):
        recording = open_export(Path(name), SourceOptions(lead, bool(rr), fs, unit))
        if rr is None and not isinstance(recording, SampledRecording):
            raise SourceError(f"{name} holds RR intervals, and ECG is needed")
        return recording
    record_path = locate_record(os.fspath(name), rr=bool(rr))
    if rr:
        return WfdbBeats(record_path, fs=fs)
    return WfdbSignal(record_path, lead=lead, fs=fs, unit=unit)


def open_signals(
    name: str | os.PathLike[str],
    signals: str = "all",
    *,
    fs: float | None = None,
    unit: str | None = None,
) -> SignalSet:
    """Like `open_source`, for ``all`` the signals or those in a list such as ``II,V1,PLETH``."""
    _check(name, fs)
    if is_export(path := os.fspath(name)):
        channels = export_channels(Path(path), SourceOptions(fs=fs, unit=unit))
    else:
        channels = wfdb_channels(locate_record(path, rr=False), fs=fs, unit=unit)
    return choose_signals(path, channels, signals)


def _check(name: str | os.PathLike[str], fs: float | None) -> None:
    if fs is not None and not 0 < fs < math.inf:
        raise SourceError(f"a sampling rate must be above 0 Hz, not {fs:g}")
    if os.fspath(name) == "-":
        raise SourceError("only `heartwire replay` reads standard input; save it to a file first")
