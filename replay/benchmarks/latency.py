"""Latency against load, beside a bare relay; and apart from it, the detectors' own delay."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from detectors.kernel import Floats
from replay.benchmarks.machine import describe_machine
from replay.benchmarks.rig import Setup, find_broker
from replay.benchmarks.signals import load_signals
from replay.benchmarks.trial import STOLEN, Arrival, Outcome, Span, run_trial
from replay.report import Row, Table

TRANSPORT_PACKAGES = ("aiokafka", "websockets", "msgspec")

_log = logging.getLogger(__name__)


def measure(
    data_dir: Path | None, kafka: str | None, span: Span, *, loads: Sequence[int]
) -> list[Table]:
    """Time the relay and then the monitor at each load, in one process and through Kafka."""
    signals = load_signals(data_dir)
    rows: list[Row] = []
    alert_rows: list[Row] = []
    events: list[Arrival] = []
    with find_broker(kafka) as broker:
        for setup in dict.fromkeys([Setup(), Setup(broker)]):
            for streams in loads:
                _log.info("Timing %d streams: %s", streams, setup.transport)
                relay = setup._replace(is_relay=True)
                floor = run_trial(relay, signals, streams, span)
                outcome = run_trial(setup, signals, streams, span)
                rows += [_row(relay, streams, floor, floor), _row(setup, streams, outcome, floor)]
                alert_rows.append(_alert_row(setup, streams, outcome))
                events = max(events, outcome.events, key=len)
    return [
        Table("latency", "From a chunk's planned send to its events at a subscriber", rows),
        Table("alerts", "The same, for alerts alone", alert_rows),
        Table("delay", "Before that: from an event's onset to its decision", _delay_rows(events)),
        describe_machine(data_dir, *TRANSPORT_PACKAGES),
    ]


def percentiles(values_ms: Floats | list[float]) -> dict[str, float | None]:
    """Return the median, the 99th percentile and the maximum."""
    return {
        name: round(float(np.percentile(values_ms, share)), 1) if len(values_ms) else None
        for name, share in (("p50_ms", 50), ("p99_ms", 99), ("max_ms", 100))
    }


def _row(setup: Setup, streams: int, outcome: Outcome, floor: Outcome) -> Row:
    ratio = None
    if outcome.is_complete and floor.is_complete:
        ratio = round(
            np.percentile(outcome.latency_ms, 99) / np.percentile(floor.latency_ms, 99), 2
        )
    return {
        "transport": setup.transport,
        "system": setup.system,
        "streams": streams,
        "events": len(outcome.events),
        **percentiles(outcome.latency_ms),
        "p99_against_relay": ratio,
        "kept_up": outcome.is_complete,
        "stolen_cpu_pct": round(outcome.cpu_pct[STOLEN]),
    }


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
