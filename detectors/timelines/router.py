"""Gives each packet of one signal to the timeline that it continues, or else to a new one."""

import math
from collections import deque

from heartwire.detectors.intake.delivery import REASONS, Delivery, Reason, Signal
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.intake.rr import RrIntake
from heartwire.detectors.snapshot import Snapshot
from heartwire.detectors.state import Stateful, restore, store
from heartwire.detectors.timelines.roster import Roster
from heartwire.detectors.timelines.sequencer import FARTHEST_S, Stray
from heartwire.detectors.timelines.succession import Succession
from heartwire.detectors.timelines.timeline import Timeline
from heartwire.detectors.timelines.wearing import AWAITED_S, MARGIN_S, NEAR_S, Wearing
from heartwire.detectors.track import BeatTrack


class Router(Stateful):
    """Decides where each sample lies in time. Nothing else does.

    A packet is, in this order: the next of a timeline; a repeat; something that the live
    timeline's sequencer holds until it knows more; or the start of a timeline.

    Attributes:
        has_news: Whether the last message was news for the live timeline.
    """

    stored = {
        "succession": "succession",
        "repeated_until_t": "_repeated_until_t",
        "silent_t": "_silent_t",
    }

    def __init__(self, roster: Roster) -> None:
        self.roster, self.succession = roster, Succession(roster)
        self.timelines, self._receipts = roster.timelines, roster.receipts
        self.has_news = False
        self._repeated_until_t = -math.inf
        self._silent_t: float | None = None  # The first of the stamps that came with no signal.

    @property
    def live(self) -> Timeline:
        return self.timelines[0]

    def carries(self, kind: Signal) -> bool:
        """Tell whether its live signal is of this kind."""
        return bool(self.timelines) and self.live.track.kind == kind and not self.live.is_backlog

    def push(self, packet: Packet, delivery: Delivery | None) -> None:
        receipts, timelines = self._receipts, self.timelines
        receipts.delivery, self.has_news = delivery, False
        if delivery is not None:
            packet.ref, packet.stamp, packet.sender = delivery.ref, packet.t, delivery.sender
        if self._silent_t is not None and not packet.backlog:
            self._end_silence()
        if len(timelines) != 1 or packet.backlog or not timelines[0].is_extended_by(packet):
            self._route_all(packet)
            return
        live, left_out = timelines[0], receipts.left_out
        live.push(packet)
        self.has_news = receipts.left_out - left_out < len(packet.values)
        if live.sequencer.strays or self.succession.is_in_conflict:
            self._route_all()
        elif (margins := live.wearing.margins) and packet.t - margins[-1].t > AWAITED_S:
            live.wearing.trim(0, ())

    def leave_out(
        self, kind: Signal, reason: Reason, count: int, delivery: Delivery | None
    ) -> None:
        self._receipts.delivery, self.has_news = delivery, False
        self._receipts.leave_out(kind, reason, count)

    def hear_nothing(self, kind: Signal, t: float, reason: Reason) -> None:
        """Take the stamp of a message that has no signal in it."""
        if kind == "rr" and not self.timelines:
            self.roster.open_first(kind)
        if self._silent_t is None or t < self._silent_t:
            self._silent_t = t
        if t - self._silent_t < MARGIN_S or (live := self._spoken_of(kind, t)) is None:
            return
        if quality := live.track.components.get("quality"):
            quality.note_no_signal(min(t - self._silent_t, live.error_s(t)), REASONS[reason])

    def lose_contact(self, t: float, delivery: Delivery | None) -> None:
        """Take a strap's word that it is off the skin."""
        self._receipts.delivery, self.has_news = delivery, False
        if (live := self._spoken_of("rr", t)) is None:
            return
        live.release(everything=True)
        self._route_all()
        assert isinstance(live.track.intake, RrIntake)
        live.track.intake.lose_contact()
        self.has_news = True
        if quality := live.track.components.get("quality"):
            quality.note_no_contact(live.error_s(t))

    def flush(self, delivery: Delivery | None, *, only_background: bool) -> None:
        """Analyse all that is held back, and stop the timelines."""

        def chosen() -> list[Timeline]:
            if only_background:  # A second device is not part of any backlog.
                return [each for each in self.timelines if each.is_late]
            return list(self.timelines)

        self._receipts.delivery, self.has_news = delivery, False
        while holding := next((each for each in chosen() if each.sequencer.held), None):
            holding.release(everything=True)
            self._route_all()
        if self.timelines and not only_background:
            self.succession.conclude()
        for timeline in reversed(chosen()):
            if timeline.is_running:
                timeline.stop()
            if timeline is not self.live:
                self.roster.remove(timeline)
        if not only_background:
            self.succession.end_conflict()
            self._silent_t = None

    def save_to(self, saved: Snapshot) -> None:
        self.roster.save_to(saved)
        saved.core["router"] = store(self)

    def restore_from(self, saved: Snapshot) -> None:
        self.roster.restore_from(saved)
        restore(self, saved.core["router"])

    def _route_all(self, *packets: Packet) -> None:
        """Route these, and whatever the sequencers hand back."""
        roster, delivery = self.roster, self._receipts.delivery
        self.succession.note_arrival(delivery.received_t if delivery else None)
        waiting = deque[Packet | Stray](packets)
        while True:
            self._gather_strays(waiting)
            if not waiting:
                self.succession.retire()
                self._gather_strays(waiting)
            if not waiting:
                break
            item = waiting.popleft()
            self._route(*((item.packet, item) if isinstance(item, Stray) else (item, None)))
        roster.share_out_leads()
        roster.trim_margins()
        roster.link()

    def _gather_strays(self, waiting: deque[Packet | Stray]) -> None:
        for timeline in self.timelines:
            waiting.extendleft(reversed(timeline.sequencer.strays))
            timeline.sequencer.strays.clear()

    def _route(self, packet: Packet, stray: Stray | None) -> None:
        akin = [
            each
            for each in self.timelines
            if (each.is_running or each is self.live)
            and (each.is_backlog, each.track.kind) == (packet.backlog, packet.kind)
        ]
        timeline = self._continued(akin, packet) or (None if stray else self._nearly(akin, packet))
        if timeline is None and self.timelines:
            if count := self._known_values(packet):
                if count < len(packet.values):
                    self._route(packet.part(count), stray)
                return
            is_unexplained = not (stray or packet.backlog or self._is_in_a_hole(packet))
            timeline = self.live if is_unexplained and self.live in akin else None
        timeline = timeline or self._open(packet, is_overtaken=bool(stray and stray.is_overtaken))
        left_out, start_t, timeline.has_advanced = self._receipts.left_out, timeline.end_t, False
        self.roster.link()
        timeline.push(packet)
        if timeline.has_advanced:
            fresh_s = min(timeline.end_t - start_t, packet.duration_s)
            self.succession.note_advance(timeline, packet, fresh_s)
        if not timeline.is_background and self._receipts.left_out - left_out < len(packet.values):
            self.has_news = True

    def _continued(self, akin: list[Timeline], packet: Packet) -> Timeline | None:
        """Of two that both could go on with ``packet``, choose the one that it is more like."""

        def unlikeness(timeline: Timeline) -> tuple[float, ...]:
            return (
                timeline.borrowed_s > 0,
                timeline.layout != packet.layout,
                timeline.sender != packet.sender,
                round(abs(timeline.error_s(packet.t)) / timeline.tolerance_s),
                self.succession.is_out_of_turn(timeline),
                timeline.sequencer.step(packet),
            )

        fitting = [each for each in akin if each.is_continued_by(packet)]
        return min(fitting, key=unlikeness) if len(fitting) > 1 else next(iter(fitting), None)

    def _nearly(self, akin: list[Timeline], packet: Packet) -> Timeline | None:
        """Return one whose own sequencer can best tell what ``packet`` is."""
        for timeline in sorted(akin, key=lambda each: abs(each.error_s(packet.t))):
            error_s, coverage = timeline.error_s(packet.t), timeline.wearing.coverage
            if not timeline.sequencer.clock.is_set:
                return timeline
            if timeline.borrowed_s or coverage.at(timeline.end_t + timeline.tolerance_s):
                continue
            is_jitter = abs(error_s) <= timeline.limits.most_tolerance_s
            span = coverage.at(packet.t + timeline.tolerance_s)
            overlaps_end = span and span[1] == timeline.end_t and error_s > -packet.duration_s
            is_other_device = timeline.is_rival and packet.sender != self.live.sender
            goes_on = is_other_device and packet.sender == timeline.sender and error_s > 0
            if is_jitter or goes_on or (overlaps_end and not timeline.is_background):
                return timeline
        return None

    def _is_in_a_hole(self, packet: Packet) -> bool:
        live = self.live
        coverage, t = live.wearing.coverage, packet.t + live.tolerance_s
        return live.error_s(packet.t) < 0 and not coverage.distance_s(t) and not coverage.at(t)

    def _known_values(self, packet: Packet) -> int:
        """Leave out the start of ``packet`` as far as the stream has it, and return how much."""
        everything, live = len(packet.values), self.live
        tolerance_s = live.tolerance_s
        for wearing in self.roster.wearings:
            span = wearing.coverage.at(packet.t + min(tolerance_s, packet.duration_s / 2))
            if span is None:
                # A message that was put elsewhere than at its stamp may come again too.
                is_known = bool(wearing.fingerprints.agree(packet.part(0, 1)))
                count = everything if is_known and not wearing.coverage.at(packet.end_t) else 0
                agrees: bool | None = True
            else:
                is_all = packet.end_t - span[1] <= tolerance_s
                count = everything if is_all else max(packet.index_at(span[1] - packet.t), 1)
                agrees = wearing.fingerprints.agree(packet.part(0, count))
                if agrees is None and not packet.backlog:
                    goes_on = abs(packet.t - self._repeated_until_t) <= tolerance_s
                    is_recent = not live.sequencer.clock.rough and span[1] - packet.t < NEAR_S
                    agrees = goes_on or is_recent or abs(packet.t - span[0]) <= tolerance_s
            if count and (agrees or (packet.backlog and wearing is self._home(packet))):
                self._receipts.leave_out(packet.kind, "repeated" if agrees else "covered", count)
                self._repeated_until_t = packet.end_t
                return count
        return 0

    def _home(self, packet: Packet) -> Wearing | None:
        """Return the wearing on whose clock ``packet`` is, if that can be any."""
        live = self.live
        for wearing in self.roster.wearings:
            coverage = wearing.coverage
            is_near = coverage.distance_s(packet.t) < FARTHEST_S
            if packet.backlog and is_near:
                return wearing
            if wearing is not live.wearing and coverage.spans:
                is_near = 0 <= packet.t - coverage.spans[-1][1] + live.tolerance_s < NEAR_S
            span = coverage.after(packet.t + min(live.tolerance_s, packet.duration_s / 2))
            most_s = min(live.limits.most_tolerance_s, packet.duration_s / 2)
            if is_near and span and packet.end_t - span[0] > most_s:
                is_fresh = span[0] > packet.t + live.tolerance_s
                is_near = is_fresh and wearing.fingerprints.agree(packet) is not False
            if is_near:
                return wearing
        return None

    def _open(self, packet: Packet, *, is_overtaken: bool) -> Timeline:
        if not self.timelines:
            return self.roster.open_first(packet.kind, backlog=packet.backlog)
        live, home = self.live, self._home(packet)
        is_rival = home is not live.wearing and not packet.backlog
        if home is None and live.wearing.coverage.distance_s(packet.t) < FARTHEST_S:
            # What cannot be compared may be old signal that is being sent again.
            is_rival = live.wearing.fingerprints.agree(packet) is False
            is_rival |= abs(live.error_s(packet.t)) < NEAR_S
        is_kin = not (is_rival and (is_overtaken or packet.sender != live.sender))
        timeline = self.roster.open(packet, home, is_rival=is_rival, is_kin=is_kin)
        self.succession.note_opened(timeline)
        return timeline

    def _spoken_of(self, kind: Signal, t: float) -> Timeline | None:
        """Return the live timeline, unless ``t`` is long before its end."""
        live = self.live if self.timelines else self.roster.open_first(kind)
        if not live.sequencer.clock.is_set and self._silent_t is not None and self._silent_t < t:
            live.sequencer.clock.resume(self._silent_t, 0.0)
        is_past = live.sequencer.clock.is_set and live.error_s(t) < -live.limits.hold_s
        return live if self.carries(kind) and not is_past else None

    def _end_silence(self) -> None:
        """After a gap the quality hears that the signal is back, but not after a long interval."""
        self._silent_t = None
        if self.timelines and isinstance(track := self.live.track, BeatTrack):
            quality = track.components.get("quality")
            if quality and quality.is_unfed and track.dispatcher.live:
                quality.on_signal_back(track.reporter.now_s)
