"""WFDB header files, read by the ``wfdb`` package and checked for what it lets through.

``wfdb`` drops every byte outside ASCII and stops matching a line at its first surprise. It would
read a gain of ``200,5/uV`` as 200 per mV, and ``µV`` as volts. So each line is checked here first,
and what follows a gain is taken from the line itself.
"""

import codecs
import re
from pathlib import Path
from typing import Any

from heartwire.replay.sources.recording import SourceError, unix_time

_NUMBER = r"(\d+(\.\d*)?|\.\d+)"
_INTEGER = r"-?\d+"
_RECORD_FIELDS = {
    "record name": r"[-\w]+(/0*[1-9]\d*)?",
    "number of signals": r"\d+",
    "sampling rate": rf"{_NUMBER}(/{_NUMBER}(\(-?{_NUMBER}\))?)?",
    "number of samples": r"\d+",
}
_SIGNAL_FIELDS = {
    "file name": r"~|[-\w]+(\.\w+)?",
    "format": r"\d+(x\d+)?(:\d+)?(\+\d+)?",
    "gain and unit": rf"-?{_NUMBER}(e[-+]?\d+)?(\({_INTEGER}\))?(/\S*)?",
    "resolution": r"\d+",
    "zero level": _INTEGER,
    "first value": _INTEGER,
    "checksum": _INTEGER,
    "block size": r"\d+",
}
_SEGMENT_FIELDS = {"segment name": r"~|[-\w]+", "number of samples": r"\d+"}


def record_file(record_path: Path, extension: str) -> Path:
    """Return the path of one of a record's files."""
    return record_path.with_name(f"{record_path.name}.{extension}")


def read_header(record_path: Path) -> Any:
    """Return the header as a ``wfdb.Record``, or a ``wfdb.MultiRecord`` without its segments."""
    import wfdb

    header_path = record_file(record_path, "hea")
    try:
        lines = _checked_lines(header_path.read_bytes())
        # An absolute path, because wfdb would take some relative ones for URLs.
        header = wfdb.rdheader(str(record_path.absolute()))
        if not header.fs > 0:
            raise ValueError("its sampling rate is 0")
        if not hasattr(header, "seg_name"):
            for index, values in enumerate(lines):
                _mend_signal(header, index, values)
    except OSError as error:
        raise SourceError(f"{header_path}: {error.strerror or 'cannot be read'}") from error
    except (ValueError, OverflowError) as error:
        raise SourceError(f"{header_path} is not a valid WFDB header: {error}") from error
    return header


def start_t_of(header: Any) -> float | None:
    """Return the record's base date and time, if it has both."""
    return unix_time(header.base_datetime) if header.base_date and header.base_time else None


def segment_paths(record_path: Path, header: Any) -> list[Path]:
    """Return the records that a multi-segment record is made of; for any other, none."""
    names = getattr(header, "seg_name", [])
    return [record_path.with_name(name) for name in dict.fromkeys(names) if name != "~"]


def read_segment_header(segment_path: Path) -> Any:
    """Like `read_header`. A segment has no segments, or a record could contain itself."""
    if hasattr(header := read_header(segment_path), "seg_name"):
        raise SourceError(f"{record_file(segment_path, 'hea')}: a segment cannot have segments")
    return header


def _mend_signal(header: Any, index: int, values: list[str]) -> None:
    """Read again what wfdb misreads after a unit such as ``a.u.``."""
    gain, _, unit = "".join(values[2:3]).partition("/")
    if re.fullmatch(r"[\w^?%/-]*", unit, re.ASCII):
        return
    zero_level, first_value = (int("".join(values[at : at + 1]) or 0) for at in (4, 5))
    header.units[index], header.sig_name[index] = unit, " ".join(values[8:])
    header.init_value[index] = first_value if len(values) > 5 else zero_level
    if "(" not in gain:
        header.baseline[index] = zero_level


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _checked_lines(content: bytes) -> list[list[str]]:
    """Return the fields of each signal or segment."""
    if b"\0" in content[:8]:
        raise ValueError("it is UTF-16 or binary; save it as plain ASCII text")
    lines = [
        (number, _decoded(line).split())
        for number, line in enumerate(content.removeprefix(codecs.BOM_UTF8).splitlines(), 1)
        if line.strip(b" \t\x1a") and not line.lstrip().startswith(b"#")
    ]
    if not lines:
        raise ValueError("it is empty")
    (number, record_line), *rest = lines
    _check_fields(number, record_line, _RECORD_FIELDS)
    _, _, segments = record_line[0].partition("/")
    for number, values in rest:
        _check_fields(number, values, _SEGMENT_FIELDS if segments else _SIGNAL_FIELDS)
    declared = int(segments or record_line[1])
    if len(rest) != declared:
        what = "segments" if segments else "signals"
        raise ValueError(f"it declares {declared} {what} and describes {len(rest)}")
    return [values for _, values in rest]


def _check_fields(line_number: int, values: list[str], patterns: dict[str, str]) -> None:
    for (field, pattern), value in zip(patterns.items(), values, strict=False):
        if not re.fullmatch(pattern, value, re.ASCII):
            hint = "" if value.isascii() else "; use ASCII only"
            raise ValueError(f"line {line_number} has {value[:40]!r} for the {field}{hint}")
    if len(values) < 2:
        raise ValueError(f"line {line_number} lacks the {list(patterns)[1]}")
