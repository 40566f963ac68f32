"""QRS detection from perception vectors.

Source: model I of Croatian patent HR P20140414 B1, which gives the vector at every extremum of a
whole recording to a random forest. We depart from it as follows.

- Only the peaks of the QRS band are candidates, a few for each beat.
- The vector is joined by the peak's size, timing and shape relative to the wearer's recent beats.
- Small boosted forests replace the 1,000 deep trees, and there are two. The *first pass* scores
  every candidate, and a clear beat is reported at once. A doubtful one waits for the next clear
  beat, 1.4 s at most, and is then *reviewed* with hindsight. That is our search-back and
  our T-wave rule, and only the few hard beats pay its delay.
"""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.conditioning.filters import BAND, SMOOTH, FilteredEcg
from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.intrinsics import scratch
from heartwire.detectors.kernel import (
    Floats,
    Record,
    Samples,
    State,
    kernel,
    new_state,
)
from heartwire.detectors.qrs.detector import (
    REFRACTORY_SAMPLES,
    KernelDetector,
    fiducial,
    next_dominant_peak,
    peak_offset,
)
from heartwire.detectors.qrs.perception.first_pass import (
    BAND_AHEAD,
    CONTEXT_SIZE,
    FIRST_PASS_DELAY,
    FIRST_PASS_SIZE,
    WINDOW_SIZE,
    sharpness,
    take_first_pass,
    tallest_peak,
)
from heartwire.detectors.qrs.perception.memory import (
    CANDIDATE,
    MEMORY,
    forget_if_unproven,
    remember_beat,
    remember_candidate,
    remember_peak,
    take_shape,
)
from heartwire.detectors.qrs.perception.review import REVIEW_SIZE, take_review
from heartwire.detectors.vectors import copy, largest

# Limits on the first pass's log-odds.
_SURE = 4.0
_HOPELESS = -5.0
_SCREENING_TREES = 16
_SCREENED_OUT = -5.5

_PEAK_REACH = 16
_SMALLEST_SHARE = 0.04
_LONGEST_WAIT = int(1.4 * RATE_HZ)
_QUEUE = _LONGEST_WAIT // _PEAK_REACH + 2
_SPACE_SIZE = FIRST_PASS_SIZE + WINDOW_SIZE

# A row of the training log: which look it was, the peak, the score, then the features.
LOG_LOOK, LOG_POSITION, LOG_SIZE, LOG_SCORE, LOG_FEATURES = range(5)
FIRST_PASS, REVIEW = range(2)

_LAYOUT = np.dtype(
    [
        ("memory", MEMORY),
        ("waiting", "i8"),
        ("logged", "i8"),
        ("context", "f4", (_QUEUE, CONTEXT_SIZE)),
    ]
)
_NO_LOG = np.empty((0, LOG_FEATURES + FIRST_PASS_SIZE))


