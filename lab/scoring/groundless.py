"""Counts the ``vf`` and ``asystole`` alerts that had no dangerous rhythm behind them.

A ``vf`` raised on VT or on a standstill is false by its kind, but it calls help that is needed.
"""

from collections.abc import Iterable

import numpy as np

from heartwire.detectors.events import Event
from heartwire.lab.corpus import Record
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.episodes import Span, detections
from heartwire.lab.scoring.rhythm_reference import rhythm_spans, vf_spans, without_noise

DATABASES = ("cudb", "vfdb")
_KINDS = ("vf", "asystole")
_STANDSTILL_S = 4.0
_RUN_BEATS, _RUN_BPM = 5, 180.0


def dangerous_spans(record: Record) -> list[Span]:
    """Return annotated VF, flutter, VT and asystole, and what the reference beats show of them.

    ``cudb`` marks every beat but names few rhythms, so a standstill or a very fast run counts too.
    """
    reference, end_s = without_noise(record.reference), record.recording.duration_s
    beats_s = reference.beat_times_s
    firsts_s, lasts_s = beats_s[: 1 - _RUN_BEATS], beats_s[_RUN_BEATS - 1 :]
    is_racing = lasts_s - firsts_s < (_RUN_BEATS - 1) * 60 / _RUN_BPM
    return [
        *vf_spans(reference, end_s),
        *rhythm_spans(reference, {"VT", "ASYS"}, end_s),
        *zip(firsts_s[is_racing], lasts_s[is_racing], strict=True),
        *((beats_s[i], beats_s[i + 1]) for i in np.flatnonzero(np.diff(beats_s) >= _STANDSTILL_S)),
    ]


def tables(runs: Iterable[tuple[Record, list[Event]]]) -> list[Table]:
    """List each such alert in the records of `DATABASES`, then count them by kind."""
    raised = dict.fromkeys(_KINDS, 0)
    rows: list[Row] = []
    for record, events in runs:
        spans = dangerous_spans(record)
        for kind in _KINDS:
            alerts = detections(events, kind)
            raised[kind] += len(alerts)
            rows += [
                {"record": record.name, "kind": kind, "raised_s": round(alert.raised_s)}
                for alert in alerts
                if not any(a < alert.raised_s and b > alert.onset_s for a, b in spans)
            ]
    counts: list[Row] = [
        {"kind": kind, "alerts": count, "groundless": sum(row["kind"] == kind for row in rows)}
        for kind, count in raised.items()
    ]
    return [
        Table("groundless_alerts", "vf and asystole with no dangerous rhythm", rows),
        Table("groundless", "The same, of all in cudb and vfdb", counts),
    ]
