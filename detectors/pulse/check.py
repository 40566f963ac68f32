"""What the pulse and the motion say of a grave rhythm that the ECG suggests."""

import math

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats
from heartwire.detectors.stage import Stage

_BEATS, _UNANSWERED = 28, 4  # The pulses of the last few may be on their way.
_REMEMBERED_S = 180.0
_LAGS_S = np.arange(0.0, 1.2, 0.02)
_PAIRED_SHARE, _PAIRED_S = 0.75, 0.05
_EARLIER_PULSES = 12
_LARGEST_CHANGE, _LARGEST_DRIFT = 0.2, 0.3  # Of an interval, as logarithms.
_FASTER, _WEAKEST = 1.35, 0.5
_STALEST_S = 2.5
_VF_SPAN_S = 4.0

# Nothing lowers odds beyond these, which only a clean ECG reaches.
_PLAIN_VT_ODDS, _PLAIN_VF_ODDS = 4.0, 4.0
_PULSE_ODDS, _CADENCE_ODDS = -3.0, -1.5
_SAME_RATE = 0.06


class PulseCheck(Stage):
    """A pulse is heeded only if it has been following the QRS complexes, beat by beat.

    So one that is noise, another person's or wrongly stamped says nothing. Nor does one that has
    yet to arrive: the ECG never waits.
    """

    name = "pulse_check"
    needs = ("ecg",)
    stored = {"beats_t": "_beats_t", "lag_s": "_lag_s", "followed_s": "_followed_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._companions = context.companions
        self._beats_t: list[float] = []
        self._lag_s, self._followed_s = 0.0, -math.inf

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if (pulse := self._companions.pulse) is None:
            return
        self._beats_t.append(self.context.reporter.stamp(time_s))
        if len(self._beats_t) == _BEATS:
            pulses_t = np.array([t for t, _ in pulse.pulses])
            if (lag_s := _lag_s(np.array(self._beats_t[:-_UNANSWERED]), pulses_t)) is not None:
                self._lag_s, self._followed_s = lag_s, time_s
            self._beats_t.clear()

    def goes_on(self, since_s: float) -> float | None:
        """Return the pulse's rate, if it has kept its earlier one and its strength up to now."""
        pulse, reporter, lag_s = self._companions.pulse, self.context.reporter, self._lag_s
        if pulse is None or not pulse.pulses or since_s - self._followed_s > _REMEMBERED_S:
            return None
        since_t, now_t = reporter.stamp(since_s), reporter.stamp(reporter.now_s)
        times_t, sizes = np.array(pulse.pulses).T
        first, stop = times_t.searchsorted([since_t + lag_s + _PAIRED_S, now_t])
        if stop - first < 2 or first < _EARLIER_PULSES or now_t - times_t[stop - 1] > _STALEST_S:
            return None
        usual_s = float(np.median(np.diff(times_t[first - _EARLIER_PULSES : first])))
        intervals_s = np.diff(times_t[first - 1 : stop])
        changes = np.diff(np.log([usual_s, *intervals_s]))
        drifts = np.log(intervals_s / usual_s)
        is_steady = abs(changes).max() < _LARGEST_CHANGE and abs(drifts).max() < _LARGEST_DRIFT
        is_strong = sizes[first:stop].min() > _WEAKEST * np.median(sizes[:first])
        return 60 / usual_s if is_steady and is_strong else None

    def vt_odds(self, odds: float, bpm: float, end_s: float) -> float:
        """Return what to add to the log-odds of a run at ``bpm``. A pulse does not rule one out."""
        companions = self._companions
        if not -3 < odds < _PLAIN_VT_ODDS or not (companions.pulse or companions.motion):
            return 0.0
        pulse_bpm = self.goes_on(end_s - 5 * 60 / bpm)
        is_belied = pulse_bpm is not None and bpm > _FASTER * pulse_bpm
        return _PULSE_ODDS * is_belied + _CADENCE_ODDS * self._keeps_step(bpm)

    def vf_odds(self, odds: float) -> float:
        """Return what to add to this second's log-odds of VF."""
        since_s = self.context.reporter.now_s - _VF_SPAN_S
        return _PULSE_ODDS if odds < _PLAIN_VF_ODDS and self.goes_on(since_s) else 0.0

    def _keeps_step(self, bpm: float) -> bool:
        motion, reporter = self._companions.motion, self.context.reporter
        activity = motion and motion.activity_at(reporter.stamp(reporter.now_s))
        return bool(activity and abs(activity.cadence_per_min / bpm - 1) < _SAME_RATE)


def _lag_s(beats_t: Floats, pulses_t: Floats) -> float | None:
    """Return the delay at which most beats have a pulse, if there is one."""
    due_t = beats_t + _LAGS_S[:, None]
    next_t = np.append(pulses_t, np.inf)[pulses_t.searchsorted(due_t - _PAIRED_S)]
    shares = (next_t < due_t + _PAIRED_S).mean(axis=1)
    best = int(shares.argmax())
    return float(_LAGS_S[best]) if shares[best] >= _PAIRED_SHARE else None
