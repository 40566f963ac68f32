"""The filtered views of the ECG that every later stage reads.

All filters are symmetric FIRs. They keep the shape and timing of each wave, and they forget: a
20 mV swing is gone 160 ms after it ends, where a recursive high-pass would ring for seconds.
"""

from collections import deque
from typing import Any, Literal

import numpy as np

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.kernel import Floats, Samples, kernel
from heartwire.detectors.state import Stateful
from heartwire.detectors.windows import SampleWindow

# Rows of the window. A column is the same instant in all of them.
WIDE, SMOOTH, BAND = range(3)
View = Literal["wide", "smooth", "qrs"]
_ROW_OF = {"wide": WIDE, "smooth": SMOOTH, "qrs": BAND}

HISTORY_SAMPLES = 10 * RATE_HZ


def _mains_free_low_pass(half: int) -> Floats:
    """Least-squares design: within 5 % to 25 Hz, with deep nulls at 50 and 60 Hz."""
    hz = np.arange(0, RATE_HZ / 2, 0.5)
    mains = (abs(hz - 50) <= 0.5) | (abs(hz - 60) <= 0.5)
    weight = np.select([hz <= 25, mains, hz >= 48], [1.0, 30.0, 1.0], 0.0)
    basis = np.cos(2 * np.pi * np.outer(hz / RATE_HZ, np.arange(half + 1)))
    side = np.linalg.lstsq(basis * weight[:, None], (hz <= 25) * weight, rcond=None)[0]
    taps = np.concatenate([side[:0:-1] / 2, side[:1], side[1:] / 2])
    return np.asarray(taps / taps.sum())


def _ricker(half: int, peak_hz: float) -> Floats:
    """The Mexican-hat wavelet, which is blind to offset and to a sloping baseline."""
    phase = np.pi * peak_hz * np.arange(-half, half + 1) / RATE_HZ
    taps = (1 - 2 * phase**2) * np.exp(-(phase**2))
    taps -= taps.mean()
    return np.asarray(taps / taps[taps > 0].sum())


# Rounded, so that the last bits of another machine's linear algebra cannot change the events.
_SMOOTH_TAPS = _mains_free_low_pass(half=8).round(7).astype(np.float32)
_BAND_TAPS = _ricker(half=14, peak_hz=14.0).round(7).astype(np.float32)

# How many samples each row trails the newest input by.
SMOOTH_LAG = len(_SMOOTH_TAPS) // 2
BAND_LAG = SMOOTH_LAG + len(_BAND_TAPS) // 2
SETTLED_LAG = BAND_LAG + 12  # Any chunking has filtered the signal up to this far before now.
_READABLE_SAMPLES = int(9.5 * RATE_HZ)
# From a spike to the beat that it paces. An atrial spike lies further ahead.
_CAPTURE_SAMPLES = -4, int(0.19 * RATE_HZ)


