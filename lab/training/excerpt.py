"""A stretch of annotated ECG, held in memory to be altered and learnt from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.events import Event
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.monitor import Monitor
from heartwire.lab.corpus import Record


@dataclass(frozen=True)
class Excerpt:
    """A signal and its beats. Nothing within the spans of ``unscored_s`` is learnt from."""

    samples_mv: Samples
    fs: float
    beat_times_s: Floats
    beat_labels: NDArray[np.str_]
    unscored_s: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, record: Record) -> Self:
        reference = record.reference
        return cls(
            record.samples_mv,
            record.recording.fs,
            reference.beat_times_s,
            reference.beat_labels,
            reference.flutter_spans_s,
        )

    @property
    def duration_s(self) -> float:
        return len(self.samples_mv) / self.fs

    def keeping(self, beats: NDArray[np.bool_]) -> Self:
        """Drop the annotations of the other beats."""
        return replace(
            self, beat_times_s=self.beat_times_s[beats], beat_labels=self.beat_labels[beats]
        )

    def stream_through(self, monitor: Monitor) -> list[Event]:
        return monitor.push_ecg(self.samples_mv, t=0.0, fs=self.fs) + monitor.flush()

    def cut(self, start_s: float, duration_s: float) -> Self:
        """Return a copy of one part, with its time from 0."""
        first = int(start_s * self.fs)
        start_s = first / self.fs
        times_s = self.beat_times_s - start_s
        part = replace(
            self,
            samples_mv=self.samples_mv[first : first + int(duration_s * self.fs)].copy(),
            beat_times_s=times_s,
            unscored_s=tuple((a - start_s, b - start_s) for a, b in self.unscored_s),
        )
        return part.keeping((times_s >= 0) & (times_s < duration_s))

    def sped_up(self, factor: float) -> Self:
        return replace(
            self,
            fs=self.fs * factor,
            beat_times_s=self.beat_times_s / factor,
            unscored_s=tuple((a / factor, b / factor) for a, b in self.unscored_s),
        )
