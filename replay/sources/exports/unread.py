"""Formats that are known and not read, each with what to do instead."""

from pathlib import Path

from heartwire.replay.sources.exports.text import TextFile
from heartwire.replay.sources.recording import NoRecordingError, SourceError

_REPACK = "unpack it, or pack it as zip or gzip"
_HEART_RATE_ONLY = "which holds a heart rate and no beats"
# By the offset of the signature.
_DATA = {
    (0, b"\x89HDF\r\n"): "HDF5; save the signal from it as NPY or CSV",
    (0, b"MATLAB 7.3"): "a MAT file of version 7.3, which is HDF5; save it again with '-v7'",
    (0, b"ISHNE1.0"): "an ISHNE Holter file; export it as EDF, or convert it to WFDB",
    (0, b"ALIVE\0"): "a Kardia ATC file; convert it to EDF",
    (0, b"\xd0\xcf\x11\xe0"): "an old or encrypted Office file; save the sheet as xlsx or CSV",
    (0, b"PAR1"): "Parquet; save the columns as CSV or NPZ",
    (128, b"DICM"): "DICOM; export the waveform as EDF or CSV",
    (257, b"ustar"): f"a tar archive; {_REPACK}",
    (0, b"7z\xbc\xaf"): f"a 7z archive; {_REPACK}",
    (0, b"Rar!\x1a"): f"a RAR archive; {_REPACK}",
    (0, b"\xfd7zXZ"): f"compressed by xz; {_REPACK}",
    (4, b"1AY&SY"): f"compressed by bzip2; {_REPACK}",
}
_NO_DATA = {
    b"%PDF": "a PDF, which holds a picture of the trace; export the samples instead",
    b"\x00\x05\x16\x07": "the metadata that macOS keeps beside a file, not the file itself",
}
_TEXTS = {
    "sample rate time hr (bpm)": (
        f"Polar Flow's csv, {_HEART_RATE_ONLY}; export the session's HRV data instead, "
        "or record with Polar Sensor Logger"
    ),
    "<trainingcenterdatabase": f"TCX, {_HEART_RATE_ONLY}; export the original FIT file",
    "<gpx": f"GPX, {_HEART_RATE_ONLY}; export the original FIT file",
    "<!doctype healthdata": "Apple Health's index; give export.zip, or one of its ECG files",
}
_TELLING_LINES = 6
_SEPARATORS = str.maketrans(",;\t", "   ", '"')


def refuse_binary(path: Path, opening: bytes) -> None:
    for (offset, signature), what in _DATA.items():
        if opening.startswith(signature, offset):
            raise SourceError(f"{path} is {what}")
    for signature, what in _NO_DATA.items():
        if opening.startswith(signature):
            raise NoRecordingError(f"{path} is {what}")


def refuse_text(text: TextFile) -> None:
    opening = " ".join(line[:200] for line in text.head[:_TELLING_LINES])
    words = " ".join(opening.translate(_SEPARATORS).casefold().split())
    for sign, what in _TEXTS.items():
        if sign in words:
            raise NoRecordingError(f"{text.path} is {what}")