class FilteredEcg(SampleWindow, Stateful):
    """The last ten seconds in mV: unfiltered, low-passed at 35 Hz, and in the QRS band.

    A stage must read no later than the moment being processed, less the row's lag and the
    resampler's 40 ms: how much more is there depends on the size of the chunk.

    A user's detector may use `read`, `LAG` and `RATE_HZ`. The rest serves our kernels.

    Attributes:
        spikes: The indices of the latest pacing spikes. They have been taken out of every row.
    """

    LAG, RATE_HZ = BAND_LAG, RATE_HZ

    stored = ("count", "segment_start_s", "segment_first", "spikes")

    def __init__(self) -> None:
        super().__init__(signals=3, history=HISTORY_SAMPLES)
        self.segment_start_s = 0.0
        self.segment_first = 0
        self.spikes: deque[int] = deque(maxlen=16)

    def save(self) -> dict[str, Any]:
        end = self.count - self.first
        wide = self.rows[WIDE, end - HISTORY_SAMPLES : end]
        return super().save() | {"wide": wide.astype("<f4").tobytes()}

    def load(self, state: dict[str, Any]) -> None:
        """Filter anew. Only the oldest 0.2 s comes out differently, and no stage looks so far."""
        wide = np.frombuffer(state.pop("wide"), "<f4")
        super().load(state)
        self.first = self.count - HISTORY_SAMPLES
        self.rows[WIDE, :HISTORY_SAMPLES] = wide
        filter_columns(self.rows, len(_SMOOTH_TAPS) + len(_BAND_TAPS), HISTORY_SAMPLES)

    def start_segment(self, start_s: float) -> None:
        """Note that the next sample is that of ``start_s``, whatever came before."""
        self.segment_start_s, self.segment_first = start_s, self.count

    def read(self, start: int, view: View = "qrs") -> Samples:
        """Return a value for each sample from index ``start`` on: that of `LAG` samples before."""
        return self.rows[_ROW_OF[view], start - self.first - BAND_LAG :][
            : self.count - start
        ].copy()

    def between(self, start_s: float, end_s: float, now_s: float, view: View) -> Samples:
        """Return a span, with NaN where one chunking or a restore would give other values."""
        start, now = round(self.position(start_s)), int(self.position(now_s))
        indices = start + np.arange(round((end_s - start_s) * RATE_HZ))
        earliest = max(now - _READABLE_SAMPLES, self.segment_first)
        values: Samples = self.rows[_ROW_OF[view]].take(indices - self.first, mode="clip")
        values[(indices < earliest) | (indices >= now - SETTLED_LAG)] = np.nan
        return values

    def is_paced(self, position: float) -> bool:
        """Tell whether a spike led to the beat at ``position``. A lone one is an artefact."""
        earliest, latest = _CAPTURE_SAMPLES
        if len(self.spikes) < 3:
            return False
        leads = [position - spike for spike in self.spikes if position - spike < HISTORY_SAMPLES]
        return len(leads) >= 3 and any(earliest <= lead <= latest for lead in leads)

    def time_of(self, position: float, limit_s: float) -> float | None:
        """Return a beat's time, or None if it was found in the stillness that pads a segment."""
        start_s, first = self.segment_start_s, self.segment_first
        time_s = start_s + (position - first) / RATE_HZ if position > first else start_s
        return time_s if position > first - SMOOTH_LAG and time_s < limit_s else None

    def position(self, time_s: float) -> float:
        """Return the sample index, with its fraction, of a time in the current segment."""
        return self.segment_first + (time_s - self.segment_start_s) * RATE_HZ


@kernel
def filter_columns(rows: Samples, column: int, end: int) -> None:
    """Bring the other rows up to date, after these columns of `WIDE` were written."""
    _convolve(rows[WIDE], _SMOOTH_TAPS, rows[SMOOTH], column - SMOOTH_LAG, end - SMOOTH_LAG)
    _convolve(rows[SMOOTH], _BAND_TAPS, rows[BAND], column - BAND_LAG, end - BAND_LAG)


@kernel
def _convolve(source: Samples, taps: Samples, target: Samples, start: int, stop: int) -> None:
    # Taps outermost: the inner loop vectorises, and each sum keeps one order for any chunking.
    # Working on differences from the centre makes a constant come through exactly.
    half = len(taps) // 2
    out, centre = target[start:stop], source[start:stop]
    passes_constants = taps.sum() > 0.5
    for i in range(len(out)):
        out[i] = centre[i] if passes_constants else 0
    for near in range(1, half, 2):  # Two at a time, which halves the stores.
        early, late = source[start - near - 1 :], source[start + near :]
        tap, next_tap = taps[half + near], taps[half + near + 1]
        for i in range(len(out)):
            total = out[i] + tap * ((early[i + 1] - centre[i]) + (late[i] - centre[i]))
            out[i] = total + next_tap * ((early[i] - centre[i]) + (late[i + 1] - centre[i]))
