"""The answers to queries: which streams are stored, a stream's timeline, and a stretch of it."""

import contextlib
import itertools
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heartwire.detectors.errors import InputError
from heartwire.detectors.events import Beat, Label, Quality
from heartwire.stream.database import Database
from heartwire.stream.envelope import matches_any
from heartwire.stream.episodes import Episodes
from heartwire.stream.history.archive import Archive
from heartwire.stream.history.blocks import SIGNALS
from heartwire.stream.history.event_blocks import CLASSES, Series
from heartwire.stream.history.orders import Query
from heartwire.stream.history.packing import Floats
from heartwire.stream.history.requests import (
    DAY_S,
    SignalsRequest,
    StreamsRequest,
    TimelineRequest,
)
from heartwire.stream.history.seams import Course
from heartwire.stream.history.wearing import Wearing

_MOST_SAMPLES = 1_000_000
_MOST_ALERTS = 2000
_MOST_WEARINGS = 50
_TRENDS = ("hr_bpm", "st_uv", "activity_g")
_OUTLINE = ("episode", "kind", "priority", "t", "end_t")
_STATES = ("good", "poor", "lost")
_TELLING_SHARE = 0.2  # Of a bin, for a worse state to colour it.


def view(archive: Archive, data_dir: Path, query: Query) -> object:
    request = query.request
    if isinstance(request, StreamsRequest):
        return _streams(archive, request, query.patterns)
    wearing = archive.wearing(request.stream, request.wearing, request.since, request.until)
    if isinstance(request, SignalsRequest):
        return _signals(wearing, request.since, request.until)
    timeline = _timeline(wearing, request)
    with contextlib.closing(Database(data_dir, read_only=True)) as database:
        span = timeline["since"], timeline["until"]
        outlines = wearing.outlines(Episodes(database), *span, most=_MOST_ALERTS)
    alerts = [{name: getattr(each, name) for name in _OUTLINE} for each in outlines]
    return timeline | {"wearings": _listed(archive.wearings(request.stream)), "alerts": alerts}


def _listed(wearings: list[Wearing]) -> list[dict[str, Any]]:
    return [
        {"wearing": each.number, "since": each.span[0], "until": each.span[1]}
        for each in wearings[:_MOST_WEARINGS]
    ]


def _streams(archive: Archive, request: StreamsRequest, patterns: tuple[str, ...]) -> object:
    sought = request.search.casefold()
    names = (x for x in archive.names(request.after) if sought in x.casefold())
    page = list(itertools.islice((x for x in names if matches_any(x, patterns)), request.count + 1))
    streams = []
    for stream in page[: request.count]:
        listed = _listed(wearings := archive.wearings(stream))
        streams.append(
            {"stream": stream, **listed[0], "ended": wearings[0].ended, "wearings": listed}
        )
    return {"streams": streams, "more": len(page) > request.count}


def _signals(wearing: Wearing, since: float, until: float) -> object:
    pieces = [x for kind in SIGNALS for x in wearing.pieces(kind, since, until)]
    if (count := sum(piece.samples.size for piece in pieces)) > _MOST_SAMPLES:
        raise InputError(f"that is {count:,} samples: ask for at most {_MOST_SAMPLES:,} at once")
    events = wearing.events(since, until)
    return [
        *(piece.to_message(wearing.stream, packed=False) for piece in pieces),
        *(event for event in events if isinstance(event, Beat | Label | Quality)),
    ]


class _Bins:
    def __init__(self, since: float, until: float, count: int) -> None:
        self._since, self._until, self._count = since, until, count
        self.width_s = (until - since) / count

    def counts(self, times: Floats) -> NDArray[np.intp]:
        return np.bincount(self._place(times, times)[0], minlength=self._count)

    def means(self, times: Floats, values: Floats, decimals: int) -> Floats:
        places, known = self._place(times, values)
        totals = np.bincount(places, known, self._count)
        with np.errstate(invalid="ignore"):
            return np.round(totals / np.bincount(places, minlength=self._count), decimals)

    def extremes(self, times: Floats, values: Floats, pick: np.ufunc) -> Floats:
        extremes = np.full(self._count, np.nan)
        pick.at(extremes, *self._place(times, values))
        return extremes

    def _place(self, times: Floats, values: Floats) -> tuple[NDArray[np.intp], Floats]:
        counts = (times >= self._since) & (times <= self._until) & ~np.isnan(values)
        places = ((times[counts] - self._since) / self.width_s).astype(np.intp)
        return np.minimum(places, self._count - 1), values[counts]


