"""One kind of a stream's samples as a WFDB signal file: surveyed first, and then written."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np

from heartwire.detectors.errors import InputError
from heartwire.detectors.spans import Floats
from heartwire.stream.messages import AccMessage, EcgMessage, Sampled
from heartwire.stream.report.timebase import Places

_MOST_SIGNALS = 64
_BLOCK_SAMPLES = 1 << 15
_LARGEST_COUNT = 2**31 - 1
_LONGEST_NAME = 40


class Kind(NamedTuple):
    """How one is stored. A count is ``step`` of a message's unit, or if None as fine as fits."""

    title: str
    extension: str
    unit: str
    step: float | None
    per_unit: float = 1.0


KINDS = {
    "ecg": Kind("ECG", "dat", "mV", step=1.0, per_unit=1000.0),
    "ppg": Kind("pulse", "ppg", "NU", step=None),
    "acc": Kind("acceleration", "acc", "g", step=0.001),
}


class Placed(NamedTuple):
    """Samples that a monitor has put from the message's ``t`` to before ``end_t``."""

    message: Sampled
    end_t: float


class Survey:
    """What a first reading shows of a signal: its places, its channels and their ranges.

    Attributes:
        columns: The place in the file of each channel, by its name as sent.
    """

    def __init__(self, kind: Kind, pieces: Iterable[Placed]) -> None:
        self.kind = kind
        self.is_whole = True
        self._ranges: dict[str | None, tuple[float, float]] = {}
        self._layouts: dict[tuple[str | None, ...], None] = {}
        places = array("d")
        for message, end_t in pieces:
            places.extend((message.t, end_t, message.sample_count, message.fs))
            self._measure(*channels_of(message, kind))
        self.places = Places(*np.array(places).reshape(-1, 4).T)
        self.columns = self._columns()

    @property
    def names(self) -> list[str]:
        """For each column, in ASCII and no two alike."""
        names: list[str] = []
        for column in range(len(set(self.columns.values()))):
            sent = "/".join(name for name, at in self.columns.items() if at == column and name)
            name = re.sub(r"[^ -~]|,", "_", sent)[:_LONGEST_NAME].strip() or "ECG"
            while name.casefold() in map(str.casefold, names):
                name += "_"
            names.append(name)
        return names

    def ranges(self) -> Floats:
        """Return each column's lowest and highest value, or zeros if it has none."""
        ranges = np.full((len(self.names), 2), np.nan)
        for name, (low, high) in self._ranges.items():
            row = ranges[self.columns[name]]
            row[:] = np.fmin(row[0], low), np.fmax(row[1], high)
        return np.where(np.isnan(ranges), 0.0, ranges)

    def _measure(self, names: tuple[str | None, ...], rows: Floats) -> None:
        self._layouts[names] = None
        lows, highs = np.fmin.reduce(rows, axis=1).tolist(), np.fmax.reduce(rows, axis=1).tolist()
        for name, low, high in zip(names, lows, highs, strict=True):
            known = self._ranges.setdefault(name, (low, high))
            if not math.isnan(low):
                self._ranges[name] = min(low, known[0]), max(high, known[1])
        if self.kind.step is None and self.is_whole:
            self.is_whole = not (rows % 1 > 0).any()
        if len(self._ranges) > _MOST_SIGNALS:
            raise InputError(f"this span has over {_MOST_SIGNALS} leads; export a shorter one")

    def _columns(self) -> dict[str | None, int]:
        """As for a monitor, a lead goes on if it is the only one, or gains or loses its name."""
        if all(len(layout) == 1 for layout in self._layouts):
            return dict.fromkeys(self._ranges, 0)
        beside = {name for layout in self._layouts if None in layout for name in layout}
        alias = next((layout[0] for layout in self._layouts if layout[0] not in beside), None)
        own = list(dict.fromkeys(name or alias for name in self._ranges))
        return {name: own.index(name or alias) for name in self._ranges}


def channels_of(message: Sampled, kind: Kind) -> tuple[tuple[str | None, ...], Floats]:
    """Return the names of a message's channels, and a row for each with NaN for what is invalid."""
    names: tuple[str | None, ...] = ("PLETH",)
    if isinstance(message, EcgMessage):
        names = (message.lead or None, *(message.other_leads or ()))
    elif isinstance(message, AccMessage):
        names = ("ACC_X", "ACC_Y", "ACC_Z")
    rows = np.array([message.unpacked(series) for series in message.all_series], np.float64)
    # No sensor gives more than fits: such a value is a device's mark for a missing one.
    is_valid = abs(rows) < (_LARGEST_COUNT * kind.step if kind.step else 1e30)
    return names, np.where(is_valid & getattr(message, "contact", True), rows, np.nan)


