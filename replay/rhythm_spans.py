"""When each annotated rhythm holds in a record."""

from replay.corpus import Record
from replay.scoring.episodes import Span, merge

_VF_RHYTHMS = ("VF", "VFIB", "VFL")


def rhythm_spans(record: Record, *rhythms: str) -> list[Span]:
    """Return the times at which the annotators marked one of ``rhythms``."""
    changes = record.reference.rhythm_changes
    ends_s = [*(change.time_s for change in changes[1:]), record.recording.duration_s]
    return merge(
        (change.time_s, end_s)
        for change, end_s in zip(changes, ends_s, strict=False)
        if change.rhythm in rhythms
    )


def vf_spans(record: Record) -> list[Span]:
    """Return ventricular fibrillation and flutter, marked as a rhythm or between brackets."""
    duration_s = record.recording.duration_s
    bracketed = [
        (start_s, min(end_s, duration_s)) for start_s, end_s in record.reference.flutter_spans_s
    ]
    return merge(bracketed or rhythm_spans(record, *_VF_RHYTHMS))
