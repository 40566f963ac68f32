"""Recordings, opened by the name a user types and read in pieces."""

import math
import os
from typing import Literal, overload

from replay.sources.locate import locate_record
from replay.sources.recording import (
    EcgRecording,
    Recording,
    RrPiece,
    RrRecording,
    SourceError,
)
from replay.sources.wfdb_beats import WfdbBeats
from replay.sources.wfdb_signal import WfdbSignal

__all__ = ["EcgRecording", "Recording", "RrPiece", "RrRecording", "SourceError", "open_source"]


@overload
def open_source(
    name: str | os.PathLike[str],
    *,
    lead: str | int | None = None,
    rr: Literal[False] = False,
    fs: float | None = None,
    unit: str | None = None,
) -> EcgRecording: ...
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
    rr: bool = False,
    fs: float | None = None,
    unit: str | None = None,
) -> Recording:
    """Open a recording without loading its signal.

    Args:
        name: The path of a WFDB record, or ``DB/RECORD`` on PhysioNet.
        lead: A lead's name, or its index from 0. By default MLII or II, else the first.
        rr: Read the intervals between annotated beats, not the signal.
        fs: Replaces the sampling rate that the recording declares.
        unit: Replaces the unit that it declares: ``V``, ``mV`` or ``uV``.

    Raises:
        SourceError: If it cannot be read; the message names the file and the cause.
    """
    if fs is not None and not 0 < fs < math.inf:
        raise SourceError(f"a sampling rate must be above 0 Hz, not {fs:g}")
    record_path = locate_record(os.fspath(name), rr=rr)
    if rr:
        return WfdbBeats(record_path, fs=fs)
    return WfdbSignal(record_path, lead=lead, fs=fs, unit=unit)
