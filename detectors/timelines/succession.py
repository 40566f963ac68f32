"""Which of a signal's timelines is live, which have stopped, and whether two devices contend."""

import math

from heartwire.detectors.intake.packet import Packet
from heartwire.detectors.state import Stateful
from heartwire.detectors.timelines.roster import Roster
from heartwire.detectors.timelines.timeline import Timeline
from heartwire.detectors.track import BeatTrack

_STALLED_S = 5.0
_STALLED_BY_SIGNAL_S = 120.0  # With no times of arrival, a backlog's burst must not pass for that.
_IDLE_S, _SUPERSEDED_S = 60.0, 600.0
_CONFLICT_TURNS, _CONFLICT_OVER_S = 3, 30.0


class Succession(Stateful):
    """The timeline at the newest time that still advances is live.

    Whether one still advances is judged by the times of arrival if they are given, and else by how
    much signal the others bring.
    """

    stored = {"now_s": "_now_s", "conflict_s": "_conflict_s", "in_conflict": "is_in_conflict"}

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self._now_s, self._has_arrivals = 0.0, False
        self._conflict_s = -math.inf
        self.is_in_conflict = False

    def note_arrival(self, received_t: float | None) -> None:
        self._has_arrivals = received_t is not None
        if received_t is not None:
            self._now_s = received_t
        if len(timelines := self._roster.timelines) == 1:
            timelines[0].heard_s = self._now_s

    def note_opened(self, timeline: Timeline) -> None:
        timeline.heard_s, timeline.alone_since, timeline.turns = self._now_s, None, 0

    def note_advance(self, timeline: Timeline, packet: Packet, fresh_s: float) -> None:
        """Note that ``packet`` has moved it on by ``fresh_s``, which may make it the live one."""
        roster = self._roster
        timelines, live = roster.timelines, roster.live
        if timeline is live:
            if not self._has_arrivals and not any(map(roster.is_ahead, timelines[1:])):
                self._now_s += max(fresh_s, 0.0)
            for each in timelines[1:]:
                each.alone_since = None
            live.heard_s = self._now_s
            return
        timeline.heard_s = self._now_s
        timelines.append(timelines.pop(timelines.index(timeline)))
        if not timeline.is_backlog and self._takes_over(timeline, packet):
            self._hand_over(timeline)

    def conclude(self) -> None:
        """At the end of the input, it is plain that a clock which had fallen silent has stopped."""
        last = self._roster.timelines[-1]
        if last.is_rival and last.alone_since and last.end_t - last.alone_since[1] >= _STALLED_S:
            self._hand_over(last)

    def is_out_of_turn(self, timeline: Timeline) -> bool:
        """Two devices with the same stamps take turns. After a reset, the old clock is silent."""
        timelines = self._roster.timelines
        rival = next((x for x in reversed(timelines) if x.is_rival), timelines[-1])
        if rival.turns:
            return timeline.is_background != (rival.alone_since is None)
        return self._now_s - timeline.heard_s > _STALLED_S

    def retire(self) -> None:
        """Join the timelines that have met, and let go of those that have had nothing for long."""
        roster = self._roster
        for timeline in roster.timelines[1:]:
            is_superseded = roster.is_ahead(timeline) and not timeline.is_backlog
            patience_s = _SUPERSEDED_S if is_superseded else _IDLE_S
            is_idle = self._now_s - timeline.heard_s >= patience_s
            if timeline.is_running and (timeline.run_on() or is_idle):
                roster.stop(timeline)
            if is_idle:
                roster.remove(timeline)
        if len(roster.timelines) == 1 and not self._has_arrivals:
            self.end_conflict()
        self.is_in_conflict = self._now_s - self._conflict_s < _CONFLICT_OVER_S
        self._tell_conflict(is_on=self.is_in_conflict)

    def end_conflict(self) -> None:
        self._conflict_s, self.is_in_conflict = -math.inf, False

    def _hand_over(self, timeline: Timeline) -> None:
        self._tell_conflict(is_on=False)
        self._roster.promote(timeline, is_set_back=not self._roster.is_ahead(timeline))
        timeline.go_live()

    def _takes_over(self, timeline: Timeline, packet: Packet) -> bool:
        live = self._roster.live
        if timeline.alone_since is None:
            timeline.alone_since = [self._now_s, timeline.end_t]
            timeline.turns += 1
            if timeline.is_rival and timeline.turns >= _CONFLICT_TURNS:
                self._conflict_s = self._now_s
        if live.is_backlog or not live.is_running:
            return True
        since_s, since_t = timeline.alone_since
        if self._roster.is_ahead(timeline):  # It takes two packets, as one may be stamped wrongly.
            span = timeline.wearing.coverage.at(packet.t + packet.duration_s / 2)
            is_second = span is not None and span[0] < packet.t - timeline.tolerance_s
            return is_second or timeline.turns > 1 or timeline.end_t > since_t
        patience_s = max(_STALLED_S, 2 * live.sequencer.last_duration_s)
        if self._has_arrivals and self._now_s - since_s >= patience_s:
            return True
        is_newer = timeline.end_t > live.end_t
        if timeline.is_rival and (is_newer or not self._has_arrivals):
            return timeline.end_t - since_t >= patience_s
        is_by_signal = timeline.is_rival or not self._has_arrivals
        return is_by_signal and timeline.end_t - since_t >= max(patience_s, _STALLED_BY_SIGNAL_S)

    def _tell_conflict(self, *, is_on: bool) -> None:
        if isinstance(track := self._roster.live.track, BeatTrack):
            episodes, now_s = track.alerts.episodes["conflict"], track.reporter.now_s
            if is_on:
                episodes.start(now_s, "two devices are sending under this stream's id")
            else:
                episodes.finish(now_s, "only one device is sending")
