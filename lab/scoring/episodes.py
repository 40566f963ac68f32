"""Episode and duration statistics, after ANSI/AAMI EC57."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from heartwire.detectors.events import Alert, Event
from heartwire.detectors.kernel import Floats
from heartwire.lab.scoring.matching import percent

Span = tuple[float, float]


class Detection(NamedTuple):
    """An episode as its alerts dated it, and the time at which it was raised."""

    onset_s: float
    end_s: float
    raised_s: float


def detections(events: Iterable[Event], *kinds: str) -> list[Detection]:
    """Pair the raising and the clearing of alerts, in a flushed monitor's events."""
    raised: dict[str, Alert] = {}
    found = []
    for event in events:
        if isinstance(event, Alert) and event.kind in kinds:
            if event.state == "raised":
                raised[event.episode] = event
            elif event.state == "cleared":
                start = raised.pop(event.episode)
                found.append(Detection(start.t, event.t, start.at))
    return sorted(found)


def merge(spans: Iterable[Span]) -> list[Span]:
    """Return the same time as spans that are in order and apart."""
    merged: list[Span] = []
    for start_s, end_s in sorted(spans):
        if merged and start_s <= merged[-1][1]:
            start_s, earlier_end_s = merged.pop()
            end_s = max(end_s, earlier_end_s)
        merged.append((start_s, end_s))
    return merged


def seconds_inside(spans: Iterable[Span], starts_s: Floats, ends_s: Floats) -> Floats:
    """Return how much of each window the spans cover."""
    edges_s = np.ravel(merge(spans))
    if not len(edges_s):
        return np.zeros(len(starts_s))
    totals_s = np.cumsum(np.diff(edges_s, prepend=0.0) * (np.arange(len(edges_s)) % 2))
    before_s, until_s = (np.interp(times_s, edges_s, totals_s) for times_s in (starts_s, ends_s))
    return np.asarray(until_s - before_s)


@dataclass(frozen=True)
class EpisodeScore:
    """The comparison of one or more records. Scores add up to the gross one.

    Attributes:
        delays_s: From each onset to its alert. An episode that began while the alert of an
            earlier one was still up has none.
    """

    episodes: int = 0
    found: int = 0
    alerts: int = 0
    false_alerts: int = 0
    reference_s: float = 0.0
    detected_s: float = 0.0
    overlap_s: float = 0.0
    delays_s: tuple[float, ...] = ()

    def __add__(self, other: Self) -> "EpisodeScore":
        return EpisodeScore(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def as_row(self) -> dict[str, float | None]:
        return {
            "reference_s": round(self.reference_s),
            "detected_s": round(self.detected_s),
            "duration_se": percent(self.overlap_s, self.reference_s),
            "duration_ppv": percent(self.overlap_s, self.detected_s),
            "episodes": self.episodes,
            "episode_se": percent(self.found, self.episodes),
            "alerts": self.alerts,
            "false_alerts": self.false_alerts,
            "episode_ppv": percent(self.alerts - self.false_alerts, self.alerts),
            "median_delay_s": round(float(np.median(self.delays_s)), 1) if self.delays_s else None,
        }


def compare_episodes(
    reference: Iterable[Span], detected: Sequence[Detection], *, shortest_s: float = 0.0
) -> EpisodeScore:
    """Match episodes by any overlap, and add up the time that they share.

    Args:
        shortest_s: A shorter reference episode is not counted, found or timed. Its seconds still
            count, and an alert on it is not false.
    """
    true_spans = merge(reference)
    alert_spans = [(each.onset_s, each.end_s) for each in detected]
    counted = [span for span in true_spans if span[1] - span[0] >= shortest_s]
    raised_s = [
        (onset_s, min(raised))
        for onset_s, end_s in counted
        if (raised := [d.raised_s for d in detected if d.onset_s < end_s and d.end_s > onset_s])
    ]
    starts_s, ends_s = np.reshape(alert_spans, (-1, 2)).T
    merged_starts_s, merged_ends_s = np.reshape(merge(alert_spans), (-1, 2)).T
    return EpisodeScore(
        episodes=len(counted),
        found=len(raised_s),
        alerts=len(detected),
        false_alerts=int((seconds_inside(true_spans, starts_s, ends_s) <= 0).sum()),
        reference_s=sum(end_s - onset_s for onset_s, end_s in true_spans),
        detected_s=float((merged_ends_s - merged_starts_s).sum()),
        overlap_s=float(seconds_inside(true_spans, merged_starts_s, merged_ends_s).sum()),
        delays_s=tuple(at_s - onset_s for onset_s, at_s in raised_s if at_s >= onset_s),
    )
