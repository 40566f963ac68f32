"""Scores the alerts and signal quality, end to end, on people the models never saw."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.events import Event, Quality
from heartwire.detectors.kinds import ALERT_KINDS
from heartwire.detectors.settings import Settings
from heartwire.detectors.stage import Stage
from heartwire.lab import strips
from heartwire.lab.corpus import Record, find_records, present_databases
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring import groundless
from heartwire.lab.scoring.alert_reference import reference_episodes
from heartwire.lab.scoring.episodes import (
    Detection,
    EpisodeScore,
    Span,
    compare_episodes,
    detections,
)
from heartwire.lab.scoring.interruptions import time_to_alert
from heartwire.lab.scoring.matching import percent

DATABASES = ("mitdb", "svdb", "nstdb", "cudb", "vfdb")
_SHORTEST_VF_S = 10.0
_NOISY_STRIP_SHARE = 0.3


class _Ungated(Stage):
    """Keeps noise from holding any alert back."""

    name, needs = "ungated", ("quality",)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        context.need("quality").gates_alerts = False


@dataclass(frozen=True)
class Run:
    """What the monitor made of one record."""

    record: Record
    events: list[Event]
    reference: dict[str, list[Span]]

    @classmethod
    def of(cls, record: Record, *, gating: bool = True) -> "Run":
        settings = Settings(stages=() if gating else (_Ungated,))
        events = record.stream_through(held_out_monitor(record.origins, settings))
        kept = [event for event in events if event.type in ("alert", "quality")]
        return cls(record, kept, reference_episodes(record, Settings()))

    def score(self, kind: str, *, exempt_in_vf: bool = True) -> EpisodeScore:
        """An episode is also found by a graver alert that absorbs its own.

        A ``vt`` raised during annotated VF or flutter is neither true nor false.
        """
        alerts = detections(self.events, kind)
        if kind == "vt" and exempt_in_vf:
            alerts = [
                a for a in alerts if not any(x <= a.raised_s <= y for x, y in self.reference["vf"])
            ]
        own = compare_episodes(self.reference[kind], alerts)
        gravers = [name for name, graver in ALERT_KINDS.items() if kind in graver.absorbs]
        covered = compare_episodes(self.reference[kind], detections(self.events, kind, *gravers))
        return replace(own, found=covered.found, delays_s=covered.delays_s)


def evaluate(data_dir: Path, signals: str | None = None) -> list[Table]:
    """Run the default settings over every one of the `DATABASES` that is there."""
    runs = {
        database: [Run.of(record) for record in find_records(data_dir, database, signals=signals)]
        for database in present_databases(data_dir, DATABASES)
    }
    tables = [
        Table("records", "Missed episodes and false alerts", _mistakes(runs)),
        Table("kinds", "Episodes by kind", [r for db in runs for r in _kind_rows(db, runs[db])]),
        Table("vf", "VF and flutter of 10 s or more that raise vf or vt", _vf_rows(runs)),
        Table("exemption", "False vt, by whether one in VF or flutter counts", _exemption(runs)),
        *groundless.tables(
            (run.record, run.events) for db in groundless.DATABASES for run in runs.get(db, [])
        ),
        Table("poor", "Time marked poor", [_poor_row(db, runs[db]) for db in runs]),
    ]
    if signals:  # The rest alter one lead, or have only one.
        return tables
    if "nstdb" in runs:
        tables.append(Table("gating", "False rhythm alerts on nstdb", [_gating_row(runs["nstdb"])]))
    if "nstdb" in runs and "mitdb" in runs:
        rows = time_to_alert(data_dir, held_out_monitor)
        tables.append(Table("interruptions", "Beats or signal cut from mitdb records", rows))
    if (data_dir / strips.DATABASE).is_dir():
        tables.append(Table("strips", "Noisy strips against the rest", [_strip_row(data_dir)]))
    return tables


def poor_seconds(events: list[Event], end_s: float) -> float:
    changes = [event for event in events if isinstance(event, Quality)]
    ends_s = [*(change.t for change in changes[1:]), end_s]
    return sum(end - c.t for c, end in zip(changes, ends_s, strict=True) if c.state == "poor")


def _mistakes(runs: dict[str, list[Run]]) -> list[Row]:
    return [
        {
            "record": run.record.name,
            "kind": kind,
            "episodes": score.episodes,
            "missed": score.episodes - score.found,
            "false_alerts": score.false_alerts,
        }
        for some in runs.values()
        for run in some
        for kind in run.reference
        if (score := run.score(kind)).false_alerts or score.found < score.episodes
    ]


def _kind_rows(database: str, runs: list[Run]) -> list[Row]:
    days = sum(run.record.recording.duration_s for run in runs) / 86_400
    scores: dict[str, EpisodeScore] = defaultdict(EpisodeScore)
    for run in runs:
        for kind in run.reference:
            scores[kind] += run.score(kind)
    return [
        {"database": database, "kind": kind}
        | _episode_columns(score)
        | {"false_per_day": round(score.false_alerts / days, 1)}
        for kind, score in scores.items()
    ]


def _episode_columns(score: EpisodeScore) -> dict[str, float | None]:
    row = score.as_row()
    names = ("episodes", "episode_se", "alerts", "false_alerts", "episode_ppv", "median_delay_s")
    return {name: row[name] for name in names}


def _exemption(runs: dict[str, list[Run]]) -> list[Row]:
    return [
        {
            "database": database,
            "exempt": sum(run.score("vt").false_alerts for run in some),
            "counted": sum(run.score("vt", exempt_in_vf=False).false_alerts for run in some),
        }
        for database, some in runs.items()
        if "vt" in some[0].reference
    ]


def _vf_rows(runs: dict[str, list[Run]]) -> list[Row]:
    delays_s: dict[str, list[float | None]] = defaultdict(list)
    for database in ("cudb", "vfdb"):
        for run in runs.get(database, []):
            alerts = detections(run.events, "vf", "vt")
            for span in run.reference["vf"]:
                if span[1] - span[0] >= _SHORTEST_VF_S:
                    delays_s[database].append(_delay_s(span, alerts))
    delays_s["both"] = [delay for some in delays_s.values() for delay in some]
    rows: list[Row] = []
    for database, some in delays_s.items():
        found = [delay for delay in some if delay is not None]
        # An alert that the VT leading into an episode had already raised has no delay to count.
        fresh = [delay for delay in found if delay >= 0]
        rows.append(
            {
                "database": database,
                "episodes": len(some),
                "se": percent(len(found), len(some)),
                "already_raised": len(found) - len(fresh),
                "median_delay_s": round(float(np.median(fresh)), 1) if fresh else None,
            }
        )
    return rows


def _delay_s(span: Span, alerts: list[Detection]) -> float | None:
    raised_s = [a.raised_s for a in alerts if a.onset_s < span[1] and a.end_s > span[0]]
    return min(raised_s) - span[0] if raised_s else None


def _poor_row(database: str, runs: list[Run]) -> Row:
    poor_s = sum(poor_seconds(run.events, run.record.recording.duration_s) for run in runs)
    return {
        "database": database,
        "poor_pct": percent(poor_s, sum(run.record.recording.duration_s for run in runs)),
        "poor_signal_alerts": sum(len(detections(run.events, "poor_signal")) for run in runs),
    }


def _gating_row(runs: list[Run]) -> Row:
    def false_alerts(some: list[Run]) -> int:
        return sum(run.score(kind).false_alerts for run in some for kind in run.reference)

    gated, ungated = (
        false_alerts(runs),
        false_alerts([Run.of(r.record, gating=False) for r in runs]),
    )
    return {
        "gating_off": ungated,
        "gating_on": gated,
        "fewer_pct": percent(ungated - gated, ungated),
    }


def _strip_row(data_dir: Path) -> Row:
    """A strip is called noisy if a good share of it is marked poor."""
    truths, calls = [], []
    for record, verdict in strips.find_strips(data_dir):
        events, duration_s = (
            record.stream_through(held_out_monitor(record.origins)),
            record.recording.duration_s,
        )
        truths.append(verdict == "noisy")
        calls.append(poor_seconds(events, duration_s) > _NOISY_STRIP_SHARE * duration_s)
    is_noisy, called = np.array(truths), np.array(calls)
    se, sp = called[is_noisy].mean(), (~called[~is_noisy]).mean()
    return {
        "strips": len(truths),
        "se": percent(se, 1),
        "sp": percent(sp, 1),
        "balanced_accuracy": percent(se + sp, 2),
    }
