"""WFDB header files, read by the ``wfdb`` package and checked for what it lets through."""

from pathlib import Path
from typing import Any

from replay.sources.recording import SourceError


def record_file(record_path: Path, extension: str) -> Path:
    """Return the path of one of a record's files."""
    return record_path.with_name(f"{record_path.name}.{extension}")


def read_header(record_path: Path) -> Any:
    """Return the header as a ``wfdb.Record``, or a ``wfdb.MultiRecord`` with its segments."""
    import wfdb

    header_path = record_file(record_path, "hea")
    try:
        return wfdb.rdheader(str(record_path), rd_segments=True)
    except OSError as error:
        raise SourceError(f"{error.filename or header_path}: {error.strerror}") from error
    except (ValueError, IndexError, TypeError) as error:
        raise SourceError(f"{header_path} is not a valid WFDB header: {error}") from error