class SignalFile:
    """Format 16 if every channel's range fits it, and else format 32.

    Args:
        starts: Where each surveyed message begins, in the file's samples. ``ends`` likewise.
        per_frame: How many samples it has for each of the record's first signal.

    Attributes:
        missed: How many surveyed samples were no longer there to be written.
    """

    def __init__(
        self, name: str, survey: Survey, starts: Floats, ends: Floats, per_frame: int
    ) -> None:
        self.name, self.survey = name, survey
        self.missed = int(survey.places.counts.sum())
        self._starts, self._ends, self._per_frame = starts, ends, per_frame
        self._counts_per_value = 1 / (survey.kind.step or _pulse_step(survey))
        lows, highs = np.rint(survey.ranges() * self._counts_per_value).T
        self._bits = 16 if (highs - lows).max() < 2**16 - 2 else 32
        is_off_centre = np.maximum(-lows, highs) >= 2 ** (self._bits - 1)
        self._baselines = np.where(is_off_centre, -((lows + highs) // 2), 0).astype(np.int64)
        self._firsts = self._sums = np.zeros(len(lows), np.int64)

    def write(self, file: IO[bytes], pieces: Iterable[Placed], frames: int) -> None:
        invalid = -(2 ** (self._bits - 1))
        blocks = _in_blocks(self._laid_out(pieces), len(self._sums), frames * self._per_frame)
        for index, block in enumerate(blocks):
            counts = np.rint(block * self._counts_per_value) + self._baselines
            stored = np.where(abs(counts) < -invalid, counts, invalid).astype(
                f"<i{self._bits // 8}"
            )
            self._firsts = self._firsts if index else stored[0]
            self._sums = self._sums + stored.sum(axis=0, dtype=np.int64)
            file.write(stored.tobytes())

    def header_lines(self) -> Iterator[str]:
        """Describe each channel, once it has been written."""
        kind = self.survey.kind
        layout = f"{self._bits}" + f"x{self._per_frame}" * (self._per_frame > 1)
        gain = f"{self._counts_per_value * kind.per_unit:.12g}"
        checksums = self._sums.astype(np.int16)
        for name, baseline, first, checksum in zip(
            self.survey.names, self._baselines, self._firsts, checksums, strict=True
        ):
            scale = f"{gain}({baseline})/{kind.unit}"
            yield f"{self.name} {layout} {scale} {self._bits} 0 {first} {checksum} 0 {name}"

    def _laid_out(self, pieces: Iterable[Placed]) -> Iterator[tuple[int, Floats]]:
        """Yield where a piece begins, and its samples at the file's rate, a column a channel."""
        places, columns = self.survey.places, self.survey.columns
        last_end, last_row = -math.inf, np.empty(0)
        last_at = following = 0.0
        index = -1
        for message, _ in pieces:
            count = message.sample_count
            # Found by its time, as the store may have grown or shrunk since the survey.
            index += 1
            if index >= len(places.t) or places.t[index] != message.t:
                index = max(int(places.t.searchsorted(message.t, "right")) - 1, 0)
            step = (self._ends[index] - self._starts[index]) / places.counts[index]
            start = self._starts[index] + round((message.t - places.t[index]) * message.fs) * step
            self.missed -= count
            values = np.full((count, len(self._sums)), np.nan)
            for name, row in zip(*channels_of(message, self.survey.kind), strict=True):
                if name in columns:
                    values[:, columns[name]] = row
            at = start + step * np.arange(count)
            if step == 1 and start % 1 == 0:
                yield int(start), values
            elif step > 0:
                if abs(start - last_end) < step / 2:
                    at, values = np.append(last_at, at), np.vstack([last_row, values])
                else:
                    following = math.ceil(start)
                yield from _interpolated(at, values, int(following))
            last_end, last_at, last_row = start + step * count, at[-1], values[-1]
            following = math.floor(last_at) + 1


def _pulse_step(survey: Survey) -> float:
    largest = float(abs(survey.ranges()).max())
    if not largest or (survey.is_whole and largest < _LARGEST_COUNT):
        return 1.0
    return float(10.0 ** max(math.ceil(math.log10(largest / _LARGEST_COUNT) + 1e-6), -30))


def _interpolated(at: Floats, values: Floats, first: int) -> Iterator[tuple[int, Floats]]:
    end = math.floor(at[-1]) + 1
    for start in range(first, end, _BLOCK_SAMPLES):
        wanted = np.arange(start, min(start + _BLOCK_SAMPLES, end))
        yield start, np.column_stack([np.interp(wanted, at, column) for column in values.T])


def _in_blocks(pieces: Iterable[tuple[int, Floats]], width: int, length: int) -> Iterator[Floats]:
    """Yield ``length`` rows in all, with NaN where no piece lies. Of two, the first stands."""
    block, first, filled = np.full((_BLOCK_SAMPLES, width), np.nan), 0, 0
    for start, values in pieces:
        at, end = max(start, filled), min(start + len(values), length)
        while at < end:
            while at >= first + _BLOCK_SAMPLES:
                yield block
                block, first = np.full_like(block, np.nan), first + _BLOCK_SAMPLES
            filled = min(end, first + _BLOCK_SAMPLES)
            block[at - first : filled - first] = values[at - start : filled - start]
            at = filled
    for start in range(first, length, _BLOCK_SAMPLES):
        yield block[: length - start]
        block = np.full_like(block, np.nan)
