"""An export's rows as RR intervals, checked against their timestamps."""

import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from heartwire.replay.sources.exports.cadence import is_newest_first, without_strays
from heartwire.replay.sources.exports.likeness import (
    POSSIBLE_RR_MS,
    USUAL_RR_MS,
    ms_per_rr_unit,
    resembles_heart_rate,
)
from heartwire.replay.sources.exports.pace import Pace
from heartwire.replay.sources.exports.rows import Flags, Floats, Rows, Verdict, Verdicts
from heartwire.replay.sources.leads import seconds_per_unit
from heartwire.replay.sources.recording import (
    LONGEST_GAP_S,
    RrPiece,
    RrRecording,
    SourceError,
    clock_warning,
)

_NO_READING = 65535  # What an unsigned 16-bit field holds for none.
_SMALLEST_VALUE = 1e-9
_SHORTEST_GAP_S = 0.001
_MOST_IMPOSSIBLE_SHARE = 0.25
_MOST_SILENCE_S, _MOST_SILENCE_PER_SIGNAL = 3600.0, 5
# Among bare beat times, nothing marks where the recorder was off. No heart resumes after this.
_LONGEST_PAUSE_S = 300.0
_BLUETOOTH_UNIT = "s/1024"
_BINARY_CLOCKS_HZ = (128, 256, 512, 1024)


