"""A stream's signals laid out on one time axis, as a WFDB record."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

import numpy as np

from heartwire.detectors.errors import InputError
from heartwire.detectors.spans import Floats
from heartwire.stream.report.digest import Beats
from heartwire.stream.report.placement import Placement, Stamps, Timebase, place
from heartwire.stream.report.times import is_unix_time
from heartwire.stream.report.wfdb_annotations import RR_CLOCK_HZ
from heartwire.stream.report.wfdb_signals import SignalFile, Survey

_MOST_SAMPLES = 2**31 - 1  # An annotation file can count no further.
_LEAST_SHARE_OF_A_RATE = 0.01
_DRIFT_WORTH_TELLING_S = 0.5


class Record:
    """The signal that gave the beats is counted sample by sample; the others follow its time.

    Args:
        surveys: Those of ``ecg``, ``ppg`` and ``acc`` that have samples, in that order.

    Attributes:
        start_t: The stream's time at the first sample. ``end_t`` is that after the last.
        annotation_fs: The rate at which annotations count.
    """

    def __init__(self, surveys: Mapping[str, Survey], beats: Beats) -> None:
        self._of_intervals = bool(beats.times_s) and not (
            "ecg" in surveys or (beats.are_of_pulse and "ppg" in surveys)
        )
        beats_t, rr_ms = np.array(beats.times_s), np.array(beats.rr_ms)
        is_under_way = bool(len(rr_ms)) and not math.isnan(rr_ms[0])
        self._surveys = surveys
        self._placements = {
            kind: place(survey.stamps, is_under_way=is_under_way)
            for kind, survey in surveys.items()
        }
        first = next(iter(surveys), None)
        self._leading = None if self._of_intervals else first
        self.fs = _rate_of(surveys[first].stamps) if first else RR_CLOCK_HZ
        self.annotation_fs = RR_CLOCK_HZ if self._of_intervals else self.fs

        times = [x for each in self._placements.values() for x in (each.start_t, each.end_t)]
        if self._leading:
            placement = self._placements[self._leading]
            self._counted = _count(surveys[self._leading].stamps, placement, self.fs)
            knots_t = np.column_stack([placement.start_t, placement.end_t])
            is_knot = placement.gaps_s >= 0
            knots_s = self._counted[is_knot].ravel() / self.fs
            self.timebase = Timebase(knots_t[is_knot].ravel(), knots_s)
        else:
            self.timebase = Timebase.of_intervals(beats_t, rr_ms)
        times.append(beats_t)
        self.start_t, self.end_t = (float(of(np.concatenate(times))) for of in (np.min, np.max))
        self._lead_in = math.ceil(-self.timebase.to_s(self.start_t) * self.fs - 1e-3)
        self.timebase.begin_earlier(self._lead_in / self.fs)
        self.start_t -= float(self.timebase.to_s(self.start_t))
        duration_s = float(self.timebase.to_s(self.end_t))
        self.frames = math.ceil(duration_s * self.fs - 1e-3) + self._of_intervals
        if duration_s * max(self.fs, self.annotation_fs) > _MOST_SAMPLES:
            raise InputError(
                f"{duration_s / 86_400:,.1f} days are too long for one WFDB record at "
                f"{self.fs:g} Hz; export a shorter span"
            )

    @property
    def analyze_options(self) -> str:
        """What `heartwire analyze` needs to read it as the monitor did."""
        if self._of_intervals:
            return " --rr"
        is_one_lead = [*self._surveys] == ["ecg"] and len(self._surveys["ecg"].names) == 1
        return "" if is_one_lead else " --signals all"

    def signal_files(self, name: str) -> dict[str, SignalFile]:
        """Return the file for each kind of signal. The first is ``NAME.dat``."""
        files: dict[str, SignalFile] = {}
        for kind, survey in self._surveys.items():
            placement, per_frame = self._placements[kind], self._per_frame(kind)
            if kind == self._leading:
                starts, ends = (self._counted + self._lead_in).T
            else:
                times = [placement.start_t, placement.end_t]
                starts, ends = (self.timebase.to_s(times) * self.fs * per_frame).round(3)
            file_name = f"{name}.{survey.kind.extension if files else 'dat'}"
            files[kind] = SignalFile(file_name, survey, starts, ends, per_frame)
        return files

    def record_line(self, name: str) -> str:
        signals = sum(len(survey.names) for survey in self._surveys.values())
        line = f"{name} {signals} {self.fs:.15g} {self.frames}"
        if not is_unix_time(self.start_t):
            return line
        start = datetime.fromtimestamp(round(self.start_t, 3), UTC)
        return f"{line} {start.time().isoformat('milliseconds')} {start:%d/%m/%Y}"

    def remarks(self) -> Iterator[str]:
        """Tell where the record departs from what was sent."""
        for kind, survey in self._surveys.items():
            title, fs = survey.kind.title, self.fs * self._per_frame(kind)
            rates = np.unique(survey.stamps.fs)
            if (rates != fs).any():
                sent = " to ".join(f"{each:g}" for each in dict.fromkeys(rates[[0, -1]]))
                yield f"The {title} was sent at {sent} Hz, and is interpolated to {fs:g} Hz."
            overlaps_s = -self._placements[kind].gaps_s
            if overlap_s := overlaps_s.clip(0, survey.stamps.durations_s).sum():
                yield f"{overlap_s:,.1f} s of {title} overlapped earlier samples, and are left out."
            if len(survey.columns) > len(survey.names) == 1:
                yield f"The only lead changed its name; {survey.names[0]} holds all of it."
        drift_s = self.frames / self.fs - (self.end_t - self.start_t)
        if abs(drift_s) > _DRIFT_WORTH_TELLING_S:
            longer = "longer" if drift_s > 0 else "shorter"
            yield (
                f"The device ran off its declared rate, so the record is {abs(drift_s):,.1f} s "
                f"{longer} than the time that passed."
            )

    def _per_frame(self, kind: str) -> int:
        return math.ceil(_rate_of(self._surveys[kind].stamps) / self.fs)


def _rate_of(stamps: Stamps) -> float:
    """Return the highest rate, unless it was only a stray message's."""
    rates, which = np.unique(stamps.fs, return_inverse=True)
    totals_s = np.bincount(which, stamps.durations_s)
    return float(rates[totals_s >= _LEAST_SHARE_OF_A_RATE * totals_s.max()][-1])


def _count(stamps: Stamps, placement: Placement, fs: float) -> Floats:
    """Return each message's start and end in samples at ``fs``. One at that rate lies on them."""
    bounds, end = np.empty((len(stamps.t), 2)), 0.0
    for index in range(len(bounds)):
        own_fs, start = stamps.fs.item(index), end + placement.gaps_s.item(index) * fs
        start = round(start) if own_fs == fs else start
        bounds[index] = start, (own_end := start + stamps.counts.item(index) * (fs / own_fs))
        end = max(end, own_end)
    return bounds
