"""A report's alerts: all of them counted, and as many listed and drawn as can be read."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple, get_args

import numpy as np

from heartwire.detectors.events import Priority, Strip
from heartwire.detectors.spans import Floats
from heartwire.stream.report.digest import Digest, Episode
from heartwire.stream.report.markup import PAGE_WIDTH, figure, paragraph, row, table
from heartwire.stream.report.svg import Plot, time_axis, value_axis
from heartwire.stream.report.times import Times, duration

_MOST_LISTED = 60
_MOST_STRIPS, _MOST_TRACES = 24, 72
_INTERVALS = "RR, ms"


def alert_tables(digest: Digest, times: Times) -> Iterator[str]:
    kinds = _by_kind(digest)
    if not kinds:
        yield paragraph("None.")
        return
    if len(kinds) < len(digest.episodes):
        titles = ("Kind", "Priority", "Episodes", "Longest", "Longest began")
        yield table("kinds", titles, (_kind_row(digest, each, times) for each in kinds))
    listed = _in_turns(kinds)[:_MOST_LISTED]
    if len(listed) < len(digest.episodes):
        yield paragraph(
            f"These are {len(listed)} of {len(digest.episodes):,}: each kind's longest."
        )
    rows = (
        row(
            [
                times.moment(each.raised.t),
                digest.alert_title(each.raised.kind),
                _lasted(each),
                each.reason,
            ],
            each.raised.priority,
        )
        for each in sorted(listed, key=_onset_t)
    )
    yield table("episodes", ("Began", "Alert", "Lasted", "Reason"), rows)


def alert_strips(digest: Digest, times: Times) -> Iterator[str]:
    shown: list[tuple[Episode, list[_Trace]]] = []
    room = _MOST_TRACES
    for episode in _in_turns(_by_kind(digest)):
        if traces := list(_traces(episode.raised.strip)) if episode.raised.strip else []:
            if len(shown) == _MOST_STRIPS or room <= 0:
                break
            shown.append((episode, traces))
            room -= len(traces)
    if 0 < len(shown) < digest.strips:
        yield paragraph(f"These are {len(shown)} of {digest.strips:,}: each kind's longest.")
    for episode, traces in sorted(shown, key=lambda each: _onset_t(each[0])):
        alert = episode.raised
        lasted = f" for {_lasted(episode)}" if episode.end else ""
        detail = f"{alert.priority} priority, {times.moment(alert.t)}{lasted}: {episode.reason}"
        if len(traces) == 1:
            detail += f" ({traces[0].title})"
        yield figure(digest.alert_title(alert.kind), detail, _stack(traces, times), alert.priority)


def _by_kind(digest: Digest) -> list[list[Episode]]:
    """Return each kind's episodes: the gravest kind first, and of a kind the longest."""
    kinds = defaultdict(list)
    for episode in sorted(digest.episodes.values(), key=lambda each: -each.duration_s):
        kinds[episode.raised.kind].append(episode)
    return sorted(kinds.values(), key=lambda x: get_args(Priority).index(x[0].raised.priority))


def _in_turns(kinds: list[list[Episode]]) -> list[Episode]:
    """Let no kind crowd out another."""
    return [episode for turn in zip_longest(*kinds) for episode in turn if episode]


def _kind_row(digest: Digest, episodes: list[Episode], times: Times) -> str:
    alert = episodes[0].raised
    cells = [digest.alert_title(alert.kind), alert.priority, f"{len(episodes):,}"]
    return row([*cells, _lasted(episodes[0]), times.moment(alert.t)], alert.priority)


def _onset_t(episode: Episode) -> float:
    return episode.raised.t


def _lasted(episode: Episode) -> str:
    return duration(episode.duration_s) if episode.end else "still open"


class _Trace(NamedTuple):
    title: str
    times_s: Floats
    values: Floats
    least_range: float


def _traces(strip: Strip) -> Iterator[_Trace]:
    if strip.samples and strip.fs:
        for name, samples in [(strip.lead, strip.samples), *(strip.other_leads or {}).items()]:
            times_s = strip.t + np.arange(len(samples)) / strip.fs
            yield _Trace(f"{name or 'ECG'}, mV", times_s, np.array(samples) / 1000, 1)
    elif strip.rr_ms:
        rr_ms = np.array(strip.rr_ms)
        yield _Trace(_INTERVALS, strip.t + rr_ms.cumsum() / 1000, rr_ms, 200)
    for title, trace in (("pulse", strip.ppg), ("acceleration, g", strip.acc)):
        if trace:
            times_s = trace.t + np.arange(len(trace.samples)) / trace.fs
            yield _Trace(title, times_s, np.array(trace.samples) / 1000, 1)


def _stack(traces: list[_Trace], times: Times) -> Iterator[Plot]:
    """Plot each on the same time axis."""
    for title, times_s, values, least_range in traces:
        start_s, end_s = min(x.times_s[0] for x in traces), max(x.times_s[-1] for x in traces)
        y, height = value_axis(values, least_range), 140 if len(traces) == 1 else 100
        plot = Plot(time_axis(start_s, end_s, times.tick), y, PAGE_WIDTH, height)
        plot.line(times_s, values)
        if title == _INTERVALS:
            plot.dots(times_s, values, "beats")
        if len(traces) > 1:
            plot.name(title)
        yield plot