class ExportedRr(RrRecording):
    """Adds intervals up, with a gap where one is missing or marked, or where the stamps jump.

    In a column that is mostly empty or zero, as it is beside ECG, such a cell means no beat.
    Intervals are few enough to be held whole.

    Args:
        unit: That of the intervals, if it is stated: ``s``, ``ms`` or such as ``s/256``.
        is_certain: The user or the format states it, so that nothing overrules it.
        seconds_per_stamp: The unit of the stamps, if it is known.
        ends_are_given: Each stamp is known to be its interval's end, from the recording's time 0.

    Attributes:
        first_stamp_s: The time in the recording of the file's first stamp.
        seconds_per_stamp: As given, or as the intervals show it. NaN if the stamps are of no use.
    """

    def __init__(
        self,
        path: Path,
        blocks: Iterable[Rows],
        *,
        unit: str | None = None,
        is_certain: bool = False,
        seconds_per_stamp: float | None = None,
        ends_are_given: bool = False,
    ) -> None:
        self._path, self.name, self.fs = path, path.stem, None
        values, stamps, verdicts, first_stamp = _gather(blocks)
        is_valid = (values > 0) & (verdicts < Verdict.INVALID)
        is_valid[1:] &= verdicts[:-1] != Verdict.FALSE_BEAT
        if not is_valid.any():
            marked = " that it does not mark as invalid" if values.any() else ""
            raise SourceError(f"{path} holds no intervals{marked}")
        usual = float(np.median(values[is_valid]))
        pace = Pace(values, stamps, usual, are_ends=ends_are_given)
        if not (unit and is_certain):
            unit = self._find_unit(values[is_valid], unit, pace, seconds_per_stamp)
        self.reading = f"RR intervals in {unit}"
        if marked_count := int(((values > 0) & ~is_valid).sum()):
            self.reading += f", without {marked_count:,} that it marks as invalid"
        scale_s = seconds_per_unit(unit) or math.nan
        seconds_per_stamp = seconds_per_stamp or pace.seconds_per_stamp(scale_s)
        self.seconds_per_stamp = seconds_per_stamp
        # An empty cell stands for a beat, unless the stamps leave no time for one.
        if pace.ratio * seconds_per_stamp / scale_s < 1 + (values == 0).mean() / 2 > 1.05:
            is_kept = values > 0
            values, stamps, is_valid = values[is_kept], stamps[is_kept], is_valid[is_kept]
            pace = Pace(values, stamps, usual, are_ends=ends_are_given)
        lengths_s = np.where(values > 0, values, usual) * scale_s
        stamps_s = stamps * seconds_per_stamp
        starts_s = self._place(lengths_s, is_valid, pace.jumps_s(lengths_s, stamps_s, is_valid))
        self.first_stamp_s = pace.time_of(
            first_stamp * seconds_per_stamp, stamps_s, starts_s, lengths_s
        )
        if ends_are_given and 0 < (origin_s := float(stamps_s[0] - lengths_s[0])) < LONGEST_GAP_S:
            starts_s += origin_s
        self._starts_s, self._rr_ms = starts_s[is_valid], (1000 * lengths_s[is_valid]).round(6)
        self.duration_s = float(self._starts_s[-1] + self._rr_ms[-1] / 1000)
        self._check(is_confirmed=pace.is_exact)

    @classmethod
    def of_beats(cls, path: Path, times_s: Floats, verdicts: Verdicts) -> "ExportedRr":
        """Take the intervals between beats, each of which has its verdict."""
        times_s, verdicts = (x[verdicts != Verdict.NO_BEAT] for x in (times_s, verdicts))
        is_repeat = np.diff(times_s, prepend=np.nan) == 0
        times_s, verdicts = times_s[~is_repeat], verdicts[~is_repeat]
        rr_s = np.diff(times_s)
        is_broken = (np.maximum(verdicts[:-1], verdicts[1:]) > 0) | (rr_s > _LONGEST_PAUSE_S)
        # A beat without a time is missing, and those after it say for how long.
        rows = Rows(np.where(rr_s < LONGEST_GAP_S, rr_s, 0), times_s[1:] - np.nanmin(times_s[:9]))
        rows = rows._replace(verdicts=(is_broken * Verdict.INVALID).astype(np.uint8))
        recording = cls(path, [rows], unit="s", is_certain=True, seconds_per_stamp=1.0)
        recording.first_stamp_s = 0.0
        return recording

    def pieces(self) -> Iterator[RrPiece]:
        gaps_s = np.diff(self._starts_s) - self._rr_ms[:-1] / 1000
        bounds = [0, *(np.flatnonzero(gaps_s > _SHORTEST_GAP_S / 2) + 1), len(self._rr_ms)]
        for first, end in itertools.pairwise(bounds):
            yield RrPiece(float(self._starts_s[first]), self._rr_ms[first:end])

    def _find_unit(
        self, values: Floats, stated: str | None, pace: Pace, seconds_per_stamp: float | None
    ) -> str:
        """Go by the header, or else by the values' size, unless the stamps prove that wrong."""
        usual, (low_ms, high_ms) = float(np.median(values)), USUAL_RR_MS
        unit = {1.0: "ms", 1000.0: "s", None: None}[ms_per_rr_unit(usual)]
        if stated and low_ms <= usual * 1000 * (seconds_per_unit(stated) or 0) <= high_ms:
            unit = stated
        elif stated and unit:
            self.warnings += (f"its header gives {stated}, but its intervals are in {unit}",)
        is_stated = unit == stated is not None
        is_clock_known = bool(seconds_per_stamp) or pace.is_in_seconds
        clock_hz = 1 / (pace.ratio * (seconds_per_stamp or pace.likely_seconds_per_stamp))
        shown = next((f"s/{x}" for x in _BINARY_CLOCKS_HZ if pace.shows(clock_hz, x)), None)
        if (
            not shown
            and is_clock_known
            and pace.is_exact
            and low_ms < 1e3 * usual / clock_hz < high_ms
        ):
            shown = f"s/{clock_hz:.4g}"
        if not (unit := unit or shown):
            what = "a heart rate in bpm" if resembles_heart_rate(values) else "not RR in s or ms"
            raise SourceError(
                f"{self._path}: values around {usual:g} are {what}; "
                "if they are intervals that count a clock's ticks, add such as --unit s/256"
            )
        # How much longer the stamps say that the beats took.
        stretch = 1 / (clock_hz * (seconds_per_unit(unit) or math.nan))
        if not pace.is_telling or not abs(stretch - 1) > 0.012:
            return unit
        if shown and (not is_stated or (shown == _BLUETOOTH_UNIT and unit == "ms")):
            self.warnings += (f"its header gives ms, but its timestamps show {shown}",) * is_stated
            return shown
        if is_clock_known and (stretch < 0.85 or (stretch > 1.5 and not is_stated) or shown):
            other = f", or --unit {shown} if the timestamps are right" if shown else ""
            raise SourceError(
                f"{self._path}: read in {unit}, its intervals add up to {100 / stretch:.0f} % of "
                f"the time between their timestamps; if each row is a beat, add --unit {unit} "
                f"or their true unit{other}"
            )
        if is_clock_known and stretch > 1.05:
            self.warnings += (f"its timestamps show {100 - 100 / stretch:.0f} % of its beats lost",)
        return unit

    def _place(self, lengths_s: Floats, is_valid: Flags, jumps_s: Floats) -> Floats:
        """Return when each row's interval starts. A valid one never starts before another ends."""
        is_reset = jumps_s > LONGEST_GAP_S
        self.warnings += clock_warning(int(is_reset.sum()))
        starts_s: Floats = (lengths_s + np.where(is_reset, 1.0, jumps_s)).cumsum() - lengths_s
        rows = np.flatnonzero(is_valid)
        gaps_s = np.diff(starts_s[rows]) - lengths_s[rows[:-1]]
        lacking_s = np.where(np.diff(rows) > 1, np.maximum(_SHORTEST_GAP_S - gaps_s, 0), 0)
        starts_s[rows[1:]] += lacking_s.cumsum()
        return starts_s

    def _check(self, is_confirmed: bool) -> None:
        """Refuse a reading that contradicts itself. A long interval alone is a real silence."""
        low_ms, high_ms = POSSIBLE_RR_MS
        rr_ms = self._rr_ms
        impossible = int(((rr_ms < low_ms) | (rr_ms > high_ms)).sum())
        if impossible > max(_MOST_IMPOSSIBLE_SHARE * len(rr_ms), 3):
            raise SourceError(
                f"{self._path}: read as {self.reading}, {impossible:,} of its {len(rr_ms):,} "
                "values are too short or too long for a heart; check the column, and that it "
                "keeps to one unit"
            )
        beats_s, silence_s = (rr_ms[x].sum() / 1000 for x in (rr_ms <= high_ms, rr_ms > high_ms))
        if not is_confirmed and silence_s > max(
            _MOST_SILENCE_S, _MOST_SILENCE_PER_SIGNAL * beats_s
        ):
            raise SourceError(
                f"{self._path} reads as {beats_s:,.0f} s of beats among {silence_s / 3600:,.1f} h "
                "of silence, so a column or a unit is mistaken"
            )


def _gather(blocks: Iterable[Rows]) -> tuple[Floats, Floats, Verdicts, float]:
    """Return the values, with 0 for none, their stamps and verdicts, and the file's first stamp."""
    parts = [(np.empty(0), np.empty(0), np.empty(0, np.uint8))]
    first_stamp, is_sparse = math.nan, None
    for rows in blocks:
        first_stamp = rows.first_stamp if math.isnan(first_stamp) else first_stamp
        is_filled = (rows.values > _SMALLEST_VALUE) & (rows.values != _NO_READING)
        if is_sparse is None and is_filled.any():
            is_sparse = is_filled.mean() < 0.5
        is_kept = is_filled | (is_sparse is not None and not is_sparse)
        values = np.where(is_filled, rows.values, 0)
        parts.append((values[is_kept], rows.stamps[is_kept], rows.all_verdicts[is_kept]))
    values, stamps, verdicts = map(np.concatenate, zip(*parts, strict=True))
    if is_newest_first(stamps):
        values, stamps, verdicts = values[::-1], stamps[::-1], verdicts[::-1]
        first_stamp = Rows(values, stamps).first_stamp
    return values, without_strays(stamps), verdicts, first_stamp
