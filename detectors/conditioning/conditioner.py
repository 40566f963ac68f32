"""Bridge, resampler and filters, run as one kernel call for each chunk."""

from typing import Any

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.bridge import BRIDGE, FLAT, LIVE, MISSING, mend
from heartwire.detectors.conditioning.filters import WIDE, FilteredEcg, filter_columns
from heartwire.detectors.conditioning.resampler import phase_table, resample
from heartwire.detectors.conditioning.spikes import (
    SPIKE_LAG,
    erase_spike,
    least_flatness,
    next_spike,
)
from heartwire.detectors.inputs import MAX_FS_HZ, MIN_PULSE_FS_HZ, check_rate
from heartwire.detectors.intrinsics import scratch
from heartwire.detectors.kernel import Floats, Samples, State, kernel, new_state
from heartwire.detectors.state import Stateful
from heartwire.detectors.vectors import copy

_BLOCK = 8192  # Bounds the working memory of a huge chunk, and keeps it in cache.
_JOINED_SIZE = _BLOCK + phase_table(MAX_FS_HZ).shape[1]
_BRIDGE_SIZE = BRIDGE.itemsize // 4


class Conditioner(Stateful):
    """Turns a device's samples into a `FilteredEcg`.

    A *segment* is a run of input at one rate with no long hole. Resampling starts afresh in each,
    while the filters carry on.

    Attributes:
        inputs: How many samples the segment has had.
        condition: `LIVE`, `MISSING` or `FLAT`, as of the last of them.
        spike_due: If the new samples hold a pacing spike, the index of the one that shows it. The
            stages must be brought up to there before `erase_spike`, or chunking would matter.
    """

    stored = {
        "fs": "fs",
        "inputs": "inputs",
        "condition": "condition",
        "bridge": "_bridge",
        "tail": "_tail",
        "finds_spikes": "finds_spikes",
    }

    def __init__(self, ecg: FilteredEcg) -> None:
        self._ecg = ecg
        self.finds_spikes, self.inputs = True, 0
        self.condition = LIVE
        self.spike_due: int | None = None
        self._bridge = new_state(BRIDGE)
        self._tail: Samples = np.zeros(1, np.float32)  # The latest inputs, one for each tap.
        self._set_rate(float(RATE_HZ))

    def load(self, state: dict[str, Any]) -> None:
        check_rate(state["fs"], MIN_PULSE_FS_HZ)  # The table of taps grows with the rate.
        self.finds_spikes = state.get("finds_spikes", True)
        self._set_rate(state["fs"])
        super().load(state)

    @property
    def lost_samples(self) -> int:
        """How long the signal has been missing or flat."""
        return int(self._bridge[0]["flat_run" if self.condition == FLAT else "missing_run"])

    def start_segment(self, start_s: float, fs: float) -> None:
        self._set_rate(fs)
        self._ecg.start_segment(start_s)

    def fall_in(self, other: "Conditioner") -> None:
        """Take on the rate and the counts of another lead. Call it on a new instance."""
        self._set_rate(other.fs)
        self.inputs, ecg, others = other.inputs, self._ecg, other._ecg
        ecg.count, ecg.first = others.count, ecg.first + others.count
        ecg.segment_start_s, ecg.segment_first = others.segment_start_s, others.segment_first

    def would_take(self, samples: Floats, millivolts_per_unit: float) -> int:
        """Return what `push` would, and change nothing."""
        return _steady_length(self._bridge, samples, millivolts_per_unit, self.fs)

    def push(self, samples: Floats, millivolts_per_unit: float) -> int:
        """Take ``samples`` up to and including the first that changes `condition`; say how many.

        Of a huge chunk it takes only a block.
        """
        ecg, length = self._ecg, len(samples)
        column = ecg.make_room(int((length if length < _BLOCK else _BLOCK) / self._step) + 2)
        taken, made, self.condition, spike = _condition(
            self._bridge,
            samples,
            millivolts_per_unit,
            self.fs,
            self._tail,
            self._table,
            self.inputs,
            ecg.count - ecg.segment_first,
            ecg.rows,
            column,
            ecg.spikes[-1] - ecg.first if ecg.spikes else 0,
            self._flatness,
        )
        self.spike_due = None if spike < 0 else ecg.first + spike + SPIKE_LAG
        self.inputs += taken
        ecg.count += made
        return taken

    def stand_still(self, count: int) -> None:
        """Pad the end of the segment with its last value, so that its last beats show."""
        ecg = self._ecg
        column = ecg.make_room(int(count / self._step) + 2)
        joined = np.pad(self._tail, (0, count), "edge")
        outputs = ecg.count - ecg.segment_first
        ecg.count += _resample_and_filter(
            joined, self._table, self._step, self.inputs, outputs, ecg.rows, column
        )
        self._find_spike(column - SPIKE_LAG)

    def erase_spike(self) -> None:
        """Take the spike that is due out of the signal, and look for the next."""
        assert self.spike_due is not None
        ecg, index = self._ecg, self.spike_due - SPIKE_LAG
        erase_spike(ecg.rows, index - ecg.first, ecg.count - ecg.first)
        ecg.spikes.append(index)
        self._find_spike(index - ecg.first + 1)

    def interrupt(self) -> None:
        """Note a break in the input, so that the next sample is joined on without a step."""
        bridge = self._bridge[0]
        bridge["joined"] = bridge["flat_run"] = 0
        bridge["condition"] = self.condition = MISSING

    def completing_s(self, index: int, limit_s: float) -> float:
        """Return when the input came that completed the sample at ``index``, up to ``limit_s``."""
        ecg = self._ecg
        completing = int((index - ecg.segment_first) * self._step) + self._look_ahead
        now_s = ecg.segment_start_s + completing / self.fs
        return now_s if now_s < limit_s else limit_s

    def _find_spike(self, column: int) -> None:
        ecg = self._ecg
        stop = ecg.count - ecg.first - SPIKE_LAG
        last = ecg.spikes[-1] - ecg.first if ecg.spikes else 0
        spike = next_spike(ecg.rows, column, stop, last, self._flatness)
        self.spike_due = None if spike < 0 else ecg.first + spike + SPIKE_LAG

    def _set_rate(self, fs: float) -> None:
        self._flatness = least_flatness(fs) if self.finds_spikes else np.inf
        self.fs, self._step, self.inputs = fs, fs / RATE_HZ, 0
        self._table = phase_table(fs)
        self._look_ahead: int = self._table.shape[1] // 2
        self._tail = np.full(self._table.shape[1], self._tail[-1], np.float32)


