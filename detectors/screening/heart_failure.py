"""The ``heart_failure`` finding."""

import math

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.forest import Forest, forest_score
from heartwire.detectors.hrv.intervals import without_holes
from heartwire.detectors.hrv.live import rounded
from heartwire.detectors.kernel import Floats, Samples
from heartwire.detectors.screening import BLOCK_INTERVALS, BLOCKS, HEART_FAILURE, WITHHELD
from heartwire.detectors.screening.long_dfa import LongDfa
from heartwire.detectors.screening.profile import FEATURE_NAMES as PROFILE_NAMES
from heartwire.detectors.screening.profile import MISSING, PROFILE_SIZE, profile
from heartwire.detectors.screening.rounding import RoundedIntervals
from heartwire.detectors.stage import LabelledBeat, Stage

KIND = HEART_FAILURE.name
LIKELY, UNLIKELY = "likely", "unlikely"
# The repaired share is no input: it mostly counts a recorder's missed beats.
_DFA_NAMES = [f"dfa_alpha{number}{fit}" for number in (1, 2, 3) for fit in ("", "_r2")]
FEATURE_NAMES = (*_DFA_NAMES, *PROFILE_NAMES)

_WINDOW_INTERVALS = BLOCKS * BLOCK_INTERVALS
_RESTART_AFTER_S = 3 * 3600.0  # The strap may be on someone else by then.
_WORTH_A_WORD_S = 60.0
_MEMORY_WINDOWS = 100  # About a day.
_HYSTERESIS_LOG_ODDS = 0.2
_FIBRILLATING_CHANGE = 0.12  # The median change from beat to beat, as a share of the interval.
# Frequent ectopy, itself a sign of heart failure, causes repairs and bends the fit: be lenient.
_MOST_REPAIRED = 0.1
_LEAST_R2 = 0.8


class HeartFailureScreen(Stage):
    """Judges the last 8,192 intervals after every 1,024, and reports the running verdict.

    The method is Grėbliauskaitė's (MSc thesis, Kaunas, 2015): DFA exponents, then a tree. We use
    boosted trees, leave out age, and add the mean `profile` of the window's blocks. The verdict
    rests on the mean log-odds of about the last day's windows, since one window reflects what the
    wearer was doing as much as their heart.

    Attributes:
        inputs: The features of the window last judged. Training reads them.
    """

    name = KIND
    needs, uses = ("qrs",), ("labels",)
    findings = (HEART_FAILURE,)
    stored = {
        "intervals": "_intervals",
        "dfa": "_dfa",
        "profiles": "_profiles",
        "is_irregular": "_is_irregular",
        "paced": "_paced",
        "last_beat_s": "_last_beat_s",
        "log_odds": "_log_odds",
        "windows": "_windows",
        "verdict": "_verdict",
        "has_reported": "_has_reported",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._forest: Forest = context.weights(KIND).arrays["forest"]
        self.inputs: Samples | None = None
        self._last_beat_s = 0.0
        self._restart()

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        if beat.time_s - self._last_beat_s > _RESTART_AFTER_S:
            self._restart()
        self._last_beat_s = beat.time_s
        self._intervals.add(beat.rr_s)
        if beat.label == "Q":
            self._paced[self._dfa.blocks % BLOCKS] += 1
        if self._intervals.count == BLOCK_INTERVALS:
            self._close_block(self._intervals.read_ms())

    def on_end(self, now_s: float) -> None:
        if not self._has_reported and self._intervals.duration_s >= _WORTH_A_WORD_S:
            self._report_warming_up()

    def _restart(self) -> None:
        self._intervals = RoundedIntervals()
        self._dfa = LongDfa()
        self._profiles = np.zeros((BLOCKS, PROFILE_SIZE), np.float32)
        self._is_irregular = np.zeros(BLOCKS, bool)
        self._paced = np.zeros(BLOCKS)
        self._log_odds = 0.0
        self._windows = 0
        self._verdict: str | None = None
        self._has_reported = False

    def _close_block(self, rr_ms: Floats) -> None:
        slot = self._dfa.blocks % BLOCKS
        self._intervals.keep_latest(0.0)
        self._dfa.add_block(rr_ms)
        described = profile(rr_ms)
        self._profiles[slot] = MISSING if described is None else described
        changes = without_holes(abs(np.diff(rr_ms)) / rr_ms[1:])
        self._is_irregular[slot] = (changes > _FIBRILLATING_CHANGE).sum() > len(changes) / 2
        if self._dfa.blocks >= BLOCKS:
            self._judge(self._dfa.values())
        elif not self._has_reported:
            self._report_warming_up()
        self._paced[self._dfa.blocks % BLOCKS] = 0

    def _judge(self, values: dict[str, float | None]) -> None:
        if objection := self._objection(values):
            self.context.report_finding(KIND, WITHHELD, None, objection, rounded(values))
            return
        features = self._features(values)
        self.inputs = features
        self._windows += 1
        surprise = forest_score(self._forest, features) - self._log_odds
        self._log_odds += surprise / min(self._windows, _MEMORY_WINDOWS)
        if self._verdict is None or abs(self._log_odds) > _HYSTERESIS_LOG_ODDS:
            self._verdict = LIKELY if self._log_odds > 0 else UNLIKELY
        chance = 1 / (1 + math.exp(-self._log_odds))
        confidence = chance if self._verdict == LIKELY else 1 - chance
        judged = _WINDOW_INTERVALS + (self._windows - 1) * BLOCK_INTERVALS
        reason = f"from the variability of {judged:,} intervals"
        self.context.report_finding(KIND, self._verdict, confidence, reason, rounded(values))

    def _objection(self, values: dict[str, float | None]) -> str | None:
        """Return why the window says nothing about the sinus node, if it does not."""
        fit, repaired = values["dfa_alpha3_r2"], values["repaired_share"] or 0.0
        if self._paced.sum() > _WINDOW_INTERVALS / 4:
            return "over a quarter of the beats are paced or cannot be classified"
        if self._is_irregular.sum() >= BLOCKS / 2:
            return "the rhythm is too irregular, as in atrial fibrillation or bigeminy"
        if repaired > _MOST_REPAIRED:
            return f"{repaired:.0%} of the intervals had to be repaired"
        if fit is None or (self._profiles == MISSING).all(axis=1).sum() >= BLOCKS / 2:
            return "the intervals do not vary, as with a pacemaker, or gaps break them up"
        if fit < _LEAST_R2:
            return f"the fluctuations follow no power law (R² {fit:.2f})"
        return None

    def _features(self, values: dict[str, float | None]) -> Samples:
        is_known = self._profiles != MISSING
        known = is_known.sum(axis=0)
        means = np.where(known, (self._profiles * is_known).sum(axis=0) / known.clip(1), MISSING)
        return np.array([*(values[name] for name in _DFA_NAMES), *means], np.float32)

    def _report_warming_up(self) -> None:
        self._has_reported = True
        seen = self._dfa.blocks * BLOCK_INTERVALS + self._intervals.count
        reason = f"warming up: {seen:,} of {_WINDOW_INTERVALS:,} intervals so far"
        share = seen / _WINDOW_INTERVALS
        self.context.report_finding(KIND, WITHHELD, None, reason, progress_share=share)
