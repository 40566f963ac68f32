"""Streams per core: the whole monitor with no transport, beside the peers' beat times alone."""

import gc
import itertools
import logging
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from heartwire.detectors.warm_up import warm_up
from heartwire.lab.benchmarks.live_peers import USES, peer_cpu_s
from heartwire.lab.benchmarks.machine import describe_machine
from heartwire.lab.benchmarks.pool import MonitorPool, Output
from heartwire.lab.benchmarks.qrs import measure_bulk
from heartwire.lab.benchmarks.signals import Kind, Microvolts, load_signals
from heartwire.lab.benchmarks.stages import STAGE_NAMES
from heartwire.lab.benchmarks.steady_state import SteadyState, reach_steady_states
from heartwire.lab.peers import Detect, installed_peers
from heartwire.lab.report import Row, Table

_KINDS: tuple[Kind, ...] = ("ecg", "rr", "two_leads", "pulse")
_ROUND_S = 3

_log = logging.getLogger(__name__)


def measure(data_dir: Path | None, sizes: Sequence[int], seconds: int) -> list[Table]:
    """Run pools of each size for ``seconds`` of signal. The first size is the one compared."""
    signals, peers = load_signals(data_dir), installed_peers()
    _log.info("Running monitors until their windows are full")
    states = {kind: reach_steady_states(kind, signals, min(sizes), seconds) for kind in _KINDS}
    _log.info("Timing the monitors and the peers in turn")
    # In a new process, where no memory that was freed before can hide what the monitors take.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        tables = pool.submit(_compete, states, sizes, peers, signals.ecg_uv, seconds).result()
    _log.info("Timing the detectors in bulk")
    return [*tables, measure_bulk(data_dir, peers), describe_machine(data_dir, *peers)]


def _compete(
    states: dict[Kind, list[SteadyState]],
    sizes: Sequence[int],
    peers: dict[str, Detect],
    ecg_uv: list[Microvolts],
    seconds: int,
) -> list[Table]:
    """All take turns, a few seconds at a time, so that a machine's moods touch them alike."""
    warm_up()
    for detect in peers.values():
        peer_cpu_s(detect, ecg_uv[:1], range(1), 1)
    # These also load whatever is loaded on first use. They stay, so that their memory does.
    samples = {kind: MonitorPool(kind, each, len(each)) for kind, each in states.items()}
    outputs = {kind: scout.measure_output(range(seconds)) for kind, scout in samples.items()}
    gc.freeze()
    pools = [MonitorPool(kind, states[kind], size) for kind in _KINDS[:2] for size in sizes]
    pools += [MonitorPool(kind, states[kind], sizes[0]) for kind in _KINDS[2:]]
    peers_s = dict.fromkeys(itertools.product(peers, USES), 0.0)
    for first in range(0, seconds, _ROUND_S):
        now = range(first, min(first + _ROUND_S, seconds))
        for name, use in reversed(peers_s):
            peers_s[name, use] += peer_cpu_s(peers[name], ecg_uv, now, USES[use])
        for pool in pools:
            pool.run(now)

    costs_us = {pool: 1e6 * pool.cpu_s / (pool.streams * seconds) for pool in pools}
    firsts = {pool.kind: pool for pool in pools if pool.streams == sizes[0]}
    live_us = {("heartwire", next(iter(USES))): costs_us[firsts["ecg"]]}
    live_us |= {peer: 1e6 * cpu_s / seconds for peer, cpu_s in peers_s.items()}
    return [
        _live_table(live_us),
        _pool_table(costs_us, firsts),
        _stage_table(costs_us, firsts),
        _output_table(outputs),
    ]


def _live_table(live_us: dict[tuple[str, str], float]) -> Table:
    ours_us, sleepecg_us = next(iter(live_us.values())), live_us.get(("sleepecg", next(iter(USES))))
    rows: list[Row] = [
        {
            "library": name,
            "gives": "every analysis" if name == "heartwire" else "beat times",
            "called": use,
            "cpu_us_per_s": round(cpu_us, 1),
            "streams_per_core": round(1e6 / cpu_us),
            "against_sleepecg": sleepecg_us and round(sleepecg_us / cpu_us, 2),
            "heartwire_against_it": round(cpu_us / ours_us, 2),
        }
        for (name, use), cpu_us in live_us.items()
    ]
    return Table("live", "ECG at 250 Hz", rows)


def _pool_table(costs_us: dict[MonitorPool, float], firsts: dict[Kind, MonitorPool]) -> Table:
    rows: list[Row] = [
        {
            "input": pool.kind,
            "streams": pool.streams,
            "cpu_us_per_s": round(cpu_us, 1),
            "streams_per_core": round(1e6 / cpu_us),
            "against_first": round(cpu_us / costs_us[firsts[pool.kind]], 2),
            "against_one_lead": round(cpu_us / costs_us[firsts["ecg"]], 2),
            "memory_kb": round(pool.grown_bytes / pool.streams / 1000),
        }
        for pool, cpu_us in costs_us.items()
    ]
    return Table("crowds", "One stream's cost, by the number interleaved", rows)


def _stage_table(costs_us: dict[MonitorPool, float], firsts: dict[Kind, MonitorPool]) -> Table:
    def cost_us(pool: MonitorPool, stage: str) -> float | None:
        samples = pool.stage_samples
        return round(costs_us[pool] * samples[stage] / samples.total(), 1) if samples else None

    rows: list[Row] = [
        {"stage": stage}
        | {f"{kind}_us_per_s": cost_us(each, stage) for kind, each in firsts.items()}
        for stage in STAGE_NAMES
    ]
    return Table("stages", "CPU for a second of signal, by stage", rows)


def _output_table(outputs: dict[Kind, Output]) -> Table:
    rows: list[Row] = [
        {
            "input": kind,
            "events_per_s": round(output.events_per_s, 2),
            "event_bytes_per_s": round(output.event_bytes_per_s),
            "snapshot_kb": round(output.snapshot_bytes / 1000, 1),
            "snapshot_ms": round(output.snapshot_s * 1000, 2),
        }
        for kind, output in outputs.items()
    ]
    return Table("output", "What one stream puts out", rows)
