"""A run of packets that continue one another, and its analysis."""

import math
from collections import deque
from typing import Any

import msgspec

from heartwire.detectors.events import Alert, Event, wearing_id
from heartwire.detectors.intake.clock import INTERVAL_JITTER, SAMPLE_JITTER
from heartwire.detectors.intake.delivery import Placement
from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.stage import NO_SAMPLES
from heartwire.detectors.state import Stateful
from heartwire.detectors.timelines.receipts import Receipts
from heartwire.detectors.timelines.seams import Seams
from heartwire.detectors.timelines.sequencer import Sequencer, Stray
from heartwire.detectors.timelines.wearing import MARGIN_S, Wearing
from heartwire.detectors.track import BeatTrack, Track

_MOST_MARGIN_VALUES = 8192  # Over all leads. With more, a margin is shorter.
_WRONGLY_STAMPED_S = 60.0  # The live timeline does not stop for less signal than this in its way.
_ENDED, _RAN_OUT = "the stream ended", "this stretch of signal ended"


class Timeline(Stateful):
    """Hands a track its packets in order, and tells the wearing where they lay.

    Attributes:
        events: What it has told. Whoever drives it takes them.
        is_background: False for the live one.
        is_late: Whether its alerts are of the past.
        is_backlog: Whether its sender says that it is.
        is_running: False once it has been stopped, until it is given more.
        has_advanced: Set by each packet that it takes.
        borrowed_s: How far it has run on into signal that the wearing had.
        skipped_s: The part of its own time that stands for nothing on the sender's clock.
    """

    stored = {
        "sequencer": "sequencer",
        "seams": "_seams",
        "is_background": "is_background",
        "is_late": "is_late",
        "is_backlog": "is_backlog",
        "is_running": "is_running",
        "is_rival": "is_rival",
        "sender": "sender",
        "layout": "layout",
        "margin_s": "_margin_s",
        "packet_s": "_packet_s",
        "heard_s": "heard_s",
        "alone_since": "alone_since",
        "turns": "turns",
        "borrowed_s": "borrowed_s",
        "skipped_s": "skipped_s",
        "head_until_t": "_head_until_t",
    }

    def __init__(self, track: Track, wearing: Wearing, receipts: Receipts) -> None:
        self.track, self.wearing, self._receipts = track, wearing, receipts
        self._intake, self._reporter = track.intake, track.reporter
        self.limits = INTERVAL_JITTER if track.kind == "rr" else SAMPLE_JITTER
        time_map = track.reporter.time_map
        self.sequencer = Sequencer(time_map, self.limits, wearing, receipts)
        self._seams = Seams(wearing, can_miss_beats=track.kind != "rr")
        self.events: list[Event] = []
        self.is_background = self.is_late = self.is_backlog = self.has_advanced = False
        self.is_running = True
        self.borrowed_s = self.skipped_s = 0.0
        self.layout: list[object] = []  # That of its last packet.
        self.most_leads = math.inf
        self._packet_s = 0.0  # The length of its own last packet.
        self._recent: deque[Packet] = deque()  # The margin, should a gap come now.
        self._recent_s, self._margin_s = 0.0, MARGIN_S
        self._head_until_t: float | None = None  # The signal before it is a margin too.

        # What the router goes by.
        self.is_rival = False
        self.sender: str | None = None
        self.heard_s = 0.0
        self.alone_since: list[float] | None = None  # The time of arrival, and its own.
        self.turns = 0

    def save(self) -> dict[str, Any]:
        return super().save() | {"recent": [each.save() for each in self._margin()]}

    def load(self, state: dict[str, Any]) -> None:
        self._recent = deque(Packet(**each).widened() for each in state.pop("recent", ()))
        self._recent_s = sum(each.duration_s for each in self._recent)
        super().load(state)

    @property
    def end_t(self) -> float:
        return self._reporter.stamp(self._intake.end_s)

    @property
    def tolerance_s(self) -> float:
        return self.sequencer.clock.tolerance_s

    @property
    def duration_s(self) -> float:
        """How long the stream has lasted, gaps included."""
        elapsed_s = self._reporter.time_map.elapsed_s(self._intake.end_s) - self.skipped_s
        if self.skipped_s:  # It may have been over the same time twice.
            elapsed_s = min(elapsed_s, self.wearing.extent_s)
        return max(elapsed_s, self.wearing.covered_s)

    def error_s(self, t: float) -> float:
        """Return how much later ``t`` is than the stamp that would continue it."""
        return self.sequencer.clock.error_s(t, self._intake.end_s)

    def is_continued_by(self, packet: Packet) -> bool:
        return self.sequencer.fits(self.error_s(packet.t)) and self._room(packet, self.end_t) > 0

    def is_extended_by(self, packet: Packet) -> bool:
        """Tell whether ``packet`` is simply the next, with nothing of the wearing ahead of it."""
        spans, sequencer = self.wearing.coverage.spans, self.sequencer
        if self.is_backlog or not spans or packet.t + packet.duration_s <= spans[-1][1]:
            return False
        return sequencer.fits(sequencer.clock.error_s(packet.t, self._intake.end_s))

    def push(self, packet: Packet) -> None:
        self.is_running, self.sender = True, packet.sender
        if self.sequencer.passes(packet, self._intake.end_s):
            self._take(packet)
        else:
            self.release(everything=False)
        if self._reporter.events:
            self.tell()

    def release(self, *, everything: bool) -> None:
        """Analyse what is held back, as far as its place is known."""
        sequencer, intake = self.sequencer, self._intake
        while turn := sequencer.release(intake.end_s, everything=everything):
            if turn.gap_s:
                self._cross(turn.gap_s)
                sequencer.clock.resume(turn.packet.t, intake.end_s)
            if self.layout and turn.packet.fs != self.layout[0]:
                sequencer.clock.forget_skew(intake.end_s)
            self.track.set_pace(1 + sequencer.clock.skew)
            self._take(turn.packet)

    def begin_at(self, packet: Packet, *, gap_s: float) -> None:
        """Leave for the time of ``packet``, and run up to it through the margin that is there.

        Args:
            gap_s: How long ago its own past is to seem. Any episode of that past ends untold.
        """
        clock, intake, reporter = self.sequencer.clock, self._intake, self._reporter
        if clock.is_set:
            self.track.end()
            self.track.skip(gap_s)
            reporter.take()
        self.sequencer.held.clear()
        self._seams = Seams(self.wearing, can_miss_beats=packet.fs is not None)
        self._recent.clear()
        self._recent_s = self.borrowed_s = self._packet_s = 0.0
        margin = self.wearing.margin_before(packet.t, self._reach_of(packet.duration_s))
        margin = margin if all(self._can_take(each) for each in margin) else []
        start_t = margin[0].t if margin else packet.t
        clock.resume(start_t, intake.end_s)
        reporter.time_map.forget_past()
        self._head_until_t = start_t + MARGIN_S
        if margin:
            self._seams.borrow(start_t, start_t, is_start=True)
            for piece in margin:
                self._borrow(piece)
        self.restate_quality()
        if not self.sequencer.fits(self.error_s(packet.t)):
            clock.loosen(0.0)
            clock.resume(packet.t, intake.end_s)

    def run_on(self) -> bool:
        """Go on through the margin ahead, if it has reached one. Tell whether it is done there."""
        wearing = self.wearing
        while self.borrowed_s < MARGIN_S and not self.sequencer.held:
            piece = wearing.margin_from(end_t := self.end_t, self._reach_of(self._packet_s))
            if piece is None or not self._can_take(piece):
                return wearing.coverage.at(end_t + self._reach_of(self._packet_s)) is not None
            if not self.borrowed_s:
                wearing.coverage.add(end_t, max(piece.t, end_t))
                self.restate_quality()
                self._leave_margin()
            self._borrow(piece)
        return self.borrowed_s >= MARGIN_S

    def stop(self) -> None:
        """Decide what is left and end the open episodes. Nothing may be held back."""
        self.track.end()
        for event in self._reporter.events if self.is_background else ():
            if type(event) is Alert:
                event.reason = event.reason.replace(_ENDED, _RAN_OUT)
        self.tell()
        self.keep_margin()
        is_at_a_hole = not (
            self.borrowed_s or self.wearing.coverage.at(self.end_t + self._reach_of(self._packet_s))
        )
        if self.is_late and is_at_a_hole and "quality" in self.track.components:
            self._reporter.quality(self._intake.end_s, "lost", NO_SAMPLES)
            self.tell(sift=False)
        self.is_running = False

    def go_live(self) -> None:
        """Say how things stand, and raise what it had left to another timeline."""
        if isinstance(track := self.track, BeatTrack):
            for kind, episodes in track.alerts.episodes.items():
                if self._seams.is_alias(kind):
                    episodes.withdraw(_RAN_OUT)
            track.alerts.review(self._reporter.now_s)
        self.restate_quality()

    def keep_margin(self) -> None:
        for piece in self._margin():
            self.wearing.keep(piece)
        self.wearing.note_beats(self._seams.beats_t)

    def restate_quality(self) -> None:
        self.tell()
        if quality := self.track.components.get("quality"):
            quality.restate(self._intake.end_s)
            self.tell(sift=False)

    def tell(self, *, sift: bool = True) -> None:
        """Move the track's events to `events`, marked as this timeline's."""
        if not self._reporter.events:
            return
        events, seams, number = self._reporter.take(), self._seams, self.wearing.number
        if sift and (seams.is_near or self.is_background or seams.is_overtaken(events[0].t)):
            events = seams.sift(events, is_background=self.is_background)
        seams.note(events)
        if self._head_until_t is not None:
            self.wearing.note_beats(seams.beats_t)
            if events and events[-1].at > self._head_until_t + MARGIN_S:
                self._head_until_t = None
        if number or self.is_background:
            for event in events:
                self._mark(event, number)
        self.events += events

    def _mark(self, event: Event, number: int) -> None:
        if self.is_background:
            event.background = True
        if number:
            prefix, length = wearing_id(event.stream, number), len(event.stream)
            event.wearing, event.id = number, prefix + event.id[length:]
        if type(event) is Alert:
            event.late = self.is_late
            event.episode = prefix + event.episode[length:] if number else event.episode

    def _take(self, packet: Packet) -> None:
        spans, start_t = self.wearing.coverage.spans, self._reporter.stamp(self._intake.end_s)
        is_newest = bool(spans) and spans[-1][1] == start_t
        if not is_newest and (room := self._room(packet, start_t)) < len(packet.values):
            self.sequencer.strays.append(Stray(packet.part(room), is_overtaken=True))
            if not room:
                return
            packet = packet.part(0, room)
        if self.borrowed_s:  # It has come through an island, after which the signal was lost.
            self.restate_quality()
        is_first = not spans
        self.wearing.fingerprints.remember(packet)
        self._analyse(packet)
        self._note_recent(packet)
        self._packet_s = packet.duration_s
        self.borrowed_s, self.has_advanced = 0.0, True
        end_t = self._reporter.stamp(self._intake.end_s)
        if is_newest:
            spans[-1][1] = end_t
        else:
            self.wearing.coverage.add(start_t, end_t)
        if is_first:
            self._head_until_t = start_t + MARGIN_S
        if self._head_until_t is not None and start_t < self._head_until_t:
            self._keep_head(packet, start_t)
        if self.is_late:
            self._receipts.count_values(packet.kind, "late", len(packet.values))
        if (extra := 1 + len(packet.other_leads) - self.most_leads) > 0:
            self._receipts.leave_out(packet.kind, "extra_leads", int(extra) * len(packet.values))
        if packet.ref is not None and packet.fs and (delivery := self._receipts.delivery):
            delivery.placements.append(
                Placement(
                    stream=self._reporter.stream,
                    signal=self.track.kind,
                    ref=packet.ref,
                    stamp=packet.stamp,
                    first=packet.first,
                    count=len(packet.values),
                    t=start_t,
                    end_t=end_t,
                    wearing=self.wearing.number,
                    background=self.is_background,
                )
            )

    def _analyse(self, packet: Packet) -> None:
        if (layout := packet.layout) != self.layout:
            self.layout, self._margin_s = layout, _margin_s(packet)
        if len(packet.other_leads) >= self.most_leads:
            kept = dict(list(packet.other_leads.items())[: int(self.most_leads) - 1])
            self._intake.take(msgspec.structs.replace(packet, other_leads=kept))
        else:
            self._intake.take(packet)

    def _note_recent(self, packet: Packet) -> None:
        if packet.duration_s > MARGIN_S or len(packet.values) > _MOST_MARGIN_VALUES // 2:
            packet = packet.part(max(packet.index_at(packet.duration_s - self._margin_s) - 1, 0))
        recent = self._recent
        recent.append(packet)
        self._recent_s += packet.duration_s
        while self._recent_s - recent[0].duration_s > self._margin_s + 1e-6:
            self._recent_s -= recent.popleft().duration_s

    def _borrow(self, piece: Packet) -> None:
        start_t, piece = self.end_t, piece.widened()
        self._seams.borrow(start_t, start_t + piece.duration_s)
        self.sequencer.follow(piece)
        self._analyse(piece)
        self.borrowed_s += piece.duration_s
        self.tell()

    def _cross(self, gap_s: float) -> None:
        """Cross a gap, unless and as far as other timelines have had its signal."""
        start_t, wearing = self.end_t, self.wearing
        self._leave_margin()
        span = wearing.coverage.at(start_t + self.tolerance_s) if gap_s < math.inf else None
        if span is not None:
            self._seams.borrow(start_t, min(span[1], start_t + gap_s) - self.tolerance_s)
        if span is not None and start_t + gap_s - span[1] <= self.tolerance_s:
            self.track.skip(gap_s)
        else:
            self._intake.cross_gap(gap_s)
        self._head_until_t = self.end_t + MARGIN_S

    def _leave_margin(self) -> None:
        self.keep_margin()
        self._recent.clear()
        self._recent_s = 0.0

    def _room(self, packet: Packet, start_t: float) -> int:
        """Return how many of the values would lie before signal that the wearing has had."""
        tolerance_s, count = self.tolerance_s, len(packet.values)
        span = self.wearing.coverage.after(start_t + self._reach_of(packet.duration_s))
        if span is None or start_t + packet.duration_s <= span[0] + tolerance_s:
            return count
        is_slight = start_t + packet.duration_s - span[0] <= self.limits.most_tolerance_s
        if is_slight and span[0] > start_t + tolerance_s:  # Jitter, unless the values are the same.
            rest = packet.part(packet.index_at(span[0] - start_t))
            if not (len(rest.values) and self.wearing.fingerprints.agree(rest)):
                return count
        if not self.is_background and span[1] - max(span[0], start_t) < _WRONGLY_STAMPED_S:
            return count
        room = 0 if span[0] <= start_t + tolerance_s else packet.index_at(span[0] - start_t)
        return room if self._packet_s else max(room, 1)  # A new one must not hand all of it back.

    def _reach_of(self, duration_s: float) -> float:
        """Return the largest step at a seam that is jitter: no such packet would fit into it."""
        return max(self.tolerance_s, min(self.limits.most_tolerance_s, duration_s / 2))

    def _can_take(self, piece: Packet) -> bool:
        return piece.kind == self.track.kind

    def _keep_head(self, packet: Packet, start_t: float) -> None:
        assert self._head_until_t is not None
        room_s = self._head_until_t - start_t - (MARGIN_S - self._margin_s)
        if count := packet.index_at(room_s):
            head = Packet.join([packet.part(0, count)])
            head.t = start_t
            self.wearing.keep(head)

    def _margin(self) -> list[Packet]:
        """Return the last seconds, the same however they came and whether it was restored."""
        runs: list[list[Packet]] = []
        for each in self._recent:
            if runs and (each.layout, each.contact) == (runs[-1][0].layout, runs[-1][0].contact):
                runs[-1].append(each)
            else:
                runs.append([each])
        pieces, end_t = list[Packet](), self.end_t
        since_t = end_t - self._margin_s
        for run in reversed(runs):
            piece = Packet.join(run)
            piece = piece.part(piece.index_at(piece.duration_s - (end_t - since_t)))
            if len(piece.values):
                end_t = piece.t = end_t - piece.duration_s
                piece.stamp, piece.first, piece.sender = 0.0, 0, None
                pieces.append(piece)
        return pieces[::-1]


def _margin_s(packet: Packet) -> float:
    if packet.fs is None:
        return MARGIN_S
    return min(MARGIN_S, _MOST_MARGIN_VALUES / packet.fs / (1 + len(packet.other_leads)))
