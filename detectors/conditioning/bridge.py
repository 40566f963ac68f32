"""Turns input with holes into an unbroken signal, and notices when the signal is lost."""

import numpy as np

from detectors.kernel import Floats, Samples, State, kernel, new_state
from detectors.snapshot import Stateful

LIVE, MISSING, FLAT = range(3)

_LONGEST_BRIDGED_HOLE_S = 0.04  # Too short to hide a QRS complex.
_LONGEST_FLAT_S = 1.5  # A live baseline always flickers sooner.
_LARGEST_SAMPLE_MV = 1e9  # Beyond this a value is a sentinel, and its square would overflow.

_LAYOUT = np.dtype(
    [
        ("condition", "i8"),
        ("missing_run", "i8"),
        ("flat_run", "i8"),
        ("last_input", "f8"),
        ("offset", "f8"),
        ("joined", "i8"),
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
        self._state[0]["joined"] = 0

    @property
    def lost_samples(self) -> int:
        """How long the signal has been missing or flat."""
        return int(self._state[0]["flat_run" if self.condition == FLAT else "missing_run"])


@kernel
def _mend(state: State, samples: Floats, gain: float, fs: float, out: Samples) -> tuple[int, int]:
    s = state[0]
    before = s.condition
    for i in range(len(samples)):
        value = samples[i] * gain
        if not abs(value) < _LARGEST_SAMPLE_MV:
            s.missing_run += 1
            if s.missing_run > _LONGEST_BRIDGED_HOLE_S * fs:
                s.condition = MISSING
        elif value == s.last_input:
            s.missing_run = 0
            s.flat_run += 1
            if s.flat_run > _LONGEST_FLAT_S * fs:
                s.condition = FLAT
            s.joined = 1
        else:
            if s.condition != LIVE or not s.joined:
                s.offset += value - s.last_input
            s.condition, s.missing_run, s.flat_run, s.joined = LIVE, 0, 0, 1
            s.last_input = value
        out[i] = s.last_input - s.offset
        if s.condition != before:
            return i + 1, s.condition
    return len(samples), before
