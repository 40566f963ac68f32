"""Turns input with holes into an unbroken signal, and notices when the signal is lost."""

import numpy as np

from heartwire.detectors.kernel import Floats, Record, Samples, kernel

LIVE, MISSING, FLAT = range(3)

_LONGEST_BRIDGED_HOLE_S = 0.04  # Too short to hide a QRS complex.
_LONGEST_FLAT_S = 1.5  # A live baseline always flickers sooner.
_LARGEST_SAMPLE_MV = 1e9  # Beyond this a value is a sentinel, and its square would overflow.
# A signal that starts flat, or has gone flat, stays so until it moves by more than its converter's
# last bits. The detectors ignore gain, and would otherwise take that flicker for tiny beats.
_WAKING_STEPS = 4.5
_WAKING_MV = 0.05

BRIDGE = np.dtype(
    [
        ("condition", "i8"),
        ("missing_run", "i8"),
        ("flat_run", "i8"),
        ("held", "f8"),
        ("offset", "f8"),
        ("joined", "i8"),
        ("awake", "i8"),
        ("last_input", "f8"),
        ("smallest_step", "f8"),
    ]
)


@kernel
def mend(s: Record, samples: Floats, gain: float, fs: float, out: Samples) -> int:
    """Write ``samples`` in mV up to and including the first that changes the condition.

    The last value is held through missing samples, and the signal rejoined without a step. The
    filters and detectors behind therefore never see NaN, an electrode's offset or the jump at the
    end of a gap, and need no reset.

    Returns:
        How many were taken.
    """
    before = s.condition
    i = 0
    while i < len(samples) and s.condition == before:
        _take(s, samples[i] * gain, fs)
        out[i] = s.held - s.offset
        i += 1
        if s.condition == before == LIVE and s.awake and s.missing_run == s.flat_run == 0:
            i += _take_healthy(s, samples[i:], gain, fs, out[i:])
    return i


@kernel
def _take(s: Record, value: float, fs: float) -> None:
    if not abs(value) < _LARGEST_SAMPLE_MV:
        s.missing_run += 1
        if s.missing_run > _LONGEST_BRIDGED_HOLE_S * fs:
            s.condition, s.joined, s.flat_run = MISSING, 0, 0
        return
    s.missing_run = 0
    if not s.joined:
        s.offset += value - s.held
        s.held, s.last_input, s.joined, s.awake = value, value, 1, 0
    if not s.awake:
        step, s.last_input = abs(value - s.last_input), value
        if step > 0 and not 0 < s.smallest_step <= step:
            s.smallest_step = step
        s.awake = abs(value - s.held) > min(_WAKING_STEPS * s.smallest_step, _WAKING_MV)
        if s.awake:
            s.offset += value - s.held
    if s.awake and value != s.held:
        s.condition, s.held, s.flat_run = LIVE, value, 0
    else:
        s.flat_run += 1
        if s.flat_run > _LONGEST_FLAT_S * fs and s.condition == LIVE:
            s.condition, s.awake, s.last_input = FLAT, 0, value


@kernel
def _take_healthy(s: Record, samples: Floats, gain: float, fs: float, out: Samples) -> int:
    """Do what `_take` would, in loops that vectorise, for as long as nothing can be amiss."""
    part, offset = samples[: int(_LONGEST_FLAT_S * fs)], s.offset
    present = 0
    for i in range(len(part)):
        present += abs(part[i] * gain) < _LARGEST_SAMPLE_MV
        out[i] = part[i] * gain - offset
    taken = len(part)
    if present < taken:
        taken = 0
        while abs(part[taken] * gain) < _LARGEST_SAMPLE_MV:
            taken += 1
    if taken:
        last, run = part[taken - 1] * gain, 1
        while run < taken and part[taken - 1 - run] * gain == last:
            run += 1
        s.held, s.flat_run = last, run if run == taken and last == s.held else run - 1
    return taken
