"""Many monitors on one core, taking turns chunk by chunk as they do in a worker."""

import contextlib
import itertools
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import psutil

from heartwire.detectors.events import Event
from heartwire.detectors.monitor import Monitor
from heartwire.lab.benchmarks.signals import CHUNKS_PER_S, Kind
from heartwire.lab.benchmarks.stages import sampling_stages
from heartwire.lab.benchmarks.steady_state import SteadyState, push


class Output(NamedTuple):
    """What one stream puts out."""

    events_per_s: float
    event_bytes_per_s: float
    snapshot_bytes: float
    snapshot_s: float


class MonitorPool:
    """``streams`` monitors, restored from the steady states in turn.

    Attributes:
        cpu_s: What all the runs so far have taken.
        grown_bytes: By how much the process grew while they were restored and run.
        stage_samples: How often each stage was found running.
    """

    def __init__(self, kind: Kind, states: list[SteadyState], streams: int) -> None:
        self.kind = kind
        self.streams = streams
        self.cpu_s = 0.0
        self.grown_bytes = 0
        self.stage_samples: Counter[str] = Counter()
        chosen = itertools.islice(itertools.cycle(states), streams)
        with self._weighing():
            self._members = [(Monitor.restore(snapshot), turns) for snapshot, turns in chosen]

    def run(self, seconds: range) -> None:
        """Give every monitor these seconds of its signal."""
        with self._weighing(), sampling_stages(self.stage_samples):
            started_s = time.process_time()
            for _ in self._push(seconds):
                pass
            self.cpu_s += time.process_time() - started_s

    def measure_output(self, seconds: range) -> Output:
        """Run without being timed, and then take snapshots."""
        sizes = [len(msgspec.json.encode(event)) for push in self._push(seconds) for event in push]
        started_s = time.process_time()
        snapshot_bytes = sum(len(monitor.snapshot()) for monitor, _ in self._members)
        snapshot_s = time.process_time() - started_s
        stream_s = self.streams * len(seconds)
        return Output(
            len(sizes) / stream_s,
            sum(sizes) / stream_s,
            snapshot_bytes / self.streams,
            snapshot_s / self.streams,
        )

    def _push(self, seconds: range) -> Iterator[list[Event]]:
        turns_per_s = 1 if self.kind == "rr" else CHUNKS_PER_S
        for turn in range(turns_per_s * seconds.start, turns_per_s * seconds.stop):
            for monitor, turns in self._members:
                if message := turns[turn]:
                    yield push(self.kind, monitor, *message)

    @contextlib.contextmanager
    def _weighing(self) -> Iterator[None]:
        before_bytes = psutil.Process().memory_info().rss
        yield
        self.grown_bytes += psutil.Process().memory_info().rss - before_bytes
