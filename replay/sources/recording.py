"""What every reader offers, whatever the file format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError

# No sensor or clock gives more, and no sum or product of such numbers overflows.
_LARGEST_NUMBER = 1e30
_RATES_HZ = (1e-3, 1e7)


class SourceError(InputError):
    """A recording that cannot be found or read."""


class SourceOptions(NamedTuple):
    """What a user may say about a recording, as `open_source` describes."""

    lead: str | int | None = None
    rr: bool = False
    fs: float | None = None
    unit: str | None = None


class SampledRecording(ABC):
    """One channel, evenly sampled from time 0. ``duration_s`` is infinite if it never ends."""

    name: str
    fs: float
    duration_s: float

    @abstractmethod
    def pieces(self) -> Iterator[NDArray[np.float32]]:
        """Yield it from its start, with NaN for an invalid sample. ECG is in millivolts."""

    def read_all(self) -> NDArray[np.float32]:
        """Return the whole channel at once."""
        return np.concatenate(list(self.pieces()))


class RrPiece(NamedTuple):
    """Consecutive intervals, the first of which starts at ``start_s``."""

    start_s: float
    rr_ms: NDArray[np.float64]


class RrRecording(ABC):
    """The intervals between beats. ``fs`` is the rate of the clock that timed them, if known."""

    name: str
    fs: float | None
    duration_s: float

    @abstractmethod
    def pieces(self) -> Iterator[RrPiece]:
        """Yield the intervals in order. Where a piece starts after the last ended, is a gap."""


Recording = SampledRecording | RrRecording
"""One ECG lead, or intervals."""


def without_absurdities(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """Take what is infinite, or far too large to have been measured, for missing."""
    return np.where(abs(numbers) < _LARGEST_NUMBER, numbers, np.nan)


def check_rate(source: object, fs: float) -> None:
    """Refuse a rate that only damage can explain. A monitor's own limits are narrower."""
    if not _RATES_HZ[0] <= fs <= _RATES_HZ[1]:
        raise SourceError(f"{source}: {fs:g} Hz cannot be its sampling rate")
