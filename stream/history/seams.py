"""Makes one course of what several timelines said of a wearing.

Each timeline reports a gap where its own signal stops. Where another's goes on there is only a
*seam*. This is worked out on reading, so the order in which the events came does not matter.
"""

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import msgspec

from heartwire.detectors.events import Alert, Beat, Event, Priority, Quality
from heartwire.detectors.spans import Spans
from heartwire.stream.events import End
from heartwire.stream.history.packing import Floats

GAP_KINDS = ("signal_lost", "no_data")

_MEETING_S = 0.3  # How far two timelines can disagree about a moment, if the stamps jitter.
_LONGEST_JOINED_INTERVAL_S = 2.0  # A pause is never inferred.
_FIRST_BEAT_S = 10.0
_BETWEEN_RATES_S = 2.0
_SHORTEST_FILL_S = 3.0  # Contact that comes and goes adds up to one loss.
_SHORTEST_GAP_S = 1.0
_CUT_OFF_S = 3.0
# How long after a seam an episode that went on can be dated from. Other kinds rest on a window.
_RESUMES_WITHIN_S = dict.fromkeys(("asystole", "vf", "pause", *GAP_KINDS), 2.0) | {
    "vt": 5,
    "svt": 5,
}
_LONGEST_WINDOW_S = 60.0

_E = TypeVar("_E", bound=Event)


class Outline(NamedTuple):
    """An episode, which may be joined from several: from ``episode`` to ``last``."""

    episode: str
    kind: str
    priority: Priority
    t: float
    end_t: float | None
    last: str


class Course:
    """A wearing's quality over some span.

    Attributes:
        changes: In order, without the losses that late signal has made good.
    """

    def __init__(self, notes: Iterable[Event | None]) -> None:
        self.changes: list[Quality | End] = []
        self._seams_t: list[float] = []
        self._spent: Event | None = None  # A beginning makes good one loss only.
        once = {_key(x): x for x in notes if isinstance(x, Quality | End)}
        for change in sorted(once.values(), key=_order):
            self._follow(change)

    def quality_before(self, t: float) -> Quality | None:
        latest = next((x for x in reversed(self.changes) if x.t < t), None)
        return latest if isinstance(latest, Quality) else None

    def mend(self, events: Iterable[_E]) -> Iterator[_E]:
        """Leave out the false losses, and give the first beat after a seam its interval."""
        true, beat_t, joined_t = set(map(_key, self.changes)), -math.inf, -math.inf
        gaps = Spans.of((x.t, end_t) for x, end_t in self._periods() if not _has_signal(x))
        for event in events:
            if isinstance(event, Beat):
                if event.rr_ms is None and event.t - beat_t < _LONGEST_JOINED_INTERVAL_S:
                    since_t = max(event.t - _FIRST_BEAT_S, joined_t)
                    if self._has_seam(since_t, event.t) and gaps.next_start(beat_t) > event.t:
                        event.rr_ms, joined_t = round(1000 * (event.t - beat_t), 1), event.t
                beat_t = event.t
            if not isinstance(event, Quality) or _key(event) in true:
                yield event

    def mend_episodes(self, outlines: list[Outline], analysed_t: Floats) -> list[Outline]:
        """Join those that a seam divides, and cut the time that was filled out of the gaps.

        Args:
            outlines: In the order of onset.
            analysed_t: The seconds for which there is signal.
        """
        whole: list[Outline] = []
        latest: dict[str, int] = {}
        for each in outlines:
            if each.kind in latest and self._goes_on(earlier := whole[latest[each.kind]], each):
                last = max(earlier, each, key=_end_t)
                whole[latest[each.kind]] = earlier._replace(end_t=last.end_t, last=last.last)
            else:
                latest[each.kind] = len(whole)
                whole.append(each)
        late = Spans.of((x.t, end) for x, end in self._periods() if x.background and _has_signal(x))
        filled = late & Spans(analysed_t - _BETWEEN_RATES_S, analysed_t + _BETWEEN_RATES_S)
        is_long = filled.ends - filled.starts >= _SHORTEST_FILL_S
        filled = Spans(filled.starts[is_long], filled.ends[is_long])
        return sorted((x for each in whole for x in _unfilled(each, filled)), key=lambda x: x.t)

    def _follow(self, change: Quality | End) -> None:
        changes = self.changes
        last = changes[-1] if changes else None
        if last and change.t - last.t <= _MEETING_S and (last.background or change.background):
            if _state(last) == "lost" and _has_signal(change):
                changes[-1] = self._spent = change
                return self._seams_t.append(change.t)
            # The other timeline's signal began just before this one's stopped.
            began_early = len(changes) > 1 and _has_signal(changes[-2]) and _has_signal(last)
            if _state(change) == "lost" and began_early and last is not self._spent:
                self._spent = last
                return self._seams_t.append(change.t)
        if last and _has_signal(last) and _state(change) == "warming_up":
            self._seams_t.append(change.t)
        return changes.append(change)

    def _periods(self) -> Iterator[tuple[Quality | End, float]]:
        return zip(self.changes, [*(x.t for x in self.changes[1:]), math.inf], strict=False)

    def _has_seam(self, since_t: float, until_t: float) -> bool:
        place = bisect_left(self._seams_t, since_t)
        return place < len(self._seams_t) and self._seams_t[place] <= until_t

    def _goes_on(self, earlier: Outline, later: Outline) -> bool:
        reach_s = _RESUMES_WITHIN_S.get(later.kind, _LONGEST_WINDOW_S)
        if (end_t := earlier.end_t) is None:  # It may only have been left open by its timeline.
            return self._has_seam(max(later.t - reach_s, earlier.t), later.t + _CUT_OFF_S)
        is_cut_off = self._has_seam(end_t - _CUT_OFF_S, end_t + _CUT_OFF_S)
        return later.t < end_t or (is_cut_off and later.t - end_t <= reach_s)