def _timeline(wearing: Wearing, request: TimelineRequest) -> dict[str, Any]:
    (first_t, last_t), since, until = wearing.span, request.since, request.until
    if until is None:
        until = last_t if since is None else min(last_t, since + DAY_S)
    if since is None:
        since = max(first_t, until - DAY_S)
    until = max(until, since + 0.001)
    bin_count = min(request.bins, max(int(until - since), 1))  # Nothing comes more often.
    bins, series = _Bins(since, until, bin_count), _read(wearing, since, until)

    hr_times, hr_bpm = series["hr_bpm"]
    label_times, classes = series["label"]
    # The rate is reported each second that there is signal, even if only as unknown.
    change_times, states = series["quality"]
    state_each_second = np.append(states, np.nan)[change_times.searchsorted(hr_times, "right") - 1]
    quality = np.full(bin_count, None)
    for rank, name in enumerate(_STATES):
        is_as_bad = np.where(np.isnan(state_each_second), np.nan, state_each_second >= rank)
        quality[bins.means(hr_times, is_as_bad, 2) >= _TELLING_SHARE] = name
    beats = bins.counts(series["beat"][0])
    columns = {
        "hr_low_bpm": bins.extremes(hr_times, hr_bpm, np.fmin),
        "hr_bpm": bins.means(hr_times, hr_bpm, 1),
        "hr_high_bpm": bins.extremes(hr_times, hr_bpm, np.fmax),
        "af_share": bins.means(*series["af"], 2),
        "st_uv": bins.means(*series["st_uv"], 0),
        "activity_g": bins.means(*series["activity_g"], 3),
        "beats": np.where(beats + bins.counts(hr_times), beats, np.nan),
        "quality": quality,
    }
    for name, letter in (("ventricular", "V"), ("supraventricular", "S")):
        count = bins.counts(label_times[classes == CLASSES.index(letter)])
        columns[name] = np.where(bins.counts(label_times), count, np.nan)
    return {
        "since": since,
        "until": until,
        "bin_s": bins.width_s,
        "wearing": wearing.number,
        "stored": {"since": first_t, "until": last_t},
        "ended": wearing.ended,
    } | {name: column.tolist() for name, column in columns.items()}


def _read(wearing: Wearing, since: float, until: float) -> dict[str, tuple[Floats, Floats]]:
    """Return the times and values of each thing that the timeline shows."""
    parts: dict[str, list[Floats]] = defaultdict(list)
    notes = []
    for block in wearing.event_blocks(since, until):
        notes += [block.opening, *block.notes]
        for table in block.tables:
            if shown := _shown(table.series):
                times, values = table.unpack()
                for name, row in shown.items():
                    is_af = table.series.names == ("AF",)
                    column = np.full(len(times), is_af) if name == "af" else values[row]
                    parts[name].append(np.array([times, column]))
    changes = [x for x in Course(notes).changes if isinstance(x, Quality)]
    ranks = {x.t: _STATES.index(x.state) if x.state in _STATES else np.nan for x in changes}
    parts["quality"].append(np.reshape(sorted(ranks.items()), (-1, 2)).T)
    names = (*_TRENDS, "beat", "label", "af", "quality")
    return {name: tuple(np.hstack([np.empty((2, 0)), *parts[name]])) for name in names}


def _shown(series: Series) -> dict[str, int]:
    """Return under which names the timeline wants which rows of a table."""
    if series.type == "features":
        return {name: row for row, name in enumerate(series.names) if name in _TRENDS}
    if series.type == "rhythm":
        return {} if series.names == ("unknown",) else {"af": 0}
    return {series.type: 0}
