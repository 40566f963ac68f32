"""Scores ``af`` alerts by ANSI/AAMI EC57, and the verdict on short strips.

Whole records count, with no learning period. Flutter counts as not AF.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from heartwire.detectors.errors import InputError
from heartwire.lab import strips
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.episodes import EpisodeScore, compare_episodes, detections
from heartwire.lab.scoring.matching import Tally
from heartwire.lab.scoring.rhythm_reference import rhythm_spans

_log = logging.getLogger(__name__)

DATABASES = ("afdb", "ltafdb", "nsr2db", "mitdb", strips.DATABASE)
_SHORTEST_EPISODE_S = 30.0  # The least that guidelines call AF.
_DAY_S = 86_400


class AfScore(NamedTuple):
    episodes: EpisodeScore
    recorded_s: float

    def as_row(self) -> Row:
        per_day = self.episodes.false_alerts * _DAY_S / self.recorded_s
        return self.episodes.as_row() | {"false_per_day": round(per_day, 3)}


def score_record(record: Record, *, from_ecg: bool) -> AfScore:
    """Stream a record through a monitor that never saw its person, and compare the episodes."""
    _log.info("Scoring %s", record.name)
    monitor = held_out_monitor(record.origins, only=["af"])
    stream = record.stream_through if from_ecg else record.stream_intervals_through
    events = stream(monitor)
    detected, end_s = detections(events, "af"), monitor.end_t or 0.0
    if record.database == "nsr2db":  # Sinus rhythm throughout, so it has no rhythm annotations.
        return AfScore(compare_episodes([], detected), monitor.summary().duration_s)
    reference = record.reference
    # Before its first rhythm annotation, nobody has said what a record holds.
    start_s = reference.rhythm_changes[0].time_s if reference.rhythm_changes else end_s
    detected = [d._replace(onset_s=max(d.onset_s, start_s)) for d in detected if d.end_s > start_s]
    spans = rhythm_spans(reference, {"AFIB"}, end_s)
    score = compare_episodes(spans, detected, shortest_s=_SHORTEST_EPISODE_S)
    return AfScore(score, end_s - start_s)


def strip_verdict(record: Record) -> str:
    """Return the ``rhythm`` of the summary, from a monitor that never saw the strip."""
    monitor = held_out_monitor(record.origins, only=["af"])
    record.stream_through(monitor)
    return monitor.summary().rhythm


def evaluate(data_dir: Path, databases: Sequence[str] = ()) -> list[Table]:
    """Score every record, by default of the `DATABASES` that are there."""
    if unknown := set(databases) - set(DATABASES):
        raise InputError(f"AF is scored on {', '.join(DATABASES)}, not on {min(unknown)}")
    records: list[Row] = []
    gross: list[Row] = []
    strip_tables: list[Table] = []
    for database in databases or present_databases(data_dir, DATABASES):
        if database == strips.DATABASE:
            strip_tables = _score_strips(data_dir)
            continue
        found = find_records(data_dir, database, extension="ecg" if database == "nsr2db" else "atr")
        for form in ("ecg", "rr") if database == "mitdb" else ("rr",):
            # Each record is a fresh copy, so that its annotations are not kept after its turn.
            scores = {r.name: score_record(Record(r.path), from_ecg=form == "ecg") for r in found}
            records += [
                {"record": name, "input": form, **score.as_row()}
                for name, score in scores.items()
                if score.episodes.reference_s or score.episodes.alerts
            ]
            total = AfScore(
                sum((score.episodes for score in scores.values()), EpisodeScore()),
                sum(score.recorded_s for score in scores.values()),
            )
            gross.append({"database": database, "input": form, **total.as_row()})
    return [
        Table("records", "Records with AF or with an alert", records),
        Table("gross", "Gross; episodes and delays are those of 30 s or more", gross),
        *strip_tables,
    ]


def _score_strips(data_dir: Path) -> list[Table]:
    verdicts = [(truth, strip_verdict(record)) for record, truth in strips.find_strips(data_dir)]
    totals = Counter(truth for truth, _ in verdicts)
    called_af = Counter(truth for truth, verdict in verdicts if verdict == "AF")
    found = called_af["af"]
    tally = Tally(found, totals["af"] - found, called_af.total() - found)
    classes: list[Row] = [
        {"class": name, "strips": totals[name], "called_af": called_af[name]}
        for name in strips.CLASSES.values()
    ]
    return [
        Table("strip_classes", "Strips by their class", classes),
        Table("strips", "AF against all other strips", [tally.as_row()]),
    ]