class PerceptionDetector(KernelDetector):
    """The ``perception`` detector.

    Attributes:
        log: If training sets it, gets a row for each look at a peak, as the forests saw it.
    """

    name = "perception"
    stored = {"state": "_state", "queue": "_queue"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        weights = context.weights("qrs")
        self._first_pass, self._review = weights.arrays["first_pass"], weights.arrays["review"]
        self._state = new_state(_LAYOUT)
        self._queue = np.zeros(_QUEUE, CANDIDATE)
        self.log: list[Floats] | None = None

    def _find_beats(self, ecg: FilteredEcg, start: int, beats: Floats) -> int:
        log = _NO_LOG
        if self.log is not None:
            log = np.zeros((2 * ((ecg.count - start) // _PEAK_REACH + _QUEUE), _NO_LOG.shape[1]))
        found = _detect(
            self._state,
            self._queue,
            self._first_pass,
            self._review,
            ecg.rows,
            ecg.first,
            start,
            ecg.count,
            beats,
            log,
        )
        if self.log is not None:
            self.log.append(log[: self._state[0]["logged"]])
        return found


@kernel
def _detect(
    state: State,
    queue: State,
    first_pass_forest: Forest,
    review_forest: Forest,
    rows: Samples,
    first: int,
    start: int,
    count: int,
    beats: Floats,
    log: Floats,
) -> int:
    s, band = state[0], rows[BAND]
    s.logged = 0
    space = scratch(_SPACE_SIZE)
    found = 0
    behind = first + FIRST_PASS_DELAY  # From a column to the moment of its first pass.
    now = max(start, FIRST_PASS_DELAY)
    while now < count:
        # Leap to the next peak, or to the end of the oldest doubt if that comes first.
        limit = min(count, int(queue[0].position) + _LONGEST_WAIT + 1) if s.waiting else count
        column = next_dominant_peak(band, now - behind, limit - behind, _PEAK_REACH)
        is_peak = column < limit - behind
        now = column + behind if is_peak else limit - 1
        is_sure = is_peak and _first_pass(
            s, queue, first_pass_forest, rows, column, first, space, log
        )
        while s.waiting and (is_sure or now - int(queue[0].position) >= _LONGEST_WAIT):
            is_last = is_sure and s.waiting == 1
            if is_last or _review(s, queue, review_forest, is_sure, space, log):
                remember_beat(s.memory, queue[0], is_last)
                beats[found, 0], beats[found, 1] = queue[0].position, now
                found += 1
            _drop_oldest(s, queue)
        now += 1
    return found


@kernel
def _first_pass(
    s: Record,
    queue: State,
    forest: Forest,
    rows: Samples,
    column: int,
    first: int,
    space: Samples,
    log: Floats,
) -> bool:
    """Queue the peak at ``column`` if it may be a beat, and tell whether it surely is."""
    memory, band, peak = s.memory, rows[BAND], queue[s.waiting]
    forget_if_unproven(memory, float(first + column))
    peak.size, peak.sign = abs(band[column]), np.sign(band[column])
    anchor = fiducial(band, column, memory.usual_sign)
    peak.position = first + anchor + peak_offset(band, anchor)
    is_queued = False
    if _is_candidate(memory, peak, band, column):
        features = space[:FIRST_PASS_SIZE]
        peak.sharpness = sharpness(rows[SMOOTH], column)
        take_shape(rows[SMOOTH], anchor, peak)
        take_first_pass(memory, peak, rows, column, space[FIRST_PASS_SIZE:], features)
        peak.score = forest_score(forest[:_SCREENING_TREES], features)
        if peak.score > _SCREENED_OUT:
            peak.score += forest_score(forest[_SCREENING_TREES:], features)
        _log(s, log, FIRST_PASS, peak, peak.score, features)
        remember_candidate(memory, peak)
        is_queued = peak.score > _HOPELESS
        if is_queued:
            copy(s.context[s.waiting], features)
            s.waiting += 1
    remember_peak(memory, first + column, peak.size)
    return bool(is_queued and peak.score > _SURE)


@kernel
def _is_candidate(memory: Record, peak: Record, band: Samples, column: int) -> bool:
    if memory.beats and peak.position - memory.beat_position < REFRACTORY_SAMPLES:
        return False
    recent = tallest_peak(memory, peak.position, 2.0 * RATE_HZ)
    if peak.size < _SMALLEST_SHARE * min(recent, memory.usual_size):
        return False
    return bool(4 * peak.size > largest(band[column : column + BAND_AHEAD + 1]))


@kernel
def _review(
    s: Record, queue: State, forest: Forest, ends_in_beat: bool, space: Samples, log: Floats
) -> bool:
    """Tell whether the oldest peak in the queue is a beat."""
    peak = queue[0]
    if s.memory.beats and peak.position - s.memory.beat_position < REFRACTORY_SAMPLES:
        return False
    if ends_in_beat and queue[s.waiting - 1].position - peak.position < REFRACTORY_SAMPLES:
        return False
    features = space[:REVIEW_SIZE]
    take_review(s.memory, queue[: s.waiting], s.context[0], features)
    score = forest_score(forest, features)
    _log(s, log, REVIEW, peak, score, features)
    return score > 0


@kernel
def _drop_oldest(s: Record, queue: State) -> None:
    s.waiting -= 1
    for i in range(s.waiting):
        queue[i] = queue[i + 1]
        copy(s.context[i], s.context[i + 1])


@kernel
def _log(s: Record, log: Floats, look: int, peak: Record, score: float, features: Samples) -> None:
    if len(log):
        row = log[s.logged]
        row[LOG_LOOK], row[LOG_POSITION], row[LOG_SIZE] = look, peak.position, peak.size
        row[LOG_SCORE] = score
        for i in range(len(features)):
            row[LOG_FEATURES + i] = features[i]
        s.logged += 1
