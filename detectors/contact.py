"""Whether a flat trace means a device that nobody wears, or a heart that has stopped."""

import math
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heartwire.detectors.conditioning import RATE_HZ
from heartwire.detectors.context import Context
from heartwire.detectors.pulse.check import PulseCheck
from heartwire.detectors.silence import Silence
from heartwire.detectors.stage import FLAT_SIGNAL, NO_CONTACT, LabelledBeat, Stage
from heartwire.detectors.waveform.classifier import WaveformClassifier

_RHYTHM_BEATS, _RHYTHM_S = 3, 20.0
_FAMILIAR_NOVELTY = 0.12
_LEAST_BEAT_MV = 0.1  # Smaller ones may be the device's own ticks.
_RECENT_S = 60.0
_FLAT_S, _BEATLESS_S = 1.9, 10.0
_SLOW_RR_S, _SAME_SHAPE = 2.0, 0.9
_LEAST_HUM_MV, _HUM_GROWTH = 0.03, 4.0
_LEAST_STEP_MV, _STEP_SHARE = 1.2, 0.4
_SHARED_STEP_MV = 0.2  # Less is enough if another lead has just come off.
_LEVEL_SAMPLES, _LEVEL_HOPS = int(0.64 * RATE_HZ), 4


class Contact(Stage):
    """Both are flat, so this goes by how the flatness began. In doubt, the device is worn.

    It is off the skin if no rhythm has shown of late, or if the rhythm ended in new hum, a rail or
    a step of the baseline. A shock makes those too, so they do not count after VF or VT, nor after
    a slowing, with which a true arrest often begins. A pulse that goes on settles the matter.

    Attributes:
        off_reason: Why the device seems not to be worn, in words. Empty if it is.
        off_s: Since when.
        had_rhythm: Whether a heartbeat had shown shortly before the present silence, if any.
    """

    name = "contact"
    needs, uses = ("ecg", "silence", "waveform", "pulse_check"), ("vf", "vt")
    stored = {
        "off_reason": "off_reason",
        "off_s": "off_s",
        "familiar_s": "_familiar_s",
        "rhythm_s": "_rhythm_s",
        "failing_s": "_failing_s",
        "railed_s": "_railed_s",
        "usual_hum_mv": "_usual_hum_mv",
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._silence: Silence = context.need("silence")
        self._waveform: WaveformClassifier = context.need("waveform")
        self._pulse: PulseCheck = context.need("pulse_check")
        episodes = context.alerts.episodes
        self._grave = [episodes[kind] for kind in ("vf", "vt", "asystole") if kind in episodes]
        # It must have decided by the time that a pause could be raised.
        self._least_silence_s = min(context.settings.pause_s, context.settings.asystole_s)
        self.off_reason, self.off_s = "", 0.0
        self._familiar_s: deque[float] = deque(maxlen=_RHYTHM_BEATS)  # Beats of a known shape.
        self._rhythm_s = self._failing_s = self._railed_s = -math.inf
        self._usual_hum_mv = 0.0

    @property
    def had_rhythm(self) -> bool:
        return self.context.reporter.now_s - self._silence.duration_s - self._rhythm_s < _RECENT_S

    def on_labelled_beat(self, beat: LabelledBeat) -> None:
        silence = self._silence
        if beat.novelty > _FAMILIAR_NOVELTY or beat.time_s > silence.beat_s:
            return
        if silence.height_mv < _LEAST_BEAT_MV:
            return
        familiar_s = self._familiar_s
        familiar_s.append(beat.time_s)
        if len(familiar_s) < _RHYTHM_BEATS or beat.time_s - familiar_s[0] > _RHYTHM_S:
            return
        self.off_reason, self._rhythm_s = "", beat.time_s
        if (beat.rr_s or 0.0) > _SLOW_RR_S and beat.likeness > _SAME_SHAPE:
            self._failing_s = beat.time_s

    def on_second(self, now_s: float) -> None:
        silence = self._silence
        for episodes in self._grave:
            if episodes.active:
                self.off_reason, self._rhythm_s, self._failing_s = "", now_s, now_s
                return
        if now_s - silence.beat_s < 1:
            self._usual_hum_mv += 0.1 * (self._waveform.clearest.hum_mv - self._usual_hum_mv)
        elif not self.off_reason and (reason := self._sign_of_no_contact(now_s)):
            self.off_reason, self._rhythm_s = reason, -math.inf
            self._familiar_s.clear()
            self.off_s = now_s - (silence.duration_s or silence.beatless_s)

    def on_signal_lost(self, since_s: float, reason: str) -> None:
        if reason in (FLAT_SIGNAL, NO_CONTACT):
            self._railed_s = since_s

    def _sign_of_no_contact(self, now_s: float) -> str:
        silence, waveform = self._silence, self._waveform.clearest
        if not self.had_rhythm:  # Loud noise is left to be called a poor signal.
            is_due = waveform.is_still and silence.duration_s >= self._least_silence_s
            is_due |= waveform.noise_odds < 0 and silence.beatless_s >= _BEATLESS_S
            return "no heartbeat has shown, so the device may not be worn" if is_due else ""
        silent_s = silence.duration_s or silence.beatless_s
        if silent_s >= self._least_silence_s and self._pulse.goes_on(now_s - silent_s):
            return "the beats have gone from the ECG, while the pulse goes on"
        if silence.duration_s < min(_FLAT_S, self._least_silence_s):
            return ""
        if now_s - self._failing_s < _RECENT_S:
            return ""
        if waveform.hum_mv > max(_LEAST_HUM_MV, _HUM_GROWTH * self._usual_hum_mv):
            return "the beats gave way to mains hum, as when an electrode comes off"
        if self._railed_s > self._rhythm_s or self._has_stepped(now_s):
            return "the beats ended in a jolt, as when an electrode comes off"
        return ""

    def _has_stepped(self, now_s: float) -> bool:
        """Compare neighbouring medians, in which a beat hardly shows."""
        signal_mv = self.context.signal(max(self._rhythm_s - 1, now_s - 10), now_s)
        signal_mv = signal_mv[np.isfinite(signal_mv)]
        if len(signal_mv) < 2 * _LEVEL_SAMPLES:
            return False
        windows = sliding_window_view(signal_mv, _LEVEL_SAMPLES)[:: _LEVEL_SAMPLES // _LEVEL_HOPS]
        levels_mv = np.median(windows, axis=1)
        step_mv = abs(levels_mv[_LEVEL_HOPS:] - levels_mv[:-_LEVEL_HOPS]).max()
        leads = self.context.all_leads.all
        if len(leads) > 1 and any(lead.lost_s > self._rhythm_s for lead in leads):
            return bool(step_mv > _SHARED_STEP_MV)
        return bool(step_mv > max(_LEAST_STEP_MV, _STEP_SHARE * self._silence.usual_mv))
