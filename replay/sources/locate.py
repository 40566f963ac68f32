"""From the name a user types to a WFDB record on disk."""

from pathlib import Path

from replay.sources.recording import SourceError
from replay.sources.wfdb_header import record_file


def locate_record(name: str, *, rr: bool) -> Path:
    """Return the record's path without an extension."""
    path = Path(name)
    for record_path in (path, path.with_suffix("")):
        if record_file(record_path, "hea").is_file():
            return record_path
    raise SourceError(f"{name}: no such record")
