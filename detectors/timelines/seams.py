"""Keeps a timeline from telling again what another has told of the same signal."""

import math
from collections import deque

import msgspec

from heartwire.detectors.events import Alert, Beat, Event, Finding, Label, event_id
from heartwire.detectors.kinds import STAGE_FAULT
from heartwire.detectors.state import Stateful
from heartwire.detectors.timelines.wearing import COLD_START_S, EDGE_S, MARGIN_S, Coverage, Wearing

_RECENT_BEATS, _RECENT_EPISODES = 48, 16
_SETTLING_S = 1.0  # A detector that starts within a beat may take its T wave for one.
_ROUNDING_S = 1e-4
_SLOWEST_DECISION_S = 60.0


class Seams(Stateful):
    """Sifts a timeline's events where it runs over signal that the wearing has had.

    Attributes:
        is_near: Whether any event can be affected.
        beats_t: The last beats that it has let through.
    """

    stored = {
        "is_near": "is_near",
        "beats_t": "beats_t",
        "borrowed": "_borrowed",
        "settled_t": "_settled_t",
        "muted_t": "_muted_t",
        "names": "_names",
        "told": "_told",
        "aliases": "_aliases",
    }

    def __init__(self, wearing: Wearing, *, can_miss_beats: bool) -> None:
        self._wearing, self._can_miss_beats = wearing, can_miss_beats
        self.is_near = False
        self.beats_t: deque[float] = deque(maxlen=_RECENT_BEATS)
        self._borrowed = Coverage()
        self._settled_t = -math.inf
        self._muted_t: deque[float] = deque(maxlen=4)  # A label is a beat behind.
        self._names: dict[str, str] = {}  # For each open episode that goes by another id.
        self._told: deque[str] = deque(maxlen=_RECENT_EPISODES)
        self._aliases: dict[str, str] = {}  # For each open episode that was told, by whose id.

    def borrow(self, start_t: float, end_t: float, *, is_start: bool = False) -> None:
        """Note that the timeline runs over this stretch, which another has analysed."""
        self._borrowed.add(start_t, end_t)
        self.is_near = True
        if is_start:
            self._settled_t = start_t + _SETTLING_S

    def is_overtaken(self, t: float) -> bool:
        """Tell whether another timeline has told beats as late as about ``t``."""
        told_t = self._wearing.beats_t
        return bool(told_t) and told_t[-1] > t - EDGE_S and told_t[-1] not in self.beats_t

    def is_alias(self, kind: str) -> bool:
        return any(episode.rsplit("/", 2)[1].endswith(kind) for episode in self._aliases)

    def sift(self, events: list[Event], *, is_background: bool) -> list[Event]:
        """Return the events that are news. Call `note` on them next."""
        news = [x for event in events if (x := self._news(event, is_background)) is not None]
        stale_t = events[-1].at - _SLOWEST_DECISION_S
        spans = self._borrowed.spans = [x for x in self._borrowed.spans if x[1] > stale_t]
        self.is_near = bool(spans or self._aliases)
        return news

    def note(self, events: list[Event]) -> None:
        """Remember what has been told, for whichever timeline comes to these times next."""
        for event in events:
            if type(event) is Beat:
                if not self.beats_t or event.t > self.beats_t[-1]:
                    self.beats_t.append(event.t)
            elif type(event) is Alert:
                self._keep_apart(event)
                if event.state == "raised":
                    self._told.append(event.episode)
                    self._wearing.note_onset(event.episode, event.kind, event.t)
                elif event.state == "cleared":
                    self._wearing.note_end(event.episode, event.t)

    def _keep_apart(self, alert: Alert) -> None:
        """Rename an episode whose id another timeline has used, or it would pass for a repeat."""
        own = name = alert.episode
        if alert.state == "raised":
            while self._wearing.has_episode(name):
                head, _, onset_ms = name.rpartition("/")
                name = self._names[own] = f"{head}/{int(onset_ms) + 1}"
        if own in self._names:
            alert.episode = self._names.pop(own) if alert.state == "cleared" else self._names[own]
            alert.id = alert.episode + alert.id.removeprefix(own)

    def _news(self, event: Event, is_background: bool) -> Event | None:
        if isinstance(event, Alert):
            return self._alert(event, is_background)
        if isinstance(event, Label):
            return None if event.t in self._muted_t and not event.corrected else event
        span = self._borrowed.after(event.t - _ROUNDING_S)
        is_borrowed = span is not None and span[0] <= event.t + _ROUNDING_S
        if isinstance(event, Beat):
            told_t = self._wearing.beat_near(event.t)
            is_told = told_t is not None and told_t not in self.beats_t
            # With signal on both sides of it, a beat may show that was missed at an edge.
            may_be_new = self._can_miss_beats and event.t >= self._settled_t
            if is_told or (is_borrowed and not may_be_new):
                self._muted_t.append(event.t)
                return None
            self.beats_t.append(event.t)
            self._wearing.note_beats([event.t])
            return event
        is_fault = isinstance(event, Finding) and event.kind == STAGE_FAULT.name
        return None if is_borrowed and not is_fault else event

    def _is_for_the_newest(self, alert: Alert) -> bool:
        """Tell whether the timeline that is just ahead has seen it all, and may yet raise it."""
        span, newest_t = self._borrowed.after(alert.t), self._wearing.coverage.spans[-1][1]
        is_inside = span is not None and span[0] + COLD_START_S < alert.t
        return is_inside and newest_t - alert.at < EDGE_S

    def _alert(self, alert: Alert, is_background: bool) -> Alert | None:
        wearing, own = self._wearing, alert.episode
        # An episode of the live timeline is always its own, since nobody else would clear it.
        if alert.state == "raised" and is_background:
            start_t = max(alert.t, alert.at - 2 * MARGIN_S)
            if told := wearing.find_episode(alert.kind, start_t, alert.at, but=self._told):
                self._aliases[own] = told
            elif self._is_for_the_newest(alert):
                self._aliases[own] = own
        if own not in self._aliases:
            return alert
        if alert.state != "cleared" or not wearing.outlasts(
            alias := self._aliases.pop(own), alert.t
        ):
            return None
        return msgspec.structs.replace(alert, episode=alias, id=event_id(alias, "cleared", alert.t))
