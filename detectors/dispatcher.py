"""Puts beats, seconds and gaps in order, and tells the stages."""

import math
from collections.abc import Callable

from heartwire.detectors.pipeline import Hooks
from heartwire.detectors.reporter import Reporter
from heartwire.detectors.stage import LabelledBeat
from heartwire.detectors.state import Stateful
from heartwire.detectors.totals import Totals
from heartwire.detectors.windows import Hop


class Dispatcher(Stateful):
    """The meeting point of an intake and the stages.

    The intake calls it in order of signal time, never of arrival, which is what makes events
    independent of how the input was cut up.
    """

    stored = {
        "seconds": "_seconds",
        "last_beat_s": "last_beat_s",
        "gaps_s": "_gaps_s",
        "live": "live",
        "pace": "pace",
    }

    def __init__(self, reporter: Reporter, totals: Totals) -> None:
        self.reporter = reporter
        self._totals = totals
        self._seconds = Hop(step_s=1.0, first_s=1.0)
        self.last_beat_s: float | None = None
        self._gaps_s: list[list[float]] = []  # Start and end of those since the last beat.
        self.live = False
        self.pace = 1.0  # True seconds in each of ours, if a device is off its declared rate.

    def connect(self, hooks: Hooks) -> None:
        self._hooks = hooks
        self._beat_hooks, self._label_hooks = hooks["on_beat"], hooks["on_labelled_beat"]
        self._second_hooks = hooks["on_second"]

    def catch_up(self, hooks: Hooks) -> None:
        """Tell stages that join a stream under way whether it has a signal."""
        if self.live:
            _call(hooks["on_signal_back"], self.reporter.now_s)
        elif self._gaps_s:  # Lost as of now, or its alert would have the id of one just cleared.
            _call(hooks["on_signal_lost"], self.reporter.now_s, "the signal is missing")

    def advance(self, now_s: float) -> None:
        """Run every second up to ``now_s``."""
        while self._seconds.due_s <= now_s:
            self.reporter.now_s = second_s = self._seconds.take()
            for hook in self._second_hooks:
                hook(second_s)
        self.reporter.now_s = now_s

    def skip(self, now_s: float) -> None:
        """Move to ``now_s`` without running the seconds between, which held no input."""
        self._seconds.skip_to(now_s)
        self.reporter.now_s = now_s

    def beat(self, time_s: float, now_s: float, is_joined: bool = True) -> float | None:
        """Report a beat at ``time_s`` that was decided at ``now_s``, and return its interval.

        It has none after a gap, or unless it ``is_joined`` to the last.
        """
        if now_s >= self._seconds.due_s:
            self.advance(now_s)
        self.reporter.now_s = now_s
        last_s = self.last_beat_s
        rr_s = (time_s - last_s) * self.pace if is_joined and last_s is not None else None
        if self._gaps_s:
            if self._gaps_s[0][0] < time_s:
                rr_s = None
            self._gaps_s = [gap for gap in self._gaps_s if gap[1] > time_s]
        self.last_beat_s = time_s
        for hook in self._beat_hooks:  # First, so that the last beat's label precedes this beat.
            hook(time_s, rr_s)
        self.reporter.beat(time_s, rr_s)
        return rr_s

    def labelled_beat(self, beat: LabelledBeat) -> None:
        for hook in self._label_hooks:
            hook(beat)

    def lose_signal(self, since_s: float, reason: str) -> None:
        if self.live:
            self._open_gap(since_s)
            self._totals.count("gaps")
            _call(self._hooks["on_signal_lost"], since_s, reason)

    def miss_beats(self, start_s: float, end_s: float) -> None:
        """Note a gap that no interval may span, but that is too brief to count as a lost signal."""
        self._gaps_s.append([start_s, end_s])
        self._totals.count("gaps")

    def regain_signal(self) -> None:
        if not self.live:
            self.live = True
            if self._gaps_s:
                self._gaps_s[-1][1] = self.reporter.now_s
            _call(self._hooks["on_signal_back"], self.reporter.now_s)

    def interrupt(self) -> None:
        """Begin a gap that is no loss of the signal."""
        if self.live:
            self._open_gap(self.reporter.now_s)

    def end(self) -> None:
        self.interrupt()
        _call(self._hooks["on_end"], self.reporter.now_s)

    def _open_gap(self, since_s: float) -> None:
        self.live = False
        # Beats come at most a few gaps late, so older gaps can merge and the list stays short.
        if len(self._gaps_s) > 8:
            self._gaps_s[:2] = [[self._gaps_s[0][0], self._gaps_s[1][1]]]
        self._gaps_s.append([since_s, math.inf])


def _call(hooks: list[Callable[..., None]], *arguments: object) -> None:
    for hook in hooks:
        hook(*arguments)
