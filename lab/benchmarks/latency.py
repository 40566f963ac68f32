"""Latency against load, beside a bare relay; and apart from it, the detectors' own delay."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from heartwire.detectors.kernel import Floats
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.benchmarks.rig import Setup, Transport, find_transports
from heartwire.lab.benchmarks.signals import load_signals
from heartwire.lab.benchmarks.trial import STOLEN, Arrival, Outcome, Span, run_trial
from heartwire.lab.report import Row, Table

TRANSPORT_PACKAGES = ("aiokafka", "websockets", "msgspec")

_log = logging.getLogger(__name__)


class Pair(NamedTuple):
    """The two trials of one round."""

    relay: Outcome
    monitor: Outcome


def measure(
    data_dir: Path | None,
    kafka: str | None,
    span: Span,
    *,
    loads: Sequence[int],
    rounds: int,
    transport: Transport | None,
) -> list[Table]:
    """Time the relay and the monitor at each load, in one process and through Kafka.

    They take turns, because a machine's speed drifts. The round with the median ratio is reported.
    """
    signals = load_signals(data_dir)
    rows: list[Row] = []
    round_rows: list[Row] = []
    alert_rows: list[Row] = []
    events: list[Arrival] = []
    with find_transports(kafka, transport) as setups:
        for setup, streams in itertools.product(setups, loads):
            pairs = []
            for number in range(1, rounds + 1):
                _log.info("Timing %d streams, round %d: %s", streams, number, setup.transport)
                floor = run_trial(setup._replace(is_relay=True), signals, streams, span)
                pairs.append(Pair(floor, run_trial(setup, signals, streams, span)))
                round_rows += [{"round": number, **row} for row in _rows(setup, streams, pairs[-1])]
            typical = median_pair(pairs)
            rows += _rows(setup, streams, typical)
            alert_rows.append(_alert_row(setup, streams, typical.monitor))
            events = max(events, typical.monitor.events, key=len)
    return [
        Table("latency", "From a chunk's planned send to its events at a subscriber", rows),
        Table("alerts", "The same, for alerts alone", alert_rows),
        Table("rounds", "Every round", round_rows),
        Table("delay", "Before that: from an event's onset to its decision", _delay_rows(events)),
        describe_machine(data_dir, *TRANSPORT_PACKAGES),
    ]


def median_pair(pairs: Sequence[Pair]) -> Pair:
    """Of two in the middle, take the worse. A round that fell behind counts as the worst."""
    ranked = sorted(pairs, key=lambda pair: _ratio(pair.monitor, pair.relay) or math.inf)
    return ranked[len(ranked) // 2]


def percentiles(values_ms: Floats | list[float]) -> dict[str, float | None]:
    """Return the median, the 99th percentile and the maximum."""
    return {
        name: round(float(np.percentile(values_ms, share)), 1) if len(values_ms) else None
        for name, share in (("p50_ms", 50), ("p99_ms", 99), ("max_ms", 100))
    }


def _ratio(outcome: Outcome, floor: Outcome) -> float | None:
    if not (outcome.is_complete and floor.is_complete):
        return None
    return round(np.percentile(outcome.latency_ms, 99) / np.percentile(floor.latency_ms, 99), 2)


def _rows(setup: Setup, streams: int, pair: Pair) -> list[Row]:
    return [
        {
            "transport": setup.transport,
            "system": setup._replace(is_relay=outcome is pair.relay).system,
            "streams": streams,
            "events": len(outcome.events),
            **percentiles(outcome.latency_ms),
            "p99_against_relay": _ratio(outcome, pair.relay),
            "kept_up": outcome.is_complete,
            "stolen_cpu_pct": round(outcome.cpu_pct[STOLEN]),
        }
        for outcome in pair
    ]


def _alert_row(setup: Setup, streams: int, outcome: Outcome) -> Row:
    is_alert = np.array([event.type == "alert" for event in outcome.events], bool)
    row: Row = {"transport": setup.transport, "streams": streams, "events": int(is_alert.sum())}
    return {**row, **percentiles(outcome.latency_ms[is_alert])}


def _delay_rows(events: Iterable[Arrival]) -> list[Row]:
    """In signal time, so it is the same on any machine and under any load."""
    delays_ms: dict[str, list[float]] = defaultdict(list)
    for event in events:
        if event.type in ("beat", "label", "rhythm"):
            delays_ms[event.type].append(1000 * (event.at - event.t))
        elif event.type == "alert" and event.state == "raised":
            delays_ms[f"{event.kind} alert"].append(1000 * (event.at - event.t))
    return [
        {"event": name, "events": len(delays_ms[name]), **percentiles(delays_ms[name])}
        for name in sorted(delays_ms, key=lambda name: (name.endswith("alert"), name))
    ]
