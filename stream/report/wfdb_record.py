"""A stream's signals laid out on one time axis, as a WFDB record."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

import numpy as np

from heartwire.detectors.errors import InputError
from heartwire.stream.report.digest import Beats
from heartwire.stream.report.timebase import Places, Timebase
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
        self._surveys = surveys
        first = next(iter(surveys), None)
        self._leading = None if self._of_intervals else first
        self.fs = _rate_of(surveys[first].places) if first else RR_CLOCK_HZ
        self.annotation_fs = RR_CLOCK_HZ if self._of_intervals else self.fs

        times = [x for each in surveys.values() for x in (each.places.t, each.places.end_t)]
        if self._leading:
            places = surveys[self._leading].places
            self._counted = places.counted(self.fs)
            knots_t = np.column_stack([places.t, places.end_t])
            self.timebase = Timebase(knots_t.ravel(), self._counted.ravel() / self.fs)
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
            per_frame = self._per_frame(kind)
            if kind == self._leading:
                starts, ends = (self._counted + self._lead_in).T
            else:
                times = [survey.places.t, survey.places.end_t]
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
            rates = np.unique(survey.places.fs)
            if (rates != fs).any():
                sent = " to ".join(f"{each:g}" for each in dict.fromkeys(rates[[0, -1]]))
                yield f"The {title} was sent at {sent} Hz, and is interpolated to {fs:g} Hz."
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
        return math.ceil(_rate_of(self._surveys[kind].places) / self.fs)


def _rate_of(places: Places) -> float:
    """Return the highest rate, unless it was only a stray message's."""
    rates, which = np.unique(places.fs, return_inverse=True)
    totals_s = np.bincount(which, places.durations_s)
    return float(rates[totals_s >= _LEAST_SHARE_OF_A_RATE * totals_s.max()][-1])
