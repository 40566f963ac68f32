"""What the writers need of a recording's events, in a few bytes a beat."""

import math
from array import array
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.catalogue import catalogue, in_words
from heartwire.detectors.events import (
    Alert,
    Beat,
    Event,
    Features,
    Finding,
    Label,
    Quality,
    Rhythm,
    Summary,
)
from heartwire.detectors.kinds import subject_of
from heartwire.detectors.settings import Settings

UNLABELLED = " "

_MOST_TREND_POINTS = 600


class Beats:
    """A column for each property. NaN and `UNLABELLED` stand for what is not known."""

    def __init__(self) -> None:
        self.times_s = array("d")
        self.rr_ms = array("d")
        self.confidences = array("d")
        self.clusters = array("i")
        self._labels = bytearray()

    @property
    def labels(self) -> str:
        """One letter for each beat."""
        return self._labels.decode()

    def add(self, beat: Beat) -> None:
        self.times_s.append(beat.t)
        self.rr_ms.append(math.nan if beat.rr_ms is None else beat.rr_ms)
        self.confidences.append(math.nan)
        self.clusters.append(0)
        self._labels += UNLABELLED.encode()

    def label(self, label: Label) -> None:
        index = bisect_left(self.times_s, label.t)
        if index < len(self.times_s) and self.times_s[index] == label.t:
            self._labels[index] = ord(label.label)
            self.confidences[index] = label.confidence
            self.clusters[index] = label.cluster


class Trend:
    """The mean of one measurement in each of a fixed number of spans."""

    def __init__(self, duration_s: float) -> None:
        self._span_s = max(duration_s / _MOST_TREND_POINTS, 1.0)
        self._totals = array("d", bytes(8 * (_MOST_TREND_POINTS + 1)))
        self._counts = array("i", bytes(4 * (_MOST_TREND_POINTS + 1)))
        self._reported = bytearray(_MOST_TREND_POINTS + 1)

    def add(self, t: float, value: float | None) -> None:
        span = min(max(int(t / self._span_s), 0), _MOST_TREND_POINTS)
        self._reported[span] = True
        if value is not None:
            self._totals[span] += value
            self._counts[span] += 1

    def points(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return times and means. A mean is NaN where the value was reported as unknown."""
        spans = np.flatnonzero(self._reported)
        counts = np.array(self._counts, float)[spans]
        return spans.astype(np.float64) * self._span_s, np.array(self._totals)[spans] / np.where(
            counts, counts, np.nan
        )


@dataclass
class Episode:
    """An alert from its onset to its end, which is None while it is open."""

    raised: Alert
    end: Alert | None = None
    updated: Alert | None = None

    @property
    def reason(self) -> str:
        """The last word on it. An end that does not sum the episode up recalls what it was."""
        standing, end = self.updated or self.raised, self.end
        if end is None:
            return standing.reason
        # One that a graver alert absorbed ends with the values that it had.
        sums_up = "duration_s" in end.values and end.values != standing.values
        return end.reason if sums_up else f"{end.reason} (was: {standing.reason})"


class Digest:
    """Gathers events as they come. It passes over types that it does not know.

    Attributes:
        trends: By the name of a measurement and the length of its window in seconds.
        findings: The latest of each kind.
    """

    summary: Summary

    def __init__(self, duration_s: float, settings: Settings) -> None:
        self.catalogue = catalogue(settings)
        self.beats = Beats()
        self.trends: dict[tuple[str, float], Trend] = defaultdict(partial(Trend, duration_s))
        self.episodes: dict[str, Episode] = {}
        self.rhythm_changes: list[Rhythm] = []
        self.quality_changes: list[Quality] = []
        self.findings: dict[str, Finding] = {}

    def alert_title(self, kind: str) -> str:
        return self.catalogue.alerts.get(kind, in_words(kind))

    def add(self, event: Event) -> None:
        match event:
            case Beat():
                self.beats.add(event)
            case Label():
                self.beats.label(event)
            case Features():
                for name, value in event.values.items():
                    self.trends[name, event.window_s].add(event.t, value)
            case Alert(state="raised"):
                self.episodes[event.episode] = Episode(event)
            case Alert(state="updated") if event.episode in self.episodes:
                self.episodes[event.episode].updated = event
            case Alert(state="cleared") if event.episode in self.episodes:
                self.episodes[event.episode].end = event
            case Rhythm():
                if not self.rhythm_changes or self.rhythm_changes[-1].label != event.label:
                    self.rhythm_changes.append(event)
            case Quality():
                self.quality_changes.append(event)
            case Finding():
                self.findings[subject_of(event)] = event
            case Summary():
                self.summary = event
