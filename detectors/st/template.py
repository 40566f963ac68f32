"""The running average of the normal beats, with its isoelectric point and its J point."""

import numpy as np

from heartwire.detectors.beats.waveform import LEAD
from heartwire.detectors.conduction.widths import find_onset
from heartwire.detectors.kernel import Record, Samples, kernel
from heartwire.detectors.vectors import blend, correlation

# All in samples. With the largest shift, a beat is read up to 304 ms after its position.
SIZE = LEAD + 60
LARGEST_SHIFT = 17
_QRS_START, _QRS_STOP = LEAD - 20, LEAD + 20
_NARROWEST_QRS, _WIDEST_QRS = 16, 42
_LATEST_J = SIZE - 33

TEMPLATE = np.dtype(
    [
        ("beats", "i8"),
        ("misses", "i8"),
        ("onset", "i8"),
        ("j_point", "i8"),
        ("wave", "f4", SIZE),
    ]
)

_ALIKE, _ALIGNED = 0.8, 0.98
_MOST_MISSES = 12
_AVERAGED_BEATS = 16
_J_BEND = 0.1  # As a share of the steepest slope.


@kernel
def align(template: Record, cut: Samples) -> int:
    """Return where in ``cut``, which has `LARGEST_SHIFT` to spare, the template fits, or else -1.

    A detector may mark the R wave of one beat and the S wave of the next, which would move the
    isoelectric point into the complex.
    """
    start = LARGEST_SHIFT
    if template.beats == 0:
        return start
    core = template.wave[_QRS_START:_QRS_STOP]
    best, best_likeness = -1, _ALIKE
    for step in range(2 * LARGEST_SHIFT + 1):
        tried = start + (step + 1) // 2 * (1 if step % 2 else -1)
        likeness = correlation(cut[tried + _QRS_START : tried + _QRS_STOP], core)
        if likeness > best_likeness:
            best, best_likeness = tried, likeness
        if step == 2 and best == start and best_likeness > _ALIGNED:
            break
    return best


@kernel
def is_settled(template: Record) -> bool:
    return bool(template.beats > _AVERAGED_BEATS)


@kernel
def miss(template: Record) -> None:
    """Count a beat of another shape. When they prevail, the template starts afresh."""
    template.misses += 1
    if template.misses > min(_MOST_MISSES, template.beats):
        template.beats = template.misses = 0


@kernel
def absorb(template: Record, wave: Samples) -> None:
    """Average in an aligned beat, and keep the two points up to date."""
    template.beats += 1
    template.misses = max(template.misses - 1, 0)
    blend(template.wave, wave, 1 / min(template.beats, _AVERAGED_BEATS))
    if not is_settled(template):
        template.onset, template.j_point = find_points(template.wave)
    elif template.beats % _AVERAGED_BEATS == 0:
        # A point that jumped would look like a change of level, so a settled one only creeps.
        onset, j_point = find_points(template.wave)
        template.onset += _creep(onset - template.onset)
        template.j_point += _creep(j_point - template.j_point)


@kernel
def find_points(wave: Samples) -> tuple[int, int]:
    """Return the onset of the complex, and its last sharp bend: the J point.

    A bend is looked for, not a flat stretch: an ST segment may slope, and an S wave be flat.
    """
    onset, steepest = find_onset(wave)
    j_point = onset + _NARROWEST_QRS
    for i in range(j_point, onset + _WIDEST_QRS):
        bend = (wave[i + 2] - wave[i]) - (wave[i - 1] - wave[i - 3])
        if abs(bend) > _J_BEND * steepest:
            j_point = i
    return onset, min(j_point, _LATEST_J)


@kernel
def _creep(distance: int) -> int:
    return int(distance > 2) - int(distance < -2)
