"""What every reader offers, whatever the file format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError

MAX_EXPANDED_BYTES = 2 << 30
SAME_RATE = 0.1
LONGEST_GAP_S = 366 * 86_400.0  # After a longer step forward, the clock was set.

# No sensor or clock gives more, and no sum or product of such numbers overflows.
_LARGEST_NUMBER = 1e30
_RATES_HZ = (1e-3, 1e7)
_LONGEST_MESSAGE = 700
_YEARS = range(1986, 2101)


class SourceError(InputError):
    """A recording that cannot be found or read."""

    def __init__(self, message: str) -> None:
        if len(message) > _LONGEST_MESSAGE:  # It quotes the file, or a library that does.
            message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
        super().__init__(message)


class NoRecordingError(SourceError):
    """A file that holds no signal and no beats. In an archive, it is passed over."""


class SourceOptions(NamedTuple):
    """What a user may say about a recording, as `open_source` describes."""

    lead: str | int | None = None
    rr: bool = False
    fs: float | None = None
    unit: str | None = None
    signals: str | None = None

    @property
    def wants_pulse(self) -> bool:
        """``--signals pulse`` says what the chosen signal is, so it alone goes with ``--lead``."""
        return (self.signals or "").casefold() == "pulse"


class Opened:
    """What the reader has to say about a recording.

    Attributes:
        reading: What was inferred, in a line: the format, column, rate and unit.
        warnings: What speaks against that reading.
        start_t: The Unix time of its time 0, if the file tells. Without a zone, a time is local.
        unpacked: Keeps the files of the archive that it came from.
    """

    reading: str = ""
    warnings: tuple[str, ...] = ()
    start_t: float | None = None
    unpacked: object = None


class SampledRecording(Opened, ABC):
    """One channel, evenly sampled from time 0. ``duration_s`` is infinite if it never ends."""

    name: str
    fs: float
    duration_s: float

    @abstractmethod
    def pieces(self) -> Iterator[NDArray[np.float32]]:
        """Yield it from its start, with NaN for an invalid sample. ECG is in millivolts.

        A piece that is a `gap` may be days long.
        """

    def compare_rate(self, own_fs: float | None, origin: str) -> None:
        """Warn if it is read at a rate that the file itself speaks against."""
        if own_fs and abs(self.fs / own_fs - 1) > SAME_RATE:
            self.warnings += (f"it is read at {self.fs:g} Hz, but {origin} {own_fs:.4g} Hz",)

    def read_all(self) -> NDArray[np.float32]:
        """Return the whole channel at once."""
        return np.concatenate(list(self.pieces()))


class RrPiece(NamedTuple):
    """Consecutive intervals, the first of which starts at ``start_s``."""

    start_s: float
    rr_ms: NDArray[np.float64]


class RrRecording(Opened, ABC):
    """The intervals between beats. ``fs`` is the rate of the clock that timed them, if known."""

    name: str
    fs: float | None
    duration_s: float

    @abstractmethod
    def pieces(self) -> Iterator[RrPiece]:
        """Yield the intervals in order. Where a piece starts after the last ended, is a gap."""


Recording = SampledRecording | RrRecording
"""One ECG lead, or intervals."""


def unix_time(moment: datetime) -> float | None:
    """Return None for a date before 1986, where clocks that were never set begin, or after 2100."""
    return moment.timestamp() if moment.year in _YEARS else None


def gap(samples: int) -> NDArray[np.float32]:
    """Return missing samples that take no memory, however many they are."""
    return np.broadcast_to(np.float32(np.nan), samples)


def is_gap(piece: NDArray[np.float32]) -> bool:
    return piece.strides == (0,) and bool(np.isnan(piece[0]))


def without_absurdities(numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    """Take what is infinite, or far too large to have been measured, for missing."""
    return np.where(abs(numbers) < _LARGEST_NUMBER, numbers, np.nan)


def too_large(source: object) -> SourceError:
    return SourceError(
        f"{source} expands to over {MAX_EXPANDED_BYTES / 2**30:g} GiB; unpack or split it yourself"
    )


def clock_warning(resets: int) -> tuple[str, ...]:
    """Say that the length of so many gaps is unknown, if of any."""
    times = "once" if resets == 1 else f"{resets:,} times"
    told = f"its clock was set back, or over a year ahead, {times}; that counts as a gap of 1 s"
    return (told,) if resets else ()


def check_rate(source: object, fs: float) -> None:
    """Refuse a rate that only damage can explain. A monitor's own limits are narrower."""
    if not _RATES_HZ[0] <= fs <= _RATES_HZ[1]:
        raise SourceError(f"{source}: {fs:g} Hz cannot be its sampling rate")
