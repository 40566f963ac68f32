"""The timelines and wearings that one signal has, in bounded memory."""

import math
from collections.abc import Callable

from heartwire.detectors.events import Event
from heartwire.detectors.intake.delivery import Signal
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.snapshot import Snapshot
from heartwire.detectors.state import decode, encode, restore, store
from heartwire.detectors.timelines.receipts import Receipts
from heartwire.detectors.timelines.timeline import Timeline
from heartwire.detectors.timelines.wearing import MARGIN_S, Numbers, Wearing
from heartwire.detectors.totals import Totals
from heartwire.detectors.track import Setup

_MOST_TIMELINES, _MOST_WEARINGS = 4, 3
# A timeline takes about a share of a checkpoint for itself, and one for each lead.
_SHARES, _SHARE_BYTES = 16, 36_000
_LEAST_MARGIN_BYTES = 64_000
_WORTH_KNOWING_S = 15.0  # A fresh start near a VF can take it for the usual beat, so copy early.
_LONG_AGO_S = 86_400.0  # Longer than any window.


class Roster:
    """Opens, stops and reuses timelines. One that must make room is finished, never discarded.

    Args:
        link: Called when the timelines have changed.

    Attributes:
        timelines: The live one first, and then the others, of which the last was heard last.
        wearings: The live one first.
    """

    def __init__(self, role: str, setup: Setup, numbers: Numbers, link: Callable[[], None]) -> None:
        self._role, self._setup, self._numbers, self.link = role, setup, numbers, link
        self.totals = Totals()
        self.receipts = Receipts(self.totals)
        self.timelines: list[Timeline] = []
        self.wearings = numbers.wearings[role] = []
        self._events: list[Event] = []  # Of timelines that have since left or changed places.

    @property
    def live(self) -> Timeline:
        """The live timeline; or while there has been nothing but a backlog, the first of that."""
        return self.timelines[0]

    def is_ahead(self, timeline: Timeline) -> bool:
        return timeline.wearing is self.live.wearing and timeline.end_t > self.live.end_t

    def has_had(self, number: int, start_t: float, end_t: float) -> bool:
        """Tell whether the wearing of this number has had any signal between these times."""
        spans = (x.coverage.after(start_t) for x in self.wearings if x.number == number)
        return any(span is not None and span[0] < end_t for span in spans)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        for timeline in self.timelines:
            if timeline.track.reporter.events:
                timeline.tell()
            if timeline.events:
                events += timeline.events
                timeline.events = []
        return events

    def open_first(self, kind: Signal, *, backlog: bool = False) -> Timeline:
        timeline = self._new_timeline(kind, self._new_wearing(0.0), None)
        timeline.is_background = timeline.is_late = timeline.is_backlog = backlog
        self.timelines.append(timeline)
        self.link()
        return timeline

    def open(
        self, packet: Packet, home: Wearing | None, *, is_rival: bool, is_kin: bool
    ) -> Timeline:
        """Return a timeline that is ready for ``packet``.

        Args:
            home: The wearing on whose clock it is, or None to begin one.
            is_rival: Whether it may be of the present, though its stamp is not.
            is_kin: Whether it is from the live one's device, so that what that has learnt holds.
        """
        kind, live, wearing = packet.kind, self.live, home or self._new_wearing(packet.t)
        for each in self.timelines:
            if each.is_running and each.wearing is home:
                each.keep_margin()
        spare = self._make_room(kind, wearing, 1 + len(packet.other_leads) if kind == "ecg" else 1)
        is_kin = is_kin and live.layout == packet.layout
        timeline = spare or self._new_timeline(kind, wearing, self._learnt() if is_kin else None)
        timeline.is_background = timeline.is_running = True
        timeline.is_backlog, timeline.is_rival = packet.backlog, is_rival
        timeline.is_late = not is_rival
        self.timelines.append(timeline)
        wearing.needs_trim = True
        self.share_out_leads()
        ahead_s = packet.t - timeline.end_t
        if not packet.backlog and (live.is_backlog or not live.is_running):
            self.promote(timeline, is_set_back=wearing is not live.wearing or ahead_s < 0)
        if is_rival and not spare:
            timeline.begin_at(packet, gap_s=math.inf)
        elif wearing is live.wearing and not spare and MARGIN_S < ahead_s < _LONG_AGO_S:
            timeline.begin_at(packet, gap_s=ahead_s)
        else:
            timeline.skipped_s += _LONG_AGO_S * timeline.sequencer.clock.is_set
            timeline.begin_at(packet, gap_s=_LONG_AGO_S)
        return timeline

    def promote(self, timeline: Timeline, *, is_set_back: bool) -> None:
        """Make it the live one. The former goes on in the background."""
        former = self.live
        if is_set_back and not former.is_backlog:
            self.totals.count("clock_resets")
            self.totals.count("gaps")
        former.tell()
        former.is_background, former.is_late = True, former.wearing is timeline.wearing
        former.is_rival, former.alone_since, former.turns = not former.is_late, None, 0
        self._events += former.events + timeline.events
        former.events, timeline.events = [], []
        timeline.is_background = timeline.is_late = timeline.is_rival = False
        self.timelines.insert(0, self.timelines.pop(self.timelines.index(timeline)))
        self.wearings.insert(0, self.wearings.pop(self.wearings.index(timeline.wearing)))

    def stop(self, timeline: Timeline) -> None:
        timeline.release(everything=True)
        timeline.run_on()
        timeline.stop()

    def remove(self, timeline: Timeline) -> None:
        self._events += timeline.events
        self.live.sequencer.strays += timeline.sequencer.strays
        timeline.events, timeline.sequencer.strays = [], []
        self.timelines.remove(timeline)
        timeline.wearing.needs_trim = True
        self.share_out_leads()
        self.link()

    def share_out_leads(self) -> None:
        """Where all would not fit a checkpoint, the timelines that came last take fewer leads."""
        left = max(_SHARES - self._shares(), 0)
        for each in self.timelines:
            is_free = len(self.timelines) == 1 or each.track.kind != "ecg"
            each.most_leads = math.inf if is_free else each.track.lead_count + left

    def trim_margins(self) -> None:
        """Give the live wearing's margins what room the timelines leave."""
        if not any(each.needs_trim for each in self.wearings):
            return
        if len(self.timelines) == 1:
            self.live.wearing.give_up_old_holes()
        is_busy = len(self.timelines) > 1 and self._role == "heart"
        most_bytes = _LEAST_MARGIN_BYTES + is_busy * max(_SHARES - self._shares(), 0) * _SHARE_BYTES
        for wearing in self.wearings:
            ends_t = [x.end_t for x in self.timelines if x.wearing is wearing and x.is_running]
            wearing.trim(most_bytes if wearing is self.wearings[0] else 0, ends_t)

    def save_to(self, saved: Snapshot) -> None:
        saved.background = [Snapshot(stream=saved.stream) for _ in self.timelines[1:]]
        for timeline, place in zip(self.timelines, [saved, *saved.background], strict=False):
            _save(timeline, place)
        numbers = [each.wearing.number for each in self.timelines]
        wearings = {"all": [each.save() for each in self.wearings], "of_timelines": numbers}
        saved.core |= {"wearings": (1, encode(wearings)), "totals": store(self.totals)}

    def restore_from(self, saved: Snapshot) -> None:
        restore(self.totals, saved.core["totals"])
        state = decode(saved.core["wearings"][1])
        for each in state["all"]:
            self.wearings.append(wearing := Wearing())
            wearing.load(each)
            self._numbers.unused = max(self._numbers.unused, wearing.number + 1)
        wearings = {each.number: each for each in self.wearings}
        for place, number in zip([saved, *saved.background], state["of_timelines"], strict=False):
            assert place.kind is not None
            self.timelines.append(self._new_timeline(place.kind, wearings[number], place))
        self.share_out_leads()

    def _learnt(self) -> Snapshot | None:
        """Return the live timeline's state, if a copy of it is worth the room."""
        track = self.live.track
        if track.intake.end_s < _WORTH_KNOWING_S or self._shares() + track.lead_count >= _SHARES:
            return None
        _save(self.live, saved := Snapshot(stream=self._setup.stream))
        return saved

    def _make_room(self, kind: Signal, wearing: Wearing, lead_count: int) -> Timeline | None:
        """Return a stopped timeline that can be used again, or else make room for a new one."""
        while others := self.timelines[1:]:
            for each in others:
                if not each.is_running and (each.wearing, each.track.kind) == (wearing, kind):
                    self.remove(each)
                    return each
            if len(others) + 1 < _MOST_TIMELINES and self._shares() + lead_count < _SHARES:
                break
            first = min(others, key=lambda x: (x.is_running, not x.is_late, self.is_ahead(x)))
            if first.is_running:
                self.stop(first)
            else:
                self.remove(first)
        return None

    def _new_timeline(self, kind: Signal, wearing: Wearing, saved: Snapshot | None) -> Timeline:
        timeline = Timeline(self._setup.track(kind, self.totals, saved), wearing, self.receipts)
        if saved is not None:
            restore(timeline, saved.core["timeline"])
        return timeline

    def _new_wearing(self, t: float) -> Wearing:
        wearing, wearings = Wearing(self._numbers.assign(self._role, t)), self.wearings
        unused = [x for x in wearings if all(each.wearing is not x for each in self.timelines)]
        for each in unused[: max(len(wearings) + 1 - _MOST_WEARINGS, 0)]:
            wearings.remove(each)
        wearings.append(wearing)
        return wearing

    def _shares(self) -> int:
        return sum(1 + each.track.lead_count for each in self.timelines)


def _save(timeline: Timeline, saved: Snapshot) -> None:
    saved.kind = timeline.track.kind
    timeline.track.save_parts(saved)
    saved.core["timeline"] = store(timeline)
