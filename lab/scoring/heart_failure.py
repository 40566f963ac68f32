"""Scores the ``heart_failure`` finding, person by person."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from heartwire.detectors.events import Finding
from heartwire.detectors.screening import WITHHELD
from heartwire.detectors.screening.heart_failure import KIND, LIKELY, UNLIKELY
from heartwire.lab.cohorts import HEART_FAILURE_DATABASES, find_cohort, held_out_findings, percent
from heartwire.lab.corpus import Record
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring import published_dfa
from heartwire.replay.sources.annotations import read_annotations

_TRUTH = {"chf2db": LIKELY, "nsr2db": UNLIKELY}


def evaluate(data_dir: Path) -> list[Table]:
    """Stream every day-long record through a monitor that never saw its person."""
    records = find_cohort(data_dir, HEART_FAILURE_DATABASES)
    windows = {r.name: [f for f in held_out_findings(r, KIND) if f.values] for r in records}
    people = [person_row(record, windows[record.name]) for record in records]
    gross = [
        gross_row(people, "last_verdict", "whole recording: the last verdict given"),
        gross_row(people, "last_window", "whole recording: the last window"),
        gross_row(people, "first_window", "the first 8,192 intervals alone"),
    ]
    failing = [record for record in records if record.database == "chf2db"]
    return [
        Table("people", "Each person", people),
        Table("dfa", "DFA against the published exponents", _dfa_rows(failing, windows)),
        Table("gross", "Per person; withheld counts as wrong", gross),
    ]


def person_row(record: Record, windows: Sequence[Finding]) -> Row:
    """Sum up the findings on a person's full windows."""
    labels = [finding.label for finding in windows] or [WITHHELD]
    verdicts = [label for label in labels if label != WITHHELD] or [WITHHELD]
    return {
        "record": record.name,
        "truth": _TRUTH[record.database],
        "first_window": labels[0],
        "last_window": labels[-1],
        "last_verdict": verdicts[-1],
        "windows": len(windows),
        "withheld": sum(finding.label == WITHHELD for finding in windows),
    }


def gross_row(people: Sequence[Row], column: str, title: str) -> Row:
    """Score the labels in one column of the `person_row`s."""
    sensitivity, specificity = (
        percent([person[column] == truth for person in people if person["truth"] == truth])
        for truth in (LIKELY, UNLIKELY)
    )
    return {
        "verdict": title,
        "people": len(people),
        "withheld": sum(person[column] == WITHHELD for person in people),
        "sensitivity": round(sensitivity, 1),
        "specificity": round(specificity, 1),
        "balanced_accuracy": round((sensitivity + specificity) / 2, 1),
    }


def _dfa_rows(records: Sequence[Record], windows: Mapping[str, Sequence[Finding]]) -> list[Row]:
    streamed, batch = {}, {}
    for record in records:
        beat_times_s = read_annotations(record.path, "ecg").beat_times_s
        batch[record.path.name] = published_dfa.thesis_exponents(beat_times_s)
        for first in windows[record.name][:1]:
            streamed[record.path.name] = [first.values[name] for name in published_dfa.NAMES]
    return [
        *published_dfa.agreement("hrv.dfa, by the thesis's steps", batch),
        *published_dfa.agreement("the monitor's first window", streamed),
    ]
