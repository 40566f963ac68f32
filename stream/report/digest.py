"""What the writers need of a recording's events, in a few bytes a beat."""

import math
from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass

import msgspec
import numpy as np

from heartwire.detectors.catalogue import Catalogue, in_words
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
from heartwire.detectors.spans import Floats
from heartwire.detectors.trust import pulse_bpm

UNLABELLED = " "

_MOST_TREND_POINTS = 1024
_LONGEST_JOINED_S = 30.0
_MOST_STRIPS_OF_A_KIND = 12


class Beats:
    """A column for each property. NaN and `UNLABELLED` stand for what is not known."""

    def __init__(self) -> None:
        self.times_s = array("d")
        self.rr_ms = array("d")
        self.confidences = array("d")
        self.clusters = array("i")
        self.are_of_pulse = True
        self._labels = bytearray()

    @property
    def labels(self) -> str:
        """One letter for each beat."""
        return self._labels.decode()

    def add(self, beat: Beat) -> None:
        if beat.signals != ("ppg",):
            self.are_of_pulse = False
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
    """The mean of one measurement in each of some equal steps, which double as time goes on."""

    def __init__(self) -> None:
        self.step_s = 1.0
        self._sums: dict[int, tuple[float, int]] = {}

    def add(self, t: float, value: float | None) -> None:
        self._gather(int(t // self.step_s), value or 0.0, value is not None)
        if len(self._sums) > _MOST_TREND_POINTS:
            finer, self._sums, self.step_s = self._sums, {}, 2 * self.step_s
            for step, (total, count) in finer.items():
                self._gather(step // 2, total, count)

    def points(self) -> tuple[Floats, Floats]:
        """Return times and means. NaN stands where it was unknown, or not reported for a while."""
        steps, totals, counts = np.array(sorted((k, *v) for k, v in self._sums.items()), float).T
        times_s, means = (steps + 0.5) * self.step_s, totals / np.where(counts, counts, np.nan)
        apart = np.diff(steps)
        usual = np.median(apart) if len(apart) else 1
        holes = 1 + np.flatnonzero(apart > max(3 * usual, _LONGEST_JOINED_S / self.step_s))
        return np.insert(times_s, holes, times_s[holes]), np.insert(means, holes, np.nan)

    def _gather(self, step: int, total: float, count: int) -> None:
        before = self._sums.get(step, (0.0, 0))
        self._sums[step] = before[0] + total, before[1] + count


@dataclass
class Episode:
    """An alert from its onset to its end, which is None while it is open."""

    raised: Alert
    end: Alert | None = None
    updated: Alert | None = None

    @property
    def duration_s(self) -> float:
        return max(self.end.t - self.raised.t, 0.0) if self.end else math.inf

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
        span: The stream's times at the start and the end. A summary sets the end.
        judged_t: The start and the end of each window whose rhythm could be judged, in turn.
        rhythm_windows: How many of those had each label.
        trends: By the name of a measurement and the length of its window in seconds.
        pulse_rates: The time and the rate of each second for which a pulse gave one, in turn.
        findings: The latest of each kind.
        strips: How many episodes came with one.
    """

    def __init__(self, stream: str, span: tuple[float, float], catalogue: Catalogue) -> None:
        self.stream, self.span, self.catalogue = stream, span, catalogue
        self.summary: Summary | None = None
        self.beats = Beats()
        self.trends: dict[tuple[str, float], Trend] = defaultdict(Trend)
        self.pulse_rates = array("d")
        self.episodes: dict[str, Episode] = {}
        self.rhythm_changes: list[Rhythm] = []
        self.judged_t = array("d")
        self.rhythm_windows: Counter[str] = Counter()
        self.quality_changes: list[Quality] = []
        self.findings: dict[str, Finding] = {}
        self.strips = 0
        self._with_strips: dict[str, list[Episode]] = defaultdict(list)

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
                if bpm := pulse_bpm(event):
                    self.pulse_rates.extend((event.t, bpm))
            case Alert(state="raised"):
                self._open(Episode(event))
            case Alert(state="updated") if event.episode in self.episodes:
                self.episodes[event.episode].updated = _without_strip(event)
            case Alert(state="cleared") if event.episode in self.episodes:
                self.episodes[event.episode].end = _without_strip(event)
            case Rhythm():
                if event.confidence:
                    self.judged_t.extend((event.t - event.window_s, event.t))
                    self.rhythm_windows[event.label] += 1
                if not self.rhythm_changes or self.rhythm_changes[-1].label != event.label:
                    self.rhythm_changes.append(event)
            case Quality():
                self.quality_changes.append(event)
            case Finding():
                self.findings[subject_of(event)] = event
            case Summary():
                self.summary = event
                # The first interval may come long after the start.
                self.span = self.span[0], max(event.t, event.duration_s)

    def _open(self, episode: Episode) -> None:
        """Keep the strips of each kind's longest episodes only: one can take half a megabyte."""
        alert = episode.raised
        self.episodes[alert.episode] = episode
        if alert.strip:
            self.strips += 1
            kept = self._with_strips[alert.kind]
            if len(kept) > _MOST_STRIPS_OF_A_KIND:
                kept.sort(key=lambda each: -each.duration_s)
                shortest = kept.pop()
                shortest.raised = _without_strip(shortest.raised)
            kept.append(episode)


def _without_strip(alert: Alert) -> Alert:
    return msgspec.structs.replace(alert, strip=None)
