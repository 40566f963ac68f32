"""Scores the nine-rhythm classifier on consecutive windows of 15 s."""

import logging
import math
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from heartwire.detectors.events import Event, Rhythm
from heartwire.detectors.rhythm.classifier import RHYTHM_LABELS
from heartwire.detectors.rhythm.features import WINDOW_S
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import percent
from heartwire.lab.scoring.rhythm_reference import window_classes
from heartwire.replay.sources.wfdb_beats import WfdbBeats

_log = logging.getLogger(__name__)

DATABASES = ("mitdb", "svdb")
_CORRECTIONS = 3

Confusion = Counter[tuple[str, str]]  # Windows by their true class and the answer.


def score_record(record: Record, *, from_ecg: bool) -> Confusion:
    """Stream a record through a monitor that never saw its person. No answer counts as unknown."""
    monitor = held_out_monitor(record.origins, only=["rhythm"])
    stream = record.stream_through if from_ecg else record.stream_intervals_through
    origin_s = 0.0 if from_ecg else record.reference.beat_times_s[0]
    return _compare(_truths(record, origin_s), stream(monitor), origin_s)


def score_with_feedback(record: Record) -> Confusion:
    """Score from intervals, while a reviewer corrects the first three wrong answers.

    A corrected window stays wrong in the score: only later ones can gain.
    """
    monitor = held_out_monitor(record.origins, only=["rhythm"])
    origin_s = record.reference.beat_times_s[0]
    truths = _truths(record, origin_s)
    events: list[Event] = []
    corrections = 0
    for start_s, intervals_ms in WfdbBeats(record.path).pieces():
        starts_s = start_s + (np.cumsum(intervals_ms) - intervals_ms) / 1000
        for t, rr_ms in zip(starts_s.tolist(), intervals_ms.tolist(), strict=True):
            for event in monitor.push_rr([rr_ms], t=t):
                events.append(event)
                if isinstance(event, Rhythm) and event.confidence and corrections < _CORRECTIONS:
                    truth = truths.get(_window_of(event, origin_s) or 0)
                    if truth in RHYTHM_LABELS and truth != event.label:
                        monitor.feedback(truth, t=event.t)
                        corrections += 1
    return _compare(truths, events + monitor.flush(), origin_s)


def accuracy_row(confusion: Confusion, labels: Collection[str] = RHYTHM_LABELS) -> Row:
    """Return accuracy and mean sensitivity, over the windows that hold one of ``labels``."""
    totals = _totals(confusion)
    scored = sum(totals[label] for label in labels)
    shares = [confusion[label, label] / totals[label] for label in labels if totals[label]]
    return {
        "windows": scored,
        "other_windows": totals.total() - scored,
        "accuracy": percent(sum(confusion[label, label] for label in labels), scored),
        "mean_se": percent(sum(shares), len(shares)),
        "unknown": percent(sum(confusion[label, "unknown"] for label in labels), scored),
    }


def evaluate(data_dir: Path, databases: Sequence[str] = ()) -> list[Table]:
    """Score every record, by default of the `DATABASES` that are there."""
    records = {
        database: find_records(data_dir, database)
        for database in databases or present_databases(data_dir, DATABASES)
    }
    scorers = {
        "rr": lambda record: score_record(record, from_ecg=False),
        "ecg": lambda record: score_record(record, from_ecg=True),
        "rr+feedback": score_with_feedback,
    }
    gross: list[Row] = []
    tables = []
    for form, score in scorers.items():
        pooled = Confusion()
        for database, found in records.items():
            _log.info("Scoring %s: %s", database, form)
            confusion = sum(map(score, found), Confusion())
            gross.append({"input": form, "database": database, **accuracy_row(confusion)})
            pooled += confusion
        gross.append({"input": form, "database": "all", **accuracy_row(pooled)})
        if score is not score_with_feedback:
            tables.append(Table(f"classes_{form}", f"Answers from {form}", _class_rows(pooled)))
    return [*tables, Table("gross", "Windows of the nine rhythms", gross)]


def _truths(record: Record, origin_s: float) -> dict[int, str]:
    """Return the class of each window, by its number from 1."""
    count = math.ceil((record.reference.beat_times_s[-1] - origin_s) / WINDOW_S) - 1
    ends_s = origin_s + WINDOW_S * np.arange(1, count + 1)
    classes = window_classes(record.reference, ends_s - WINDOW_S, ends_s)
    return dict(enumerate(classes.tolist(), 1))


def _compare(truths: dict[int, str], events: list[Event], origin_s: float) -> Confusion:
    answers = {_window_of(e, origin_s): e.label for e in events if isinstance(e, Rhythm)}
    return Counter((truth, answers.get(window, "unknown")) for window, truth in truths.items())


def _window_of(event: Rhythm, origin_s: float) -> int | None:
    """Return the number of the scored window that ``event`` is about, if it is about one."""
    number = round((event.t - origin_s) / WINDOW_S)
    return number if abs(event.t - origin_s - number * WINDOW_S) < 0.01 else None


def _totals(confusion: Confusion) -> Counter[str]:
    return Counter(truth for truth, _ in confusion.elements())


def _class_rows(confusion: Confusion) -> list[Row]:
    totals = _totals(confusion)
    rows: list[Row] = []
    for truth in (*RHYTHM_LABELS, *sorted(set(totals) - set(RHYTHM_LABELS))):
        right, called = confusion[truth, truth], sum(confusion[t, truth] for t in RHYTHM_LABELS)
        rows.append(
            {
                "class": truth,
                "windows": totals[truth],
                "se": percent(right, totals[truth]) if truth in RHYTHM_LABELS else None,
                "ppv": percent(right, called),
                **{answer: confusion[truth, answer] for answer in (*RHYTHM_LABELS, "unknown")},
            }
        )
    return rows
