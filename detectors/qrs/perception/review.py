"""The features of a second look at a doubtful peak, once what followed it is known."""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Record, Samples, State, kernel
from heartwire.detectors.layout import layout, names_of
from heartwire.detectors.qrs.detector import REFRACTORY_SAMPLES
from heartwire.detectors.qrs.perception.first_pass import CONTEXT, CONTEXT_SIZE
from heartwire.detectors.vectors import copy, dot, ratio

_LATER = layout("score distance distance_vs_usual gap_vs_usual size likeness")
_TIMED = layout("score lead successor")
_LAYOUT = layout(
    context=CONTEXT,
    back="""score since since_vs_usual since_vs_steady since_vs_earlier pair_vs_steady last_score
        usual_rr doubt""",
    ahead=layout("clashing_lead close_lead peaks", best=_LATER, following=_LATER),
    usual_rhythm=_TIMED,
    steady_rhythm=_TIMED,
)
FEATURE_NAMES = names_of(_LAYOUT)
REVIEW_SIZE = len(FEATURE_NAMES)
SCORE_FEATURE = FEATURE_NAMES.index("back.score")
_ABSENT = -20.0  # The score of a peak that is not there.


@kernel
def take_review(memory: Record, queue: State, context: Samples, features: Samples) -> None:
    """Write the features of ``queue[0]``. The rest of the queue are the peaks since."""
    out: Record = features.view(_LAYOUT)[0]
    copy(features[:CONTEXT_SIZE], context)
    _looking_back(memory, queue[0], out.back)
    _looking_ahead(memory, queue, out.ahead)
    _against_rhythm(memory, queue, memory.usual_rr, out.usual_rhythm)
    _against_rhythm(memory, queue, memory.steady_rr, out.steady_rhythm)


@kernel
def _looking_back(memory: Record, peak: Record, out: Record) -> None:
    since = min(peak.position - memory.beat_position, 4.0 * RATE_HZ)
    out.score = peak.score
    out.since = since
    out.since_vs_usual = ratio(since, memory.usual_rr)
    out.since_vs_steady = ratio(since, memory.steady_rr)
    out.since_vs_earlier = ratio(since, memory.earlier_rr)
    out.pair_vs_steady = ratio(since + memory.last_rr, memory.steady_rr)
    out.last_score = memory.beat_score
    out.usual_rr = memory.usual_rr
    out.doubt = memory.doubt


@kernel
def _looking_ahead(memory: Record, queue: State, out: Record) -> None:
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
    out.clashing_lead, out.close_lead = clashing - peak.score, close - peak.score
    out.peaks = len(queue)
    _against_later(memory, queue, best, out.best)
    _against_later(memory, queue, following, out.following)


@kernel
def _against_later(memory: Record, queue: State, index: int, out: Record) -> None:
    if index == 0:
        out.score = out.distance = out.distance_vs_usual = out.gap_vs_usual = _ABSENT
        out.size = out.likeness = _ABSENT
        return
    peak, later = queue[0], queue[index]
    out.score = later.score
    out.distance = later.position - peak.position
    out.distance_vs_usual = ratio(later.position - peak.position, memory.usual_rr)
    # Near 1 if the rhythm is whole without this peak, and near 2 if it needs a beat here.
    gap = min(later.position - memory.beat_position, 5.0 * RATE_HZ)
    out.gap_vs_usual = ratio(gap, memory.usual_rr)
    out.size = ratio(peak.size, later.size)
    out.likeness = dot(peak.shape, later.shape)


@kernel
def _against_rhythm(memory: Record, queue: State, rr: float, out: Record) -> None:
    """Weigh each peak's score by how well it keeps time, for one idea of the interval."""
    peak = queue[0]
    own = peak.score - _off_beat(peak.position - memory.beat_position, rr)
    rival = successor = _ABSENT
    for i in range(1, len(queue)):
        later = queue[i]
        rival = max(rival, later.score - _off_beat(later.position - memory.beat_position, rr))
        successor = max(successor, later.score - _off_beat(later.position - peak.position, rr))
    out.score, out.lead, out.successor = own, own - rival, successor


@kernel
def _off_beat(interval: float, rr: float) -> float:
    return min(12 * abs(np.log(max(interval, 1.0) / rr)), 10.0) if rr > 0 else 0.0
