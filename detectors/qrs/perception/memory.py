"""What the detector knows of the wearer: recent peaks, recent beats and their usual shapes."""

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Record, Samples, kernel
from heartwire.detectors.vectors import blend, dot, normalise, quantile

SHAPE_SIZE = 40
_SHAPE_LEAD = 18
TEMPLATES = 6
PEAKS = 32
_BEATS = 8
_SAME_SHAPE = 0.88
_TEMPLATE_DECAY = 0.985
_LONGEST_RR = 3 * RATE_HZ
_PROVEN_WEIGHT, _TRIAL = 2.0, 5 * RATE_HZ

# A peak of the QRS band that may be a beat. Positions and intervals are in samples.
CANDIDATE = np.dtype(
    [
        ("position", "f8"),
        ("score", "f8"),
        ("size", "f8"),
        ("sharpness", "f8"),
        ("sign", "f8"),
        ("shape_size", "f8"),
        ("shape", "f4", SHAPE_SIZE),
    ]
)

MEMORY = np.dtype(
    [
        ("peaks", "i8"),  # How many were seen; the next two are rings of the latest.
        ("peak_index", "i8", PEAKS),
        ("peak_size", "f8", PEAKS),
        ("noise_size", "f8"),
        ("noise_sharpness", "f8"),
        ("doubt", "f8"),
        ("likely_position", "f8"),  # The last peak that looked like a beat, decided or not.
        ("likely_size", "f8"),
        ("likely_sharpness", "f8"),
        ("likely_score", "f8"),
        ("beats", "i8"),  # Likewise for the next three.
        ("beat_size", "f8", _BEATS),
        ("beat_sharpness", "f8", _BEATS),
        ("rr", "f8", _BEATS),
        ("beat_position", "f8"),
        ("beat_score", "f8"),
        ("last_rr", "f8"),
        ("earlier_rr", "f8"),
        ("usual_size", "f8"),
        ("usual_sharpness", "f8"),
        ("usual_rr", "f8"),
        ("steady_rr", "f8"),
        ("rr_spread", "f8"),
        ("usual_sign", "f8"),
        ("template", "f4", (TEMPLATES, SHAPE_SIZE)),
        ("template_weight", "f8", TEMPLATES),
        ("template_size", "f8", TEMPLATES),
    ]
)


@kernel
def take_shape(smooth: Samples, column: int, candidate: Record) -> None:
    """Store the slopes around ``column``, which wander and motion disturb less than levels."""
    around = smooth[column - _SHAPE_LEAD - 1 :]
    for i in range(SHAPE_SIZE):
        candidate.shape[i] = around[i + 2] - around[i]
    candidate.shape_size = normalise(candidate.shape)


@kernel
def nearest_template(memory: Record, shape: Samples) -> tuple[int, float]:
    """Return the template most like ``shape``, and their correlation."""
    best, best_likeness = 0, -1.0
    for slot in range(TEMPLATES):
        likeness = dot(memory.template[slot], shape)
        if likeness > best_likeness:
            best, best_likeness = slot, likeness
    return best, best_likeness


@kernel
def remember_peak(memory: Record, index: int, size: float) -> None:
    memory.peak_index[memory.peaks % PEAKS] = index
    memory.peak_size[memory.peaks % PEAKS] = size
    memory.peaks += 1


@kernel
def remember_candidate(memory: Record, candidate: Record) -> None:
    memory.doubt += 0.1 * (1 / (1 + (candidate.score / 3) ** 2) - memory.doubt)
    if candidate.score > 0:
        memory.likely_position, memory.likely_score = candidate.position, candidate.score
        memory.likely_size, memory.likely_sharpness = candidate.size, candidate.sharpness
    else:
        memory.noise_size += 0.15 * (candidate.size - memory.noise_size)
        memory.noise_sharpness += 0.15 * (candidate.sharpness - memory.noise_sharpness)


@kernel
def remember_beat(memory: Record, beat: Record, is_sure: bool) -> None:
    """Learn from an accepted beat. Medians keep a false one from teaching much."""
    if memory.beats:
        rr = min(beat.position - memory.beat_position, _LONGEST_RR)
        known = min(memory.beats, _BEATS)
        memory.rr[(memory.beats - 1) % _BEATS] = rr
        memory.earlier_rr, memory.last_rr = memory.last_rr, rr
        memory.usual_rr = quantile(memory.rr, known, 0.5)
        memory.rr_spread += 0.1 * (min(abs(rr / memory.usual_rr - 1), 0.5) - memory.rr_spread)
        pace = max(0.05 if is_sure else 0.01, 1 / memory.beats)
        memory.steady_rr += pace * (memory.usual_rr - memory.steady_rr)
    memory.beat_size[memory.beats % _BEATS] = beat.size
    memory.beat_sharpness[memory.beats % _BEATS] = beat.sharpness
    memory.beats += 1
    memory.usual_size = quantile(memory.beat_size, min(memory.beats, _BEATS), 0.5)
    memory.usual_sharpness = quantile(memory.beat_sharpness, min(memory.beats, _BEATS), 0.5)
    memory.usual_sign += 0.05 * (beat.sign - memory.usual_sign)
    memory.beat_position, memory.beat_score = beat.position, beat.score
    if beat.position > memory.likely_position:
        memory.likely_position, memory.likely_score = beat.position, beat.score
        memory.likely_size, memory.likely_sharpness = beat.size, beat.sharpness
    _learn_shape(memory, beat, 1.0 if is_sure else 0.3)


@kernel
def forget_if_unproven(memory: Record, position: float) -> None:
    """Forget beats that have stopped without ever repeating a shape.

    They were noise, and beside them the wearer's own would look wrong for good.
    """
    if not memory.beats or position - memory.beat_position < _TRIAL:
        return
    if memory.template_weight[np.argmax(memory.template_weight)] < _PROVEN_WEIGHT:
        memory.beats = 0
        memory.usual_size = memory.usual_sharpness = memory.usual_sign = 0.0
        memory.last_rr = memory.earlier_rr = memory.usual_rr = memory.steady_rr = 0.0
        for slot in range(TEMPLATES):
            memory.template_weight[slot] = memory.template_size[slot] = 0.0
            for i in range(SHAPE_SIZE):
                memory.template[slot, i] = 0.0


@kernel
def _learn_shape(memory: Record, beat: Record, trust: float) -> None:
    slot, likeness = nearest_template(memory, beat.shape)
    if likeness < _SAME_SHAPE:
        slot = int(np.argmin(memory.template_weight))
        memory.template_weight[slot] = 0
    for other in range(TEMPLATES):
        memory.template_weight[other] *= 1 - trust * (1 - _TEMPLATE_DECAY)
    memory.template_weight[slot] += trust
    pace = max(trust / memory.template_weight[slot], 0.1 * trust)
    template = memory.template[slot]
    blend(template, beat.shape, pace)
    normalise(template)
    memory.template_size[slot] += pace * (beat.shape_size - memory.template_size[slot])
