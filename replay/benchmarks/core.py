"""Streams per core: the whole monitor with no transport, beside the peers' beat times alone."""

import logging
from collections.abc import Sequence
from pathlib import Path

from detectors.monitor import Kind
from replay.benchmarks.crowd import Cost, make_veterans, measure_crowd
from replay.benchmarks.machine import describe_machine
from replay.benchmarks.peers import installed_peers, live_cpu_us
from replay.benchmarks.qrs import measure_bulk
from replay.benchmarks.signals import load_signals
from replay.benchmarks.stages import STAGE_NAMES
from replay.report import Row, Table

_KINDS: tuple[Kind, ...] = ("ecg", "rr")

_log = logging.getLogger(__name__)


def measure(data_dir: Path | None, crowds: Sequence[int], seconds: int) -> list[Table]:
    """Run crowds of each size for ``seconds`` of signal. The first size is the one compared."""
    signals, peers = load_signals(data_dir), installed_peers()
    costs: dict[Kind, dict[int, Cost]] = {kind: {} for kind in _KINDS}
    for kind in _KINDS:
        veterans = make_veterans(kind, signals, min(crowds), seconds)
        for streams in crowds:
            _log.info("Running %d %s streams", streams, kind.upper())
            costs[kind][streams] = measure_crowd(kind, veterans, streams, seconds)
    _log.info("Running the peers, and the detectors in bulk")
    first = {kind: by_size[crowds[0]] for kind, by_size in costs.items()}
    live_us = {"heartwire": first["ecg"].cpu_us}
    live_us |= {name: live_cpu_us(detect, signals, seconds) for name, detect in peers.items()}
    return [
        _live_table(live_us),
        _crowd_table(costs),
        _stage_table(first),
        _traffic_table(first),
        measure_bulk(data_dir, peers),
        describe_machine(data_dir, *peers),
    ]


def _live_table(live_us: dict[str, float]) -> Table:
    sleepecg_us = live_us.get("sleepecg")
    rows: list[Row] = [
        {
            "library": name,
            "gives": "every analysis" if name == "heartwire" else "beat times",
            "cpu_us_per_s": round(cpu_us, 1),
            "streams_per_core": round(1e6 / cpu_us),
            "against_sleepecg": sleepecg_us and round(sleepecg_us / cpu_us, 2),
        }
        for name, cpu_us in live_us.items()
    ]
    return Table("live", "Live ECG at 250 Hz, in 250 ms chunks", rows)


def _crowd_table(costs: dict[Kind, dict[int, Cost]]) -> Table:
    rows: list[Row] = [
        {
            "input": kind,
            "streams": streams,
            "cpu_us_per_s": round(cost.cpu_us, 1),
            "streams_per_core": round(1e6 / cost.cpu_us),
            "against_first": round(cost.cpu_us / next(iter(by_size.values())).cpu_us, 2),
            "memory_kb": round(cost.memory_bytes / 1000),
        }
        for kind, by_size in costs.items()
        for streams, cost in by_size.items()
    ]
    return Table("crowds", "One stream's cost, by the number interleaved", rows)


def _stage_table(costs: dict[Kind, Cost]) -> Table:
    rows: list[Row] = [
        {
            "stage": stage,
            **{
                f"{kind}_us_per_s": round(cost.cpu_us * cost.stage_shares.get(stage, 0.0), 1)
                for kind, cost in costs.items()
            },
        }
        for stage in STAGE_NAMES
        if costs["ecg"].stage_shares
    ]
    return Table("stages", "CPU for a second of signal, by stage", rows)


def _traffic_table(costs: dict[Kind, Cost]) -> Table:
    rows: list[Row] = [
        {
            "input": kind,
            "events_per_s": round(cost.events, 2),
            "event_bytes_per_s": round(cost.event_bytes),
            "snapshot_kb": round(cost.snapshot_bytes / 1000, 1),
            "snapshot_ms": round(cost.snapshot_us / 1000, 2),
        }
        for kind, cost in costs.items()
    ]
    return Table("traffic", "What one stream puts out", rows)
