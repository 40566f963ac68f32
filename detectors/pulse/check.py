"""What the pulse and the motion say of a grave rhythm that the ECG suggests."""

from collections import deque

import numpy as np

from heartwire.detectors.context import Context
from heartwire.detectors.kernel import Floats
from heartwire.detectors.stage import Stage

_KEPT_BEATS = 40
_LAGS_S = np.arange(0.0, 1.2, 0.02)
_FEWEST_PAIRS, _PAIRED_SHARE, _PAIRED_S = 12, 0.7, 0.05
_STEADY, _WEAKEST = 1.2, 0.5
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
    stored = {"beats_s": "_beats_s"}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._companions = context.companions
        self._beats_s: deque[float] = deque(maxlen=_KEPT_BEATS)

    def on_beat(self, time_s: float, rr_s: float | None) -> None:
        if self._companions.pulse:
            self._beats_s.append(time_s)

    def goes_on(self, since_s: float) -> float | None:
        """Return the pulse's rate, if it has kept its earlier one and its strength up to now."""
        pulse, reporter = self._companions.pulse, self.context.reporter
        if pulse is None or len(pulse.pulses) < _FEWEST_PAIRS:
            return None
        since_t, now_t = reporter.stamp(since_s), reporter.stamp(reporter.now_s)
        times_t, sizes = np.array(pulse.pulses).T
        beats_t = np.array([reporter.stamp(s) for s in self._beats_s if s <= since_s])
        if (lag_s := _lag_s(beats_t, times_t)) is None:
            return None
        first, stop = times_t.searchsorted([since_t + lag_s + _PAIRED_S, now_t])
        if stop - first < 2 or first < _FEWEST_PAIRS or now_t - times_t[stop - 1] > _STALEST_S:
            return None
        usual_s = float(np.median(np.diff(times_t[first - _FEWEST_PAIRS : first])))
        shares = np.diff(times_t[first - 1 : stop]) / usual_s
        is_steady = shares.max() < _STEADY and shares.min() > 1 / _STEADY
        is_strong = sizes[first:stop].min() > _WEAKEST * np.median(sizes[:first])
        return 60 / usual_s if is_steady and is_strong else None

    def vt_odds(self, odds: float, bpm: float, end_s: float) -> float:
        """Return what to add to the log-odds of a run at ``bpm``. A pulse does not rule one out."""
        companions = self._companions
        if not -3 < odds < _PLAIN_VT_ODDS or not (companions.pulse or companions.motion):
            return 0.0
        pulse_bpm = self.goes_on(end_s - 5 * 60 / bpm)
        is_belied = pulse_bpm is not None and bpm > _STEADY * pulse_bpm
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
    beats_t = beats_t[beats_t > pulses_t[0]]
    if len(beats_t) < _FEWEST_PAIRS:
        return None
    due_t = beats_t + _LAGS_S[:, None]
    next_t = np.append(pulses_t, np.inf)[pulses_t.searchsorted(due_t - _PAIRED_S)]
    shares = (next_t < due_t + _PAIRED_S).mean(axis=1)
    best = int(shares.argmax())
    return float(_LAGS_S[best]) if shares[best] >= _PAIRED_SHARE else None
