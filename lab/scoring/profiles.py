"""Scores the profiles: how quiet each is on healthy people, and what it still finds in patients."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Alert, Event
from heartwire.detectors.profiles import PROFILES
from heartwire.detectors.settings import Settings
from heartwire.lab.cohorts import find_cohort, read_intervals, stream_events
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.alert_reference import burst_episodes, reference_episodes
from heartwire.lab.scoring.alerts import Run
from heartwire.lab.scoring.episodes import EpisodeScore

_PATIENTS = ("mitdb", "svdb")
_EXERCISE = ("motion", "troika")
DATABASES = ("nsr2db", *_PATIENTS, *_EXERCISE)
_TECHNICAL = ("signal_lost", "poor_signal")
_RATE_AND_PAUSE = ("tachycardia", "bradycardia", "pause")


def evaluate(data_dir: Path, databases: Sequence[str] = ()) -> list[Table]:
    """Score those of ``databases``, by default all the `DATABASES`, that are there."""
    if unknown := set(databases) - set(DATABASES):
        raise InputError(f"profiles are scored on {', '.join(DATABASES)}; not {min(unknown)!r}")
    present = present_databases(data_dir, databases or DATABASES)
    days = _healthy_days(find_cohort(data_dir, ["nsr2db"])) if "nsr2db" in present else []
    found = [row for db in present if db in _PATIENTS for row in _found(data_dir, db)]
    exercise = [row for db in present if db in _EXERCISE for row in _exercise(data_dir, db)]
    tables = [
        Table("days", "Alerts in a healthy day of nsr2db", days),
        Table("found", "Episodes by the limits of ward that each profile finds", found),
        Table("exercise", "Alerts on healthy people who exercise", exercise),
    ]
    return [table for table in tables if table.rows]


def _healthy_days(records: list[Record]) -> list[Row]:
    """The limits of ``daily`` were chosen with the odd records in view."""
    rows: list[Row] = []
    for half, some in (("odd", records[::2]), ("even", records[1::2])):
        counts: dict[str, Counter[str]] = {"ward": Counter(), "daily": Counter()}
        days = 0.0
        for record in some:
            pieces = read_intervals(record)
            for profile, count in counts.items():
                monitor = held_out_monitor(
                    record.origins, Settings(profile=profile), only=[*_RATE_AND_PAUSE, "af"]
                )
                count += _raised(stream_events(pieces, monitor))
            days += monitor.summary().duration_s / 86_400
        rows += [
            {"profile": profile, "records": half, "days": round(days, 1), **_columns(count, days)}
            for profile, count in counts.items()
            if days
        ]
    return rows


def _found(data_dir: Path, database: str) -> list[Row]:
    """False alerts are counted twice: by the mean rate alone, and with bursts as episodes too."""
    scores = {(p, kind): [EpisodeScore()] * 2 for p in PROFILES for kind in _RATE_AND_PAUSE}
    for record in find_records(data_dir, database):
        by_mean, bursts = reference_episodes(record, Settings()), burst_episodes(record, Settings())
        with_bursts = {kind: spans + bursts.get(kind, []) for kind, spans in by_mean.items()}
        for profile in PROFILES:
            settings = Settings(profile=profile)
            monitor = held_out_monitor(record.origins, settings, only=_RATE_AND_PAUSE)
            events = record.stream_through(monitor)
            for kind in _RATE_AND_PAUSE:
                for index, reference in enumerate((by_mean, with_bursts)):
                    scores[profile, kind][index] += Run(record, events, reference).score(kind)
    return [
        {
            "database": database,
            "profile": profile,
            "kind": kind,
            "alerts": score.alerts,
            "episodes": score.episodes,
            "found": score.found,
            "false": score.false_alerts,
            "episodes_with_bursts": wider.episodes,
            "found_with_bursts": wider.found,
            "false_with_bursts": wider.false_alerts,
        }
        for (profile, kind), (score, wider) in scores.items()
        if wider.episodes or score.alerts
    ]


def _exercise(data_dir: Path, database: str) -> list[Row]:
    records = find_records(data_dir, database, extension="hea")
    hours = sum(record.recording.duration_s for record in records) / 3600
    rows: list[Row] = []
    for profile in ("ward", "sport"):
        count: Counter[str] = Counter()
        for record in records:
            monitor = held_out_monitor(record.origins, Settings(profile=profile))
            count += _raised(record.stream_through(monitor))
        rows.append(
            {"database": database, "profile": profile, "hours": round(hours, 1), **_columns(count)}
        )
    return rows


def _raised(events: Iterable[Event]) -> Counter[str]:
    return Counter(e.kind for e in events if isinstance(e, Alert) and e.state == "raised")


def _columns(count: Counter[str], per: float = 1) -> dict[str, str | float]:
    technical = sum(count[kind] for kind in _TECHNICAL)
    return {
        "alerts": round((count.total() - technical) / per, 2),
        "technical": round(technical / per, 2),
        "in_all": ", ".join(f"{n} {kind}" for kind, n in count.most_common()),
    }
