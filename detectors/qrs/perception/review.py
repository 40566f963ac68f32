"""The features of a second look at a doubtful peak, once what followed it is known."""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Record, Samples, State, kernel
from heartwire.detectors.qrs.detector import REFRACTORY_SAMPLES
from heartwire.detectors.qrs.perception.first_pass import CONTEXT_SIZE
from heartwire.detectors.vectors import copy, dot, ratio

REVIEW_SIZE = CONTEXT_SIZE + 30
_ABSENT = -20.0  # The score of a peak that is not there.


@kernel
def take_review(memory: Record, queue: State, context: Samples, out: Samples) -> None:
    """Write the features of ``queue[0]``. The rest of the queue are the peaks since."""
    copy(out[:CONTEXT_SIZE], context)
    _looking_back(memory, queue[0], out[CONTEXT_SIZE:])
    _looking_ahead(memory, queue, out[CONTEXT_SIZE + 9 :])
    _against_rhythm(memory, queue, out[CONTEXT_SIZE + 24 :])


@kernel
def _looking_back(memory: Record, peak: Record, out: Samples) -> None:
    since = min(peak.position - memory.beat_position, 4.0 * RATE_HZ)
    out[0] = peak.score
    out[1] = since
    out[2] = ratio(since, memory.usual_rr)
    out[3] = ratio(since, memory.steady_rr)
    out[4] = ratio(since, memory.earlier_rr)
    out[5] = ratio(since + memory.last_rr, memory.steady_rr)
    out[6] = memory.beat_score
    out[7] = memory.usual_rr
    out[8] = memory.doubt


@kernel
def _looking_ahead(memory: Record, queue: State, out: Samples) -> None:
    peak = queue[0]
    clashing = close = _ABSENT
    best = following = 0
    for i in range(1, len(queue)):
        distance = queue[i].position - peak.position
        if distance < REFRACTORY_SAMPLES:
            clashing = max(clashing, queue[i].score)
            continue
        if distance < 2 * REFRACTORY_SAMPLES:
            close = max(close, queue[i].score)
        if best == 0 or queue[i].score > queue[best].score:
            best = i
        if following == 0 and queue[i].score > 0:
            following = i
    out[0], out[1], out[2] = clashing - peak.score, close - peak.score, len(queue)
    _against_later(memory, queue, best, out[3:9])
    _against_later(memory, queue, following, out[9:15])


@kernel
def _against_later(memory: Record, queue: State, index: int, out: Samples) -> None:
    if index == 0:
        out[:] = _ABSENT
        return
    peak, later = queue[0], queue[index]
    out[0] = later.score
    out[1] = later.position - peak.position
    out[2] = ratio(later.position - peak.position, memory.usual_rr)
    # Near 1 if the rhythm is whole without this peak, and near 2 if it needs a beat here.
    out[3] = ratio(min(later.position - memory.beat_position, 5.0 * RATE_HZ), memory.usual_rr)
    out[4] = ratio(peak.size, later.size)
    out[5] = dot(peak.shape, later.shape)


@kernel
def _against_rhythm(memory: Record, queue: State, out: Samples) -> None:
    """Weigh each peak's score by how well it keeps time, for two ideas of the rate."""
    peak = queue[0]
    for first, rr in ((0, memory.usual_rr), (3, memory.steady_rr)):
        own = peak.score - _off_beat(peak.position - memory.beat_position, rr)
        rival = successor = _ABSENT
        for i in range(1, len(queue)):
            later = queue[i]
            rival = max(rival, later.score - _off_beat(later.position - memory.beat_position, rr))
            successor = max(successor, later.score - _off_beat(later.position - peak.position, rr))
        out[first], out[first + 1], out[first + 2] = own, own - rival, successor


@kernel
def _off_beat(interval: float, rr: float) -> float:
    return min(12 * abs(np.log(max(interval, 1.0) / rr)), 10.0) if rr > 0 else 0.0