def retell(steps: Iterable[Alert], outlines: list[Outline]) -> Iterator[Alert]:
    """Turn the steps of the stored episodes into those of the mended ``outlines``."""
    by_first = {
        key: list(each) for key, each in itertools.groupby(sorted(outlines), lambda x: x[0])
    }
    clearings: dict[str, Alert] = {}
    for step in steps:
        if step.state == "cleared":
            clearings[step.episode] = max(step, clearings.get(step.episode, step), key=_t)
        else:
            for part in by_first.get(step.episode, ()):
                t = part.t if step.state == "raised" else step.t
                yield msgspec.structs.replace(step, episode=f"{part.episode}@{part.t}", t=t)
    for part in outlines:
        if part.end_t is not None:
            yield _clearing(part, part.end_t, clearings.get(part.last))


def _clearing(part: Outline, t: float, stored: Alert | None) -> Alert:
    is_as_stored = stored is not None and stored.t <= t
    return Alert(
        stream="",
        id="",
        t=t,
        at=t,
        kind=part.kind,
        state="cleared",
        priority=part.priority,
        episode=f"{part.episode}@{part.t}",
        reason=stored.reason if stored and is_as_stored else "signal came later for what follows",
        values=stored.values if stored and is_as_stored and part.last == part.episode else {},
    )


def _unfilled(outline: Outline, filled: Spans) -> list[Outline]:
    t, end_t = outline.t, _end_t(outline)
    if outline.kind not in GAP_KINDS or not filled.seconds_in(t, end_t):
        return [outline]
    left = Spans.of([(t, end_t)]) - filled
    parts = [
        outline._replace(t=start, end_t=end)
        for start, end in zip(left.starts.tolist(), left.ends.tolist(), strict=True)
        if end - start >= _SHORTEST_GAP_S
    ]
    if parts and outline.end_t is None and parts[-1].t >= filled.ends[-1]:
        parts[-1] = parts[-1]._replace(end_t=None)
    return parts


def _t(event: Event) -> float:
    return event.t


def _end_t(outline: Outline) -> float:
    return math.inf if outline.end_t is None else outline.end_t


def _key(change: Event) -> tuple[str, float, bool]:
    return change.id, change.t, bool(change.background)


def _order(change: Quality | End) -> tuple[float, bool, bool]:
    """At one moment, a loss comes first, and then what the live timeline said."""
    return change.t, _state(change) != "lost", bool(change.background)


def _state(change: Quality | End) -> str:
    return change.state if isinstance(change, Quality) else "ended"


def _has_signal(change: Quality | End) -> bool:
    return _state(change) not in ("lost", "ended")
