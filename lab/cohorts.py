"""The people whom the screening models learn from and are scored on, as RR streams."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from heartwire.detectors.events import Event, Finding
from heartwire.detectors.intake.rr import LONGEST_RR_MS
from heartwire.detectors.monitor import Monitor
from heartwire.lab.corpus import Record, find_records
from heartwire.lab.held_out import held_out_monitor
from heartwire.replay.sources import RrPiece, RrRecording, open_source

# A person's state is that of their database, whatever a given stretch of their record holds.
STATE_OF_DATABASE = {
    "nsr2db": "healthy",
    "chf2db": "heart_failure",
    "mitdb": "arrhythmia",
    "svdb": "arrhythmia",
}
HEART_FAILURE_DATABASES = ("nsr2db", "chf2db")
_MESSAGE_INTERVALS = 4096


def find_cohort(data_dir: Path, databases: Iterable[str]) -> list[Record]:
    """Return every record of ``databases``, or raise `InputError` if one of them is missing."""
    records = []
    for database in databases:
        extension = "ecg" if database in HEART_FAILURE_DATABASES else "atr"
        records += find_records(data_dir, database, extension=extension)
    return records


def read_intervals(record: Record) -> list[RrPiece]:
    """Return the intervals between a record's annotated beats, as ``--rr`` reads them."""
    recording = open_source(record.path, rr=True)
    assert isinstance(recording, RrRecording)
    return list(recording.pieces())


def stream_events(pieces: Iterable[RrPiece], monitor: Monitor) -> Iterator[Event]:
    """Push intervals through ``monitor``, and yield its events as they come."""
    for start_s, rr_ms in pieces:
        starts_s = start_s + (np.cumsum(rr_ms) - rr_ms) / 1000
        # A message ends at an interval too long to be one, so that the next shows the gap.
        ends = np.flatnonzero(rr_ms > LONGEST_RR_MS) + 1
        firsts = np.union1d(np.arange(0, len(rr_ms), _MESSAGE_INTERVALS), ends[ends < len(rr_ms)])
        for t, message_ms in zip(starts_s[firsts], np.split(rr_ms, firsts[1:]), strict=True):
            yield from monitor.push_rr(message_ms, t=t)
    yield from monitor.flush()


def held_out_findings(record: Record, kind: str) -> Iterator[Finding]:
    """Yield the findings of one kind, from a model that never saw the record's person."""
    events = stream_events(read_intervals(record), held_out_monitor(record.origins, only=[kind]))
    return (event for event in events if isinstance(event, Finding))


def percent(outcomes: Sequence[bool]) -> float:
    """Return the percentage that are true, or 0 if there are none."""
    return 100 * sum(outcomes) / max(len(outcomes), 1)
