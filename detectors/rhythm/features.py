"""The recent beats of a stream, and the feature vector of a window of them."""

import math
import struct

import numpy as np

from heartwire.detectors.kernel import Floats, Samples, State, allocating_kernel
from heartwire.detectors.rhythm.irregularity import IRREGULARITY, TICK_S, describe_irregularity
from heartwire.detectors.rhythm.memory import MEMORY, SUMS, add_steps, describe_memory
from heartwire.detectors.rhythm.prematurity import (
    PREMATURITY,
    describe_prematurity,
    find_early_beats,
)
from heartwire.detectors.rhythm.waveform import CODES, WAVEFORM, describe_waveform
from heartwire.detectors.stage import LabelledBeat
from heartwire.detectors.state import Stateful

WINDOW_S = 15.0
_KEPT_BEATS = 96
_KEPT_S = 120.0
_LONGEST_RR_S = 10.0
_LATEST_INTERVALS = 12
_RECENT_INTERVALS = 40
_SLOW_FADE = 0.985  # For each window: a memory of five or six minutes.
_FEWEST_STEPS = 3
_TIME, _RR, _CODE, _P_WAVE = range(4)
_ROW = struct.Struct("4d")  # It fills a row several times as fast as numpy does.

# A window is described beside a shorter span, which dates a change, and longer ones, which
# show what is usual for the wearer.
_PARTS = (
    (IRREGULARITY, ("window", "latest", "recent", "kept")),
    (MEMORY, ("kept", "slow")),
    (PREMATURITY, ("window", "kept")),
    (WAVEFORM, ("window", "kept")),
)
FEATURE_NAMES = (
    "window.intervals",
    "kept.intervals",
    *(f"{span}.{name}" for part, spans in _PARTS for span in spans for name in part.names or ()),
)
_WINDOW_COUNT, _KEPT_COUNT = map(FEATURE_NAMES.index, ("window.intervals", "kept.intervals"))
_IRREGULARITY_AT = FEATURE_NAMES.index("window.median_s")
_MEMORY_AT = FEATURE_NAMES.index("kept.step_lag_1")
_PREMATURITY_AT = FEATURE_NAMES.index("window.early_beats")
RR_FEATURES = FEATURE_NAMES.index("window.p_wave_mean")  # How many need no waveform.


class BeatHistory(Stateful):
    """A ring of the latest beats."""

    stored = {"ring": "_ring", "count": "_count", "slow_sums": "_slow_sums"}

    def __init__(self) -> None:
        self._bytes = bytearray(_KEPT_BEATS * _ROW.size)
        self._ring = np.frombuffer(self._bytes).reshape(_KEPT_BEATS, -1)
        self._count = 0
        self._slow_sums = np.zeros(SUMS)

    def add(self, beat: LabelledBeat) -> None:
        rr_s = math.nan if beat.rr_s is None else beat.rr_s
        p_wave = math.nan if beat.p_wave is None else beat.p_wave
        at = self._count % _KEPT_BEATS * _ROW.size
        _ROW.pack_into(self._bytes, at, beat.time_s, rr_s, CODES[beat.label], p_wave)
        self._count += 1

    def describe(self, start_s: float, end_s: float) -> Samples | None:
        """Return the features of the beats after ``start_s`` and up to ``end_s``.

        Returns:
            Values for `FEATURE_NAMES`, without those of the waveform if the beats have no labels.
            None if the beats are too few, or if their intervals cover under half of the time.
        """
        features = np.empty(len(FEATURE_NAMES), np.float32)
        filled = _describe(self._ring, self._count, self._slow_sums, start_s, end_s, features)
        return features[:filled] if filled else None


@allocating_kernel
def _describe(
    ring: Floats, added: int, slow_sums: Floats, start_s: float, end_s: float, features: Samples
) -> int:
    rr_s, p_waves = np.empty(_KEPT_BEATS, np.float32), np.empty(_KEPT_BEATS, np.float32)
    joined, codes = np.empty(_KEPT_BEATS, np.int64), np.empty(_KEPT_BEATS, np.int64)
    count = first = end = run = steps = 0
    covered_s = 0.0
    for number in range(max(added - _KEPT_BEATS, 0), added):
        beat = ring[number % _KEPT_BEATS]
        time_s = beat[_TIME]
        if not beat[_RR] <= _LONGEST_RR_S or time_s < end_s - _KEPT_S:
            run = 0
            continue
        # All beats go on the coarsest clock in use, so that no model can tell devices apart.
        ticks = np.rint(time_s / TICK_S) - np.rint((time_s - beat[_RR]) / TICK_S)
        rr_s[count], joined[count] = max(ticks, 1.0) * TICK_S, run
        codes[count], p_waves[count] = beat[_CODE], beat[_P_WAVE]
        count += 1
        if time_s <= start_s:
            first = count
        if time_s <= end_s:
            end = count
        if start_s < time_s <= end_s:
            covered_s += beat[_RR]
            steps += run >= 3 and count - first > 3
        run += 1
    if steps < _FEWEST_STEPS or covered_s < (end_s - start_s) / 2:
        return 0
    rr_s, joined = rr_s[:count], joined[:count]
    features[_WINDOW_COUNT], features[_KEPT_COUNT] = end - first, count

    spans: State = features[_IRREGULARITY_AT:_MEMORY_AT].view(IRREGULARITY)
    starts = (first, max(count - _LATEST_INTERVALS, 0), max(count - _RECENT_INTERVALS, 0), 0)
    for span in range(len(starts)):
        describe_irregularity(rr_s[starts[span] :], joined[starts[span] :], spans[span])

    memories: State = features[_MEMORY_AT:_PREMATURITY_AT].view(MEMORY)
    kept_sums = np.zeros(SUMS)
    for index in range(SUMS):
        slow_sums[index] *= _SLOW_FADE
    add_steps(rr_s, joined, np.int64(0), spans[3].median_s, kept_sums)
    add_steps(rr_s, joined, first, spans[0].median_s, slow_sums)
    describe_memory(kept_sums, memories[0])
    describe_memory(slow_sums, memories[1])

    contrast, cycle_s = find_early_beats(rr_s, joined, spans[3].median_s)
    early: State = features[_PREMATURITY_AT:RR_FEATURES].view(PREMATURITY)
    shapes: State = features[RR_FEATURES:].view(WAVEFORM)
    has_labels = codes[end - 1] >= 0
    for row, span in enumerate((0, 3)):
        start = starts[span]
        timing = rr_s[start:], joined[start:], contrast[start:]
        step, median_s = spans[span].typical_step, spans[span].median_s
        describe_prematurity(*timing, cycle_s[start:], end - start, step, early[row])
        if has_labels:
            describe_waveform(*timing, codes[start:end], p_waves[start:end], median_s, shapes[row])
    return len(features) if has_labels else RR_FEATURES
