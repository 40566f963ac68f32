"""The most streams that this machine holds end to end, with the load and the broker on it too."""

import bisect
import itertools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from heartwire.detectors.errors import InputError
from heartwire.lab.benchmarks.latency import TRANSPORT_PACKAGES, percentiles
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.benchmarks.rig import Setup, Transport, find_transports
from heartwire.lab.benchmarks.signals import Signals, load_signals
from heartwire.lab.benchmarks.trial import STOLEN, Outcome, Span, run_trial
from heartwire.lab.report import Row, Table
from heartwire.stream.config import load_config

LOADS = (
    *(100, 250, 500, 750, 1000, 1250, 1500, 2000),
    *(2500, 3000, 3500, 4000, 5000, 7000, 10_000),
)
LONGEST_P99_MS = 250.0
LARGEST_GROWTH_MS = 25.0
# A load that fails while a virtual machine's host takes this much of a core has not had its chance.
_DISTURBED_PCT = 15.0
_ATTEMPTS = 3

_ROLES = ("load", "broker", "worker", "web", "history", "subscribers", STOLEN)

_log = logging.getLogger(__name__)


def measure(
    data_dir: Path | None,
    kafka: str | None,
    span: Span,
    *,
    loads: Sequence[int],
    workers: Sequence[int],
    subscribers: Sequence[int],
    transport: Transport | None,
    against: Path | None,
) -> list[Table]:
    """Search ``loads`` for one process, then vary the workers and the subscribers in turn.

    Every subscriber takes every event of every stream. A checkout ``against`` runs them all too.
    """
    if max(workers) > (partitions := load_config(None).kafka.partitions):
        raise InputError(f"{max(workers)} workers cannot share {partitions} partitions")
    signals = load_signals(data_dir)
    best_rows: list[Row] = []
    trial_rows: list[Row] = []
    with find_transports(kafka, transport) as plain:
        setups = [
            each._replace(workers=count, subscribers=subscribers[0])
            for each in plain
            for count in (workers if each.broker else [1])
        ]
        usual = next((each for each in setups if each.broker), setups[0])
        setups += [usual._replace(subscribers=each) for each in subscribers[1:]]
        for setup, checkout in itertools.product(setups, dict.fromkeys([None, against])):
            rows = search(setup._replace(checkout=checkout), signals, sorted(loads), span)
            held = [row for row in rows if row["verdict"] == "held"]
            best_rows.append(held[-1] if held else rows[-1])
            trial_rows += rows
    return [
        Table("capacity", f"The most streams held for {span.timed_s} s", best_rows),
        Table("trials", "Every trial of the search", trial_rows),
        describe_machine(data_dir, *TRANSPORT_PACKAGES),
    ]


def bisect_loads(loads: Sequence[int], holds: Callable[[int], bool]) -> None:
    """Try ``loads``, which rise, until a load that holds is next to one that does not."""
    bisect.bisect_left(loads, True, key=lambda streams: not holds(streams))


def verdict(outcome: Outcome) -> str:
    """Return ``held``, or why not. Lag grows if the last quarter's median is above the first's."""
    if not outcome.is_complete:
        return "fell behind"
    if np.percentile(outcome.latency_ms, 99) >= LONGEST_P99_MS:
        return "too late"
    first, *_, last = np.array_split(outcome.latency_ms[np.argsort(outcome.planned_s)], 4)
    return "growing lag" if np.median(last) - np.median(first) > LARGEST_GROWTH_MS else "held"


def search(setup: Setup, signals: Signals, loads: Sequence[int], span: Span) -> list[Row]:
    """Return a row for each trial that it took to find the most of ``loads`` that is held."""
    rows: list[Row] = []
    columns: Row = {
        "code": "other" if setup.checkout else "ours",
        "transport": setup.transport,
        "workers": setup.workers,
        "subscribers": setup.subscribers,
    }

    def holds(streams: int) -> bool:
        for _ in range(_ATTEMPTS):
            outcome = run_trial(setup, signals, streams, span)
            record(streams, outcome)
            if verdict(outcome) == "held" or outcome.cpu_pct[STOLEN] < _DISTURBED_PCT:
                break
        return verdict(outcome) == "held"

    def record(streams: int, outcome: Outcome) -> None:
        cpu_pct = {role: round(share) for role, share in outcome.cpu_pct.items()}
        row: Row = {
            **columns,
            "streams": streams,
            "verdict": verdict(outcome),
            **percentiles(outcome.latency_ms),
            **{f"{role}_cpu_pct": cpu_pct.get(role) for role in _ROLES},
        }
        rows.append(row)
        _log.info("%s, %s, workers %d, subscribers %d: %d streams, %s", *[*row.values()][:6])

    bisect_loads(loads, holds)
    return rows
