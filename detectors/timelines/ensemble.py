"""A stream's signals side by side: which of them leads, and what each knows of the others."""

from functools import partial
from typing import Literal
from weakref import proxy

from heartwire.detectors.events import Event
from heartwire.detectors.intake.delivery import Delivery, Signal
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.pulse import stand_in
from heartwire.detectors.pulse.stand_in import StandIn
from heartwire.detectors.snapshot import Snapshot
from heartwire.detectors.state import restore, store
from heartwire.detectors.timelines.roster import Roster
from heartwire.detectors.timelines.router import Router
from heartwire.detectors.timelines.timeline import Timeline
from heartwire.detectors.timelines.wearing import Numbers
from heartwire.detectors.track import BeatTrack, Setup, Track

Role = Literal["heart", "pulse", "acc"]
ROLES: dict[Signal, Role] = {"ecg": "heart", "rr": "heart", "ppg": "pulse", "acc": "acc"}
_RANKED: tuple[Role, ...] = "heart", "pulse", "acc"


class Ensemble:
    """Each signal has a clock and timelines of its own, since each may come by its own way.

    Attributes:
        routers: For each signal that has been heard of, by rank.
        leader: That of the ECG or the intervals, else of the pulse, else of the motion. A signal of
            which there is only a backlog does not lead one that is live.
    """

    def __init__(self, setup: Setup, wearing: int) -> None:
        self._setup = setup
        self.numbers = Numbers(wearing)
        self.routers: dict[Role, Router] = {}
        self.leader: Router | None = None
        self._stand_in = StandIn()
        self._heart: BeatTrack | None = None  # The live ones.
        self._pulse: BeatTrack | None = None

    def router(self, kind: Signal) -> Router:
        if (role := ROLES[kind]) not in self.routers:
            link = partial(Ensemble._link, proxy(self))
            self.routers[role] = Router(Roster(role, self._setup, self.numbers, link))
            self.routers = {x: self.routers[x] for x in _RANKED if x in self.routers}
        return self.routers[role]

    def tracks(self) -> list[Track]:
        """Return each signal's foremost, the leading one first."""
        routers = [x for x in self.routers.values() if x.timelines]
        return [x.live.track for x in sorted(routers, key=lambda x: x is not self.leader)]

    def settle(self, router: Router, packet: Packet | None, delivery: Delivery | None) -> None:
        """Draw the consequences of a message that ``router`` has just had."""
        heart, pulse = self._heart, self._pulse
        if heart and pulse:
            received_t = delivery.received_t if delivery else None
            if packet and router.has_news and router is self.leader:
                self._stand_in.note_heart(heart, pulse, packet.duration_s, received_t)
            is_pulse = router.has_news and router.live.track is pulse
            self.decide(received_t if is_pulse else None)
        if delivery is not None:
            delivery.is_live = router.has_news and router is self.leader
            delivery.is_in_conflict = router.succession.is_in_conflict

    def decide(self, received_t: float | None = None) -> None:
        """Let the pulse stand in for the ECG, or give way to it."""
        if self._heart and self._pulse:
            self._stand_in.decide(self._heart, self._pulse, received_t)
            self._share_rate(self._heart, self._pulse)

    def take_events(self) -> list[Event]:
        routers, leader = self.routers, self.leader
        if leader is None:
            return []
        if len(routers) == 1:
            events = leader.roster.take_events()
        else:
            heart, pulse, acc = (routers.get(role) for role in _RANKED)
            events = heart.roster.take_events() if heart else []
            if pulse:
                events += self._heard(pulse, heart) if heart else pulse.roster.take_events()
            events += acc.roster.take_events() if acc else []
        if events:
            leader.roster.totals.count_events(events)
        return events

    def save_to(self, saved: Snapshot) -> None:
        saved.wearing = self.numbers.unused
        if heart := self.routers.get("heart"):
            heart.save_to(saved)
        if pulse := self.routers.get("pulse"):
            saved.pulse = Snapshot(stream=saved.stream, core={"stand_in": store(self._stand_in)})
            pulse.save_to(saved.pulse)
        if acc := self.routers.get("acc"):
            saved.acc = Snapshot(stream=saved.stream)
            acc.save_to(saved.acc)

    def restore_from(self, saved: Snapshot) -> None:
        places: dict[Signal, Snapshot | None] = {"ecg": saved, "ppg": saved.pulse, "acc": saved.acc}
        for kind, place in places.items():
            if place is not None and "router" in place.core:
                self.router(kind).restore_from(place)
        if saved.pulse is not None:
            restore(self._stand_in, saved.pulse.core["stand_in"])
        self._link(is_restored=True)

    def _link(self, *, is_restored: bool = False) -> None:
        """Show each timeline those of the other signals that are about the same time."""
        routers = {role: x for role, x in self.routers.items() if x.timelines}
        live = {role: x for role, x in routers.items() if not x.live.is_backlog}
        former, self.leader = self.leader, next(iter((live or routers).values()), None)
        if former and self.leader and former is not self.leader:
            self.leader.roster.totals.take_alerts(former.roster.totals)
        for router in routers.values():
            for timeline in router.timelines:
                if isinstance(timeline.track, BeatTrack):
                    pulse, acc = (_beside(timeline, routers.get(x)) for x in _RANKED[1:])
                    timeline.track.accompany(pulse, acc)
        pair = self._heart, self._pulse
        self._heart, self._pulse = (_beat_track(live.get(role)) for role in _RANKED[:2])
        if self._heart and self._pulse:
            if pair != (self._heart, self._pulse) and not is_restored:
                self._stand_in.decide(self._heart, self._pulse)
            self._share_rate(self._heart, self._pulse)
        if "heart" in routers and "pulse" in routers:
            for timeline in routers["pulse"].timelines:
                if timeline.is_background and isinstance(timeline.track, BeatTrack):
                    heart = _beside(timeline, routers["heart"])
                    is_on = _is_alone(timeline, routers["heart"])
                    stand_in.hear(timeline.track, _as_beat_track(heart), is_on=is_on)

    def _share_rate(self, heart: BeatTrack, pulse: BeatTrack) -> None:
        gives_rate = self._stand_in.gives_rate(heart, pulse)
        heart.companions.pulse_gives_rate = pulse.companions.pulse_gives_rate = gives_rate

    def _heard(self, pulse: Router, heart: Router) -> list[Event]:
        """Return the pulse's events, but for those that the ECG says better."""
        events = pulse.roster.take_events()
        if not heart.timelines:
            return events
        is_past_on = any(x.is_background and _is_alone(x, heart) for x in pulse.timelines)
        return [
            event
            for event in events
            if (
                stand_in.is_heard(event, is_on=is_past_on)
                if event.background
                else self._heart is None or stand_in.is_heard(event, is_on=self._stand_in.is_on)
            )
        ]


def _beside(timeline: Timeline, router: Router | None) -> Track | None:
    if router is None:
        return None
    if not timeline.is_background:
        return None if router.live.is_backlog else router.live.track
    number = timeline.wearing.number
    others = [each for each in router.timelines if each.wearing.number == number]
    if timeline in others:
        return timeline.track
    nearest = min(others, key=lambda each: abs(each.end_t - timeline.end_t), default=None)
    return nearest.track if nearest else None


def _is_alone(pulse: Timeline, heart: Router) -> bool:
    """Tell whether a pulse of the past is at a time for which there is no usable ECG."""
    patience_s = stand_in.patience_s(pulse.sequencer.last_duration_s)
    beside = _as_beat_track(_beside(pulse, heart))
    if beside and abs(beside.end_t - pulse.end_t) <= patience_s:
        return stand_in.is_lost(beside)
    return not heart.roster.has_had(pulse.wearing.number, pulse.end_t - patience_s, pulse.end_t)


def _beat_track(router: Router | None) -> BeatTrack | None:
    return _as_beat_track(router.live.track) if router else None


def _as_beat_track(track: Track | None) -> BeatTrack | None:
    return track if isinstance(track, BeatTrack) else None
