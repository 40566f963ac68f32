"""From the name a user types to a file or a WFDB record on disk."""

from pathlib import Path

from heartwire.replay.sources import physionet
from heartwire.replay.sources.recording import SourceError
from heartwire.replay.sources.wfdb_beats import BEAT_EXTENSIONS
from heartwire.replay.sources.wfdb_header import record_file

_RECORD_SUFFIXES = {f".{extension}" for extension in ("hea", "dat", "mat", *BEAT_EXTENSIONS)}


def is_export(name: str) -> bool:
    """Tell whether ``name`` is a file that does not belong to a WFDB record."""
    path = Path(name)
    try:
        return (
            path.is_file()
            and not record_file(path, "hea").is_file()
            and not (path.suffix in _RECORD_SUFFIXES and path.with_suffix(".hea").is_file())
        )
    except OSError as error:
        raise SourceError(f"{name}: {error.strerror}") from error


def locate_record(name: str, *, rr: bool) -> Path:
    """Return the record's path without an extension, after downloading it if need be.

    Local files win: if the first folder in ``name`` exists here, a miss is a typing error, and
    no reason to go online.
    """
    path = Path(name)
    try:
        if path.name and record_file(path, "hea").is_file():
            return path
        if path.is_dir():
            raise SourceError(
                f"{name} is a folder; name files or records in it, as in {path / '*.hea'}"
            )
        record_path = path.with_suffix("") if path.suffix in _RECORD_SUFFIXES else path
        header_path = record_file(record_path, "hea")
        if header_path.is_file():
            return record_path
        if path.exists():
            raise SourceError(f"{name} is not a regular file; `replay -` reads a pipe or a port")
    except OSError as error:
        raise SourceError(f"{name}: {error.strerror}") from error
    remote_name = name.removesuffix(path.suffix) if record_path != path else name
    if physionet.is_record_name(remote_name) and not Path(path.parts[0]).exists():
        return physionet.fetch_record(remote_name, rr=rr)
    raise SourceError(f"{path if path.suffix else header_path}: no such file")
