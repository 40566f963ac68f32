"""Scores the alerts against bedside alarms that experts judged true or false.

The monitor has its default settings, and is not told which alarm rang.
"""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from heartwire.detectors.events import Alert, Event
from heartwire.lab.alarms import ALARMS, Alarm, find_alarms
from heartwire.lab.held_out import held_out_monitor
from heartwire.lab.report import Row, Table
from heartwire.lab.scoring.matching import percent

_FROM_S = 284.0
_MATCHING = {
    "a": {"asystole"},
    "v": {"vt", "vf"},
    "f": {"vt", "vf"},
    "b": {"bradycardia", "pause", "asystole"},
    "t": {"tachycardia", "svt", "vt", "vf"},
}
# Only of these is a false alarm a wrong alert: a false "below 40 bpm" at 45 is right by our limit.
_GRAVE = ("a", "v", "f")
_MISS_COST = 5


class Outcome(NamedTuple):
    """An alarm, and the kinds of alert that were up as it rang."""

    name: str
    kind: str
    is_true: bool
    alerts: set[str]

    @classmethod
    def of(cls, alarm: Alarm) -> "Outcome":
        events = alarm.stream_through(held_out_monitor(alarm.record.origins))
        return cls(alarm.record.path.name, alarm.kind, alarm.is_true, up_since(events, _FROM_S))

    @property
    def agreed(self) -> bool:
        return bool(self.alerts & _MATCHING[self.kind])


def evaluate(
    data_dir: Path, kinds: Collection[str] = (), *, every_record: bool, signals: str | None = None
) -> list[Table]:
    """Score the alarms of ``kinds``, or all. List every record, or else only the mistakes."""
    outcomes = [Outcome.of(alarm) for alarm in find_alarms(data_dir, kinds, signals)]
    rows: list[Row] = [
        {
            "record": each.name,
            "true_alarm": each.is_true,
            "agreed": each.agreed,
            "alerts": " ".join(sorted(each.alerts)),
        }
        for each in outcomes
        if every_record or (each.agreed != each.is_true and (each.is_true or each.kind in _GRAVE))
    ]
    return [
        Table("records", "True alarms missed, and false grave alarms agreed", rows),
        Table("alarms", "Alarms that a matching alert agreed with", totals(outcomes)),
    ]


def up_since(events: Iterable[Event], from_s: float) -> set[str]:
    """Return the kinds of alert that a flushed monitor had up at some moment from ``from_s``."""
    return {
        e.kind for e in events if isinstance(e, Alert) and e.state == "cleared" and e.at >= from_s
    }


def totals(outcomes: list[Outcome]) -> list[Row]:
    """Return a row for each kind of alarm, and one for the grave three if all were run."""
    groups = {name: [each for each in outcomes if each.kind == k] for k, name in ALARMS.items()}
    if all(groups[ALARMS[kind]] for kind in _GRAVE):
        groups["the grave three"] = [each for each in outcomes if each.kind in _GRAVE]
    return [_total(name, group) for name, group in groups.items() if group]


def _total(name: str, outcomes: list[Outcome]) -> Row:
    true = [each.agreed for each in outcomes if each.is_true]
    false = [each.agreed for each in outcomes if not each.is_true]
    right = sum(true) + false.count(False)
    grave_only = {
        "false": len(false),
        "false_agreed": sum(false),
        "false_agreed_pct": percent(sum(false), len(false)),
        "score": percent(right, right + sum(false) + _MISS_COST * true.count(False)),
    }
    return {
        "alarm": name,
        "true": len(true),
        "true_agreed": sum(true),
        "true_agreed_pct": percent(sum(true), len(true)),
        **(grave_only if outcomes[0].kind in _GRAVE else dict.fromkeys(grave_only)),
    }
