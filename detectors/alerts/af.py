"""The ``af`` alert, and the burden of atrial fibrillation."""

from typing import NamedTuple

from heartwire.detectors.context import Context
from heartwire.detectors.kinds import alert_kinds
from heartwire.detectors.rhythm.classifier import RhythmClassifier
from heartwire.detectors.rhythm.features import WINDOW_S
from heartwire.detectors.stage import LabelledBeat, Stage


class _Test(NamedTuple):
    """A change is believed once the log-odds beyond ``doubt`` add up to ``needed``."""

    doubt: float
    needed: float


# AF recurs, so a wearer who has clearly had it needs less evidence the next time.
_FIRST_ONSET = _Test(doubt=2.0, needed=5.0)
# A pulse has no P waves to add their evidence, and its weakest beats, the early ones, are lost.
_FIRST_PULSE_ONSET = _Test(doubt=1.0, needed=8.0)
_RECURRENCE = _Test(doubt=0.0, needed=4.0)
_END = _Test(doubt=2.0, needed=6.0)
_CLEAR_LOG_ODDS = 6.0
_CLEAR_WINDOWS = 6
_LARGEST_LOG_ODDS = 6.0

_DIVIDE_LOG_ODDS = -1.0
_LARGEST_LEAN = 10.0
_WINDOW_LAG_S = 10.0  # A change shows once it fills half a window, and on average half a hop later.
_UPDATE_EVERY_S = 300.0
_GIVE_UP_S = 60.0


class AfAlert(Stage):
    """Finds where AF starts and ends, by two cumulative sums (Page, Biometrika 41:100, 1954).

    The *evidence* decides whether the rhythm has changed. The *lean* asks for less, and so dates
    the change: it was when both last stood at zero.

    Time in which no window could be judged counts neither as AF nor against it.
    """

    name = "af"
    needs = ("rhythm",)
    raises = alert_kinds("af")
    stored = {
        "evidence": "_evidence",
        "lean": "_lean",
        "clear_windows": "_clear_windows",
        "judged_s": "_judged_s",
        "known_s": "_known_s",
        "change_s": "_change_s",
        "judged_at_change_s": "_judged_at_change_s",
        "since_s": "_since_s",
        "judged_at_since_s": "_judged_at_since_s",
        "past_af_s": "_past_af_s",
        "told_s": "_told_s",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._rhythm: RhythmClassifier = context.need("rhythm")
        self._episodes = context.episodes("af")
        self._first_onset = _FIRST_ONSET if context.pulse_signal is None else _FIRST_PULSE_ONSET
        self._evidence = 0.0
        self._lean = 0.0
        self._clear_windows = 0
        # Three moments, each in stream time and in time judged: the end of the last window, the
        # change now suspected, and the last change that was believed.
        self._known_s = self._judged_s = 0.0
        self._change_s = self._judged_at_change_s = 0.0
        self._since_s = self._judged_at_since_s = 0.0
        self._past_af_s = 0.0
        self._told_s = 0.0

    @property
    def burden_pct(self) -> float | None:
        """The share of the judged time that was spent in AF."""
        return self._burden_pct(self._past_af_s + self._open_af_s()) if self._judged_s else None

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if self._rhythm.af_evidence:
            self._weigh(*self._rhythm.af_evidence)

    def _weigh(self, end_s: float, log_odds: float) -> None:
        """Take in a window's log-odds of AF."""
        self.on_second(end_s)
        active = self._episodes.active
        fresh_s = min(end_s - self._known_s, WINDOW_S)
        self._known_s = end_s
        self._judged_s += fresh_s
        if not (self._evidence or self._lean):
            lag_s = min(max(_WINDOW_LAG_S, fresh_s), self._judged_s - self._judged_at_since_s)
            self._change_s, self._judged_at_change_s = end_s - lag_s, self._judged_s - lag_s

        self._clear_windows += active and log_odds > _CLEAR_LOG_ODDS
        has_had_af = self._clear_windows >= _CLEAR_WINDOWS
        test, sign = (_END, -1) if active else (_RECURRENCE if has_had_af else self._first_onset, 1)
        log_odds = min(max(log_odds, -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)
        self._evidence = max(self._evidence + sign * log_odds - test.doubt, 0.0)
        self._lean = min(max(self._lean + sign * (log_odds - _DIVIDE_LOG_ODDS), 0.0), _LARGEST_LEAN)

        if self._evidence < test.needed:
            if active and end_s - self._told_s >= _UPDATE_EVERY_S:
                self._episodes.update(end_s, *self._progress())
        elif active:
            self._finish(self._change_s, self._judged_at_change_s, "the rhythm has changed")
        else:
            self._believe(self._change_s, self._judged_at_change_s)
            self._episodes.start(self._since_s, *self._progress())

    def on_second(self, now_s: float) -> None:
        if now_s - self._known_s > _GIVE_UP_S:
            self._stop("the rhythm can no longer be judged")

    def on_end(self, now_s: float) -> None:
        if self._rhythm.af_evidence:
            self._weigh(*self._rhythm.af_evidence)
        self._stop("the stream ended")

    def _stop(self, why: str) -> None:
        if self._episodes.active:
            self._finish(self._known_s, self._judged_s, why)
        self._evidence = self._lean = 0.0

    def _finish(self, end_s: float, judged_s: float, why: str) -> None:
        self._past_af_s += judged_s - self._judged_at_since_s
        reason, values = self._describe(end_s, self._past_af_s)
        self._episodes.finish(end_s, f"{why} after {reason}", values)
        self._believe(end_s, judged_s)

    def _believe(self, change_s: float, judged_s: float) -> None:
        self._since_s, self._judged_at_since_s = change_s, judged_s
        self._evidence = self._lean = 0.0

    def _progress(self) -> tuple[str, dict[str, float]]:
        self._told_s = self._known_s
        af_s = self._past_af_s + self._judged_s - self._judged_at_since_s
        reason, values = self._describe(self._known_s, af_s)
        return f"irregularly irregular beats for {reason}", values

    def _describe(self, until_s: float, af_s: float) -> tuple[str, dict[str, float]]:
        duration_s, burden_pct = until_s - self._since_s, self._burden_pct(af_s)
        burden = f"AF burden {burden_pct:g} % of {_in_words(self._judged_s)}"
        values = {"duration_s": round(duration_s, 1), "burden_pct": burden_pct}
        return f"{_in_words(duration_s)}; {burden}", values

    def _open_af_s(self) -> float:
        return self._judged_s - self._judged_at_since_s if self._episodes.active else 0.0

    def _burden_pct(self, af_s: float) -> float:
        return round(100 * af_s / self._judged_s, 1)


def _in_words(duration_s: float) -> str:
    if duration_s < 120:
        return f"{duration_s:.0f} s"
    return f"{duration_s / 60:.0f} min" if duration_s < 7200 else f"{duration_s / 3600:.1f} h"
