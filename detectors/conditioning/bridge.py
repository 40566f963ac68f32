"""Turns input with holes into an unbroken signal, and notices when the signal is lost."""

import numpy as np

from detectors.kernel import Floats, Record, Samples, State, kernel, new_state
from detectors.snapshot import Stateful

LIVE, MISSING, FLAT = range(3)

_LONGEST_BRIDGED_HOLE_S = 0.04  # Too short to hide a QRS complex.
_LONGEST_FLAT_S = 1.5  # A live baseline always flickers sooner.
_LARGEST_SAMPLE_MV = 1e9  # Beyond this a value is a sentinel, and its square would overflow.
# A signal that starts flat, or has gone flat, stays so until it moves by more than its converter's
# last bits. The detectors ignore gain, and would otherwise take that flicker for tiny beats.
_WAKING_STEPS = 4.5
_WAKING_MV = 0.05

_LAYOUT = np.dtype(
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


class Bridge(Stateful):
    """Holds the last value through missing samples, and rejoins the signal without a step.

    The filters and detectors behind it therefore never see NaN, an electrode's offset or the
    jump at the end of a gap, and need no reset.
    """

    STATE = ("_state",)

    def __init__(self) -> None:
        self._state = new_state(_LAYOUT)
        self.condition = LIVE

    def load(self, saved: dict[str, object]) -> None:
        super().load(saved)
        self.condition = int(self._state[0]["condition"])

    def push(self, samples: Floats, millivolts_per_unit: float, fs: float) -> Samples:
        """Mend ``samples`` up to and including the first that changes `condition`; return mV."""
        mended = np.empty(len(samples), np.float32)
        length, self.condition = _mend(self._state, samples, millivolts_per_unit, fs, mended)
        return mended[:length]

    def interrupt(self) -> None:
        """Note a break in the input, so that the next sample is joined on without a step."""
        state = self._state[0]
        state["joined"] = state["flat_run"] = 0
        state["condition"] = self.condition = MISSING

    @property
    def lost_samples(self) -> int:
        """How long the signal has been missing or flat."""
        return int(self._state[0]["flat_run" if self.condition == FLAT else "missing_run"])


@kernel
def _mend(state: State, samples: Floats, gain: float, fs: float, out: Samples) -> tuple[int, int]:
    s = state[0]
    before = s.condition
    i = 0
    while i < len(samples) and s.condition == before:
        _take(s, samples[i] * gain, fs)
        out[i] = s.held - s.offset
        i += 1
        if s.condition == before == LIVE and s.awake and s.missing_run == s.flat_run == 0:
            i += _take_healthy(s, samples[i:], gain, fs, out[i:])
    return i, s.condition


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
    """Do what `_take` would, for as long as nothing is amiss, with the state in registers."""
    held, offset, flat_run, longest_flat = s.held, s.offset, 0, int(_LONGEST_FLAT_S * fs)
    taken = 0
    for sample in samples:
        value = sample * gain
        if flat_run >= longest_flat or not abs(value) < _LARGEST_SAMPLE_MV:
            break
        flat_run = (flat_run + 1) * (value == held)
        held = value
        out[taken] = value - offset
        taken += 1
    s.held, s.flat_run = held, flat_run
    return taken
