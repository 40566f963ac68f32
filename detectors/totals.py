"""Running totals, for the summary of a recording."""

import math
from typing import Any

import msgspec
import numpy as np

from heartwire.detectors.events import (
    Alert,
    Beat,
    Event,
    Features,
    Finding,
    Quality,
    Summary,
    event_id,
)
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.state import Stateful
from heartwire.detectors.trust import GRAVE, Tally, Trust, pulse_bpm

# Noise and grave rhythms are told some seconds after they began, so the last rows wait.
_HELD_ROWS, _MOST_ROWS = 96, 192
_MOST_EPISODES, _MOST_TIMELINES = 32, 4
_BEAT, _RATE = 0, 1
_TROUBLES = ("poor", "lost")
_UNTROUBLED = Trust((), ())

_Row = tuple[int | str, float, float | None]
"""`_BEAT`, `_RATE` or a state of quality; its time; and the interval in ms, or the rate."""
_Ledger = tuple[list[_Row], dict[str, tuple[str, float, float]]]
"""The rows of a timeline that are not yet in the tally, and its grave episodes by their ids."""


class Totals(Stateful):
    """Counts beats, alerts and what the intake had to leave out.

    Events may come from several timelines, and so out of order.
    """

    version = 2
    stored = {"tally": "_tally", "ledgers": "_ledgers", "alerts": "_alerts", "counts": "_counts"}

    def __init__(self) -> None:
        self._tally: list[Any] = [*Tally()]
        self._ledgers: dict[int, _Ledger] = {}
        self._alerts: dict[str, int] = {}
        self._counts: dict[str, int] = {}

    def migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        tally = [state.pop(name) for name in ("beats", "intervals", "interval_total_s")]
        return state | {"tally": tally}

    def count(self, name: str, amount: int = 1) -> None:
        self._counts[name] = self._counts.get(name, 0) + amount

    def count_events(self, events: list[Event]) -> None:
        for event in events:
            if type(event) is Beat:
                self._enter(event, _BEAT, event.rr_ms)
            elif type(event) is Features:
                if event.signals is not msgspec.UNSET and (bpm := pulse_bpm(event)):
                    self._enter(event, _RATE, bpm)
            elif type(event) is Quality:
                self._enter(event, event.state, None)
            elif type(event) is Alert:
                self._count_alert(event)
            elif type(event) is Finding and event.kind == STAGE_FAULT.name:
                self.count("stage_faults")

    def take_alerts(self, other: "Totals") -> None:
        """Count those of a signal that led the stream before this one came."""
        for kind, count in other._alerts.items():
            self._alerts[kind] = self._alerts.get(kind, 0) + count

    def summary(self, reporter: Reporter, end_s: float) -> Summary:
        t, tally = reporter.stamp(end_s), Tally(*self._tally)
        for ledger in self._ledgers.values():
            tally = tally.plus(_tally(ledger))
        return Summary(
            stream=reporter.stream,
            id=event_id(reporter.stream, "summary", t),
            t=t,
            at=t,
            signals=reporter.signals if reporter.signals == ("ppg",) else msgspec.UNSET,
            duration_s=round(reporter.time_map.elapsed_s(end_s), 3),
            beats=tally.beats,
            hr_bpm=tally.mean_bpm and round(tally.mean_bpm, 1),
            alerts=dict(self._alerts),
            counts=dict(self._counts),
        )

    def _count_alert(self, alert: Alert) -> None:
        if alert.state == "raised":
            self._alerts[alert.kind] = self._alerts.get(alert.kind, 0) + 1
        if alert.kind in GRAVE and alert.state != "updated":
            episodes = self._ledger(alert)[1]
            if alert.state == "raised":
                episodes[alert.episode] = alert.kind, alert.t, math.inf
            elif alert.episode in episodes:
                episodes[alert.episode] = alert.kind, episodes[alert.episode][1], alert.t
            if len(episodes) > _MOST_EPISODES:
                del episodes[next(iter(episodes))]

    def _enter(self, event: Event, what: int | str, value: float | None) -> None:
        rows, episodes = ledger = self._ledger(event)
        rows.append((what, event.t, value))
        if len(rows) >= _MOST_ROWS:
            self._settle(ledger, len(rows) - _HELD_ROWS)
            # A beat may be told just after the change that follows it.
            states = [row for row in rows[:-_HELD_ROWS] if type(row[0]) is str][-2:]
            for name in [name for name, (*_, end_t) in episodes.items() if end_t < rows[2][1]]:
                del episodes[name]
            rows[:-_HELD_ROWS] = states

    def _ledger(self, event: Event) -> _Ledger:
        wearing = 0 if event.wearing is msgspec.UNSET else event.wearing
        name = 2 * wearing + (event.background is True)
        if name not in self._ledgers:
            if len(self._ledgers) == _MOST_TIMELINES:
                self._settle(self._ledgers.pop(next(iter(self._ledgers))))
            self._ledgers[name] = [], {}
        return self._ledgers[name]

    def _settle(self, ledger: _Ledger, count: int | None = None) -> None:
        self._tally = [*Tally(*self._tally).plus(_tally(ledger, count))]


def _tally(ledger: _Ledger, count: int | None = None) -> Tally:
    """Add up the first ``count`` rows, in the light of all."""
    rows, episodes = ledger
    changes = [(t, what) for what, t, _ in rows if type(what) is str]
    is_troubled = episodes or any(state in _TROUBLES for _, state in changes)
    trust = Trust(changes, episodes.values()) if is_troubled else _UNTROUBLED
    beats, rates = ([row for row in rows if row[0] == what] for what in (_BEAT, _RATE))
    t, rr_ms, rates_t, rates_bpm = (
        np.array([row[column] for row in chosen], float)
        for chosen in (beats, rates)
        for column in (1, 2)
    )
    first = [row[0] for row in rows[:count]]
    sifted = trust.sift(t, rr_ms / 1000, rates_t, rates_bpm)
    return sifted.tally(slice(first.count(_BEAT)), slice(first.count(_RATE)))