@kernel
def _steady_length(bridge: State, samples: Floats, gain: float, fs: float) -> int:
    trial = scratch(_BRIDGE_SIZE).view(BRIDGE)
    trial[0] = bridge[0]
    return mend(trial[0], samples[:_BLOCK], gain, fs, scratch(_BLOCK))


@kernel
def _condition(
    bridge: State,
    samples: Floats,
    gain: float,
    fs: float,
    tail: Samples,
    table: Samples,
    inputs: int,
    outputs: int,
    rows: Samples,
    column: int,
    last_spike: int,
    flatness: float,
) -> tuple[int, int, int, int]:
    width = len(tail)
    joined = scratch(_JOINED_SIZE)
    copy(joined[:width], tail)
    taken = mend(bridge[0], samples[:_BLOCK], gain, fs, joined[width:])
    copy(tail, joined[taken:])
    mended = joined[: width + taken]
    made = _resample_and_filter(mended, table, fs / RATE_HZ, inputs, outputs, rows, column)
    spike = next_spike(rows, column - SPIKE_LAG, column + made - SPIKE_LAG, last_spike, flatness)
    return taken, made, bridge[0].condition, spike


@kernel
def _resample_and_filter(
    joined: Samples,
    table: Samples,
    step: float,
    inputs: int,
    outputs: int,
    rows: Samples,
    column: int,
) -> int:
    made = resample(joined, table, step, inputs, outputs, rows[WIDE, column:])
    filter_columns(rows, column, column + made)
    return made
